"""A serial port's modes, with stand-ins for its control lines and for a modem."""

import socket
import termios
import threading
import time

import pytest

from rig.hardware import Hardware
from rig.line import Line, with_crc
from rig.wait import PATIENCE, until
from rig.wire import dnp3_frame

pytestmark = pytest.mark.light

TERMINAL = 14001
READ, REPLY = with_crc("01 03 0000 0001"), with_crc("01 03 02 002A")


@pytest.fixture
def line(keep, tmp_path):
    return keep(Line(tmp_path))


@pytest.fixture
def hardware(keep, tmp_path):
    return keep(Hardware(tmp_path / "hardware"))


@pytest.fixture
def terminal(new_site, keep, line, hardware):
    """Starts a terminal route on a pair, of which only node a has the hardware. Gives a connection to it."""

    def start(**port):
        site = start.site = new_site("name,kind\n")
        site.tables |= {
            "port.line": {"serial": {name: line.plug(name) for name in "ab"}} | port,
            "port.net": {"listen": {node.name: f"{node.host}:{TERMINAL}" for node in site.nodes}},
            "route.relay": {"protocol": "terminal", "port": "net", "line": "line", "idle_timeout": "3s"},
        }
        site.write()
        for node in site.nodes:
            node.start(hardware.env if node.name == "a" else None)
        site.wait_until_ready()
        return start.connect(site.nodes[0])

    def connect(node):
        until(
            lambda: node.owns("route.relay") and "been tried" not in (node.link("route.relay")["reason"] or ""),
            "the port",
        )
        connection = keep(socket.create_connection((node.host, TERMINAL), timeout=PATIENCE))
        until(lambda: node.link("route.relay")["up"], "the connection to be taken")
        return connection

    start.connect = connect
    return start


def test_a_terminal_route_passes_every_byte_and_moves_with_its_line(terminal, line):
    data, connection = bytes(range(256)) * 8, terminal(baud=115200)
    for node in terminal.site.nodes:
        connection.sendall(data)
        until(lambda: b"".join(burst.data for burst in line.sent(node.name)) == data, "the bytes to go out")
        line.say(data)
        assert connection.makefile("rb").read(len(data)) == data
        if node.name == "a":
            assert not line.sent("b")
            node.kill()
            connection = terminal.connect(terminal.site.nodes[1])
    assert connection.recv(1) == b""


@pytest.mark.parametrize(
    ("baud", "format_", "flags"),
    [
        (300, "7E1", termios.CS7 | termios.PARENB),
        (19200, "8O1", termios.CS8 | termios.PARENB | termios.PARODD),
        (187500, "8N2", termios.CS8 | termios.CSTOPB),
    ],
)
def test_the_rate_and_the_format_reach_the_driver(terminal, hardware, baud, format_, flags):
    terminal(baud=baud, format=format_, mode="rts-off")
    _, speed, control = hardware.log("format")[-1]
    assert (speed, control & (termios.CSIZE | termios.PARENB | termios.PARODD | termios.CSTOPB)) == (baud, flags)
    assert [level for _, level, _ in hardware.log("rts")] == [0]


def test_a_keyed_port_waits_for_a_free_channel_and_raises_rts_around_its_data(terminal, line, hardware):
    delays = {"warmup": "200ms", "postamble": "300ms", "fixed_delay": "400ms", "random_delay": "50ms"}
    connection = terminal(baud=300, mode="keyed", **delays)
    hardware.set_signal("cts", True)
    connection.sendall(b"0123456789ab")
    time.sleep(0.7)
    freed = time.monotonic()
    hardware.set_signal("cts", False)
    _, (raised, on, _), (dropped, off, _) = until(lambda: len(log := hardware.log("rts")) == 3 and log, "RTS to drop")
    ((sent, _, data),) = line.sent("a")
    assert (on, off, data) == (1, 0, b"0123456789ab")
    # The data take 0.4 s on the line.
    assert raised > freed + 0.4 and sent > raised + 0.2 and dropped > raised + 0.2 + 0.4 + 0.3


def test_an_rs485_port_waits_until_the_line_is_quiet_and_drops_its_echo(terminal, line):
    line.echoes = ["a"]
    connection = terminal(mode="rs485", echo=True, response_delay="1s")
    line.say(b".")
    assert connection.recv(9) == b"."
    connection.sendall(b"mine")
    for _ in range(12):
        time.sleep(0.1)
        line.say(b".")
    (burst,) = until(lambda: line.sent("a"), "the bytes to go out")
    assert burst.time > line.sent("unit")[-1].time + 1
    assert connection.makefile("rb").read() == b"." * 12


class Modem:
    """A Hayes modem on node a's port. During a call, unit 1 answers for register 0."""

    def __init__(self, line, hardware):
        self.line, self.hardware, self.commands, self.is_online, self.is_dead = line, hardware, [], False, False
        self.results, self.replies = {}, []
        line.listener = self._hear

    def connect(self):
        self.is_online = True
        self.line.say(b"12\r")
        time.sleep(0.15)
        self.hardware.set_signal("dcd", True)

    def lose_carrier(self):
        self.is_online = False
        self.hardware.set_signal("dcd", False)

    def _hear(self, burst):
        if self.is_online and burst.data != b"+++":
            self.replies.append(burst.data)
            return burst.data == READ and self.line.say(REPLY)
        command, self.is_online = burst.data.decode().strip(), False
        self.commands.append(command)
        if command == "ATH":
            self.lose_carrier()
        if command.startswith("ATD") and command not in self.results:
            threading.Timer(0.2, self.connect).start()
        elif not self.is_dead:
            self.line.say(self.results.get(command, b"0\r"))


def dial_up(site, line, hardware, **port):
    site.tables["port.line"] = {"serial": line.plug("a"), "mode": "dial-up", "hang_up_after": "1s"} | port
    site.write()
    return site.start(hardware.env).nodes[0]


def test_devices_are_dialled_in_turn_and_a_failed_call_says_why(new_site, line, hardware):
    site, modem = (
        new_site("name,kind,device,address\nnear,analog,near,40001\nfar,analog,far,40001\n", nodes="a"),
        Modem(line, hardware),
    )
    modem.results["ATDT2"] = b"\r\nBUSY\r\n"
    for name, number in [("near", "1"), ("far", "2")]:
        site.tables[f"device.{name}"] = {"protocol": "modbus", "port": "line", "dial": number, "poll": "1h"}
    node = dial_up(site, line, hardware)
    node.wait_for("near", value=42)
    until(lambda: node.link("device.far")["reason"] == "the call to 2 has failed: the number is busy", "the reason")
    until(lambda: "ATH" in modem.commands, "the call to end")
    assert modem.commands[:2] == ["ATE0Q0V0&C1&D2", "ATS0=0"]
    assert [command for command in modem.commands if command.startswith("ATD")] in (
        ["ATDT1", "ATDT2"],
        ["ATDT2", "ATDT1"],
    )
    assert modem.commands[modem.commands.index("ATDT1") :][:3] == ["ATDT1", "+++", "ATH"]


def test_a_route_answers_calls_and_reports_a_dead_modem(new_site, line, hardware):
    site, modem = new_site("name,kind,hmi\nlevel,analog,40001\n", nodes="a"), Modem(line, hardware)
    site.tables["route.hmi"] = {"protocol": "modbus", "port": "line"}
    node = dial_up(site, line, hardware, check_period="2s", hang_up_after="1m")
    node.set(level=42)
    until(
        lambda: modem.commands[-1:] == ["ATS0=1"] and node.link("route.hmi")["reason"] == "there is no call",
        "the set-up",
    )
    line.say(b"2\r")
    commands = len(modem.commands)
    time.sleep(2.5)
    assert len(modem.commands) == commands
    modem.connect()
    until(lambda: node.link("route.hmi")["up"], "the call")
    line.say(READ)
    assert until(lambda: modem.replies, "the reply") == [REPLY]
    time.sleep(0.5)
    modem.is_dead = True
    modem.lose_carrier()
    until(lambda: "modem does not answer" in (node.link("route.hmi")["reason"] or ""), "the fault")
    assert "port" in node.alarms() and 0 in [level for _, level, _ in hardware.log("dtr")]
    modem.is_dead = False
    until(lambda: node.link("route.hmi")["reason"] == "there is no call", "the modem to be back")


def test_a_dnp3_route_dials_its_master_when_it_has_news_and_answers_calls(new_site, line, hardware):
    settings = {"port": "line", "unsolicited": True, "unsolicited_classes": [2], "dial": "5550100"}
    site, modem = new_site("name,kind,scada\nlevel,analog,0\n", nodes="a", scada=settings), Modem(line, hardware)
    node = dial_up(site, line, hardware)

    def hear(count):
        reply = until(lambda: modem.replies[count - 1 :], "a fragment")[0]
        line.say(dnp3_frame(0xC4, 10, 1, bytes([0xC0, 0xC0 | reply[11] & 0x1F, 0])))
        return reply[12], reply[15:17]

    assert hear(1)[0] == 130
    until(lambda: modem.commands[-1:] == ["ATH"], "the call to end")
    node.set(level=1)
    assert hear(2) == (130, bytes([32, 7]))
    until(lambda: modem.commands.count("ATH") == 2 and not node.waiting("scada"), "the second call to end")
    time.sleep(0.3)
    modem.connect()
    line.say(dnp3_frame(0xC4, 10, 1, bytes([0xC0, 0xC1, 1, 30, 0, 6])))
    assert hear(3) == (129, bytes([30, 5]))
    assert modem.commands.count("ATDT5550100") == 2


def test_a_dnp3_device_is_read_in_one_call(new_site, line, hardware):
    site, modem = new_site("name,kind,device,address\nlevel,analog,rtu,0\n", nodes="a"), Modem(line, hardware)
    site.tables["device.rtu"] = {"protocol": "dnp3", "port": "line", "address": 20, "master": 1, "dial": "7"}
    site.tables["device.rtu"] |= {"poll": "1h", "integrity": "1h"}
    node = dial_up(site, line, hardware)
    for count, objects in enumerate([b"", bytes([30, 4, 0, 0, 0, 42, 0])]):
        request = until(lambda: modem.replies[count:], "a request")[0]
        line.say(dnp3_frame(0x44, 1, 20, bytes([0xC0, request[11], 129, 0, 0]) + objects))
    until(lambda: "ATH" in modem.commands, "the call to end")
    assert (node.point("level")["value"], node.point("level")["quality"], node.link("device.rtu")["up"]) == (
        42,
        "good",
        True,
    )
    assert modem.commands.count("ATDT7") == 1
