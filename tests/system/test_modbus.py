"""Modbus in both roles, against pymodbus and mbpoll."""

import itertools
import re
import socket
import struct
import subprocess
import time

import pytest
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from rig.line import Line, with_crc
from rig.plc import Plc
from rig.site import MODBUS
from rig.wait import PATIENCE, until

SERVER = 11503
# For each type: its code for `struct`, a value to read and a value to write. No two bytes of one are alike.
TYPES = {
    "u16": ("H", 0xFE01, 0x8002),
    "i16": ("h", -0x0102, -0x7F03),
    "u32": ("I", 0xF1020304, 0x85060708),
    "i32": ("i", -0x01020304, -0x75060708),
    "f32": ("f", -1234.5673828125, 31.430000305175781),
    "u64": ("Q", 0xF102030405060800, 0x0011223344556677),
    "i64": ("q", -0x0011223344556677, -0x7102030405060800),
    "f64": ("d", -1.2345678912345e-70, 9.87654321e200),
}
# Each takes four registers, whatever its size.
PLACES = [
    (kind, order, 4 * n) for n, (kind, order) in enumerate(itertools.product(TYPES, ["ABCD", "CDAB", "BADC", "DCBA"]))
]


def registers(kind, order, value):
    data = struct.pack(f">{TYPES[kind][0]}", value)
    words = struct.unpack(f"{'<' if order[0] in 'BD' else '>'}{len(data) // 2}H", data)
    return list(reversed(words) if order[0] in "CD" else words)


DEVICE_POINTS = """name,kind,device,address,type,order
coil,binary-output,plc,coil:3,,
coils,analog-output,plc,coil:8,bits4,
contact,binary,plc,10010,,
breaker,double,plc,discrete:20,,
tap,step,plc,input:200,,
flag,binary,plc,input:201.10,,
bit,binary-output,plc,40201/9,,
reversed,analog,plc,input:202,f32,DCBA
""" + "".join(
    f"in{at},analog,plc,input:{at},{kind},{order}\nout{at},analog-output,plc,holding:{at},{kind},{order}\n"
    for kind, order, at in PLACES
)


@pytest.mark.parametrize("carrier", ["tcp", "rtu-tcp", "rtu-udp", "serial"])
def test_the_client_reads_and_writes_every_type_and_order(new_site, keep, tmp_path, carrier):
    site, line = new_site(DEVICE_POINTS, plc={"timeout": "500ms"}), keep(Line(tmp_path))
    if carrier == "serial":
        site.tables["port.field"] = {"serial": {name: line.plug(name) for name in "ab"}, "baud": 115200}
    elif carrier != "tcp":
        site.tables["port.field"]["transport"], site.tables["device.plc"]["framing"] = carrier[4:], "rtu"
    site.write()
    plc = keep(Plc(line.plug("unit1") if carrier == "serial" else site.plc_host, carrier))
    for kind, order, at in PLACES:
        plc.set("input", at, *registers(kind, order, TYPES[kind][1]))
    plc.set("discrete", 9, 1, *[0] * 10, 0, 1)
    plc.set("input", 200, 0xFFFB, 0x0400, 0xDA77, 0xFB41)
    plc.set("holding", 200, 0x8001)
    node = site.start().nodes[1]
    until(lambda: node.get("points?quality=bad")["total"] == 0, "the first poll")

    values = {point["name"]: point["value"] for point in node.get("points")["points"]}
    assert [values[name] for name in ("contact", "breaker", "tap", "flag", "bit")] == [True, 2, -5, True, False]
    assert values["reversed"] == pytest.approx(31.43, abs=0.005)
    for kind, order, at in PLACES:
        assert values[f"in{at}"] == TYPES[kind][1], (kind, order)
        assert node.operate(f"out{at}", TYPES[kind][2])[0] == 200
        assert plc.writes.pop() == ("holding", at, *registers(kind, order, TYPES[kind][2]))
    assert [node.operate(*command)[0] for command in [("coil", 1), ("coils", 13), ("bit", 1)]] == [200] * 3
    assert plc.writes == [("coil", 3, True), ("coil", 8, True, False, True, True), ("holding", 200, 0x8201)]
    node.wait_for("coils", value=13)
    assert [node.operate(*command)[0] for command in [("coils", 16), ("out0", -1)]] == [400, 400]
    assert plc.functions == {1, 2, 3, 4, 5, 6, 15, 16}


def test_a_device_can_ask_for_other_functions_and_shorter_reads(new_site, keep):
    points = "name,kind,device,address\nc,binary-output,plc,coil:0\nb,binary-output,plc,holding:20.1\n"
    points += "".join(f"r{at},analog-output,plc,holding:{at}\n" for at in range(10))
    site = new_site(points, nodes="a", plc={"multiple_writes": True, "mask_writes": True, "max_registers": 6})
    plc = keep(Plc(site.plc_host))
    plc.set("holding", 20, 0x0101)
    (node,) = site.start().nodes
    node.wait_for("b", quality="good")
    assert [node.operate(name, 1)[0] for name in ("c", "r0", "b")] == [200] * 3
    assert (plc.functions, plc.cells["holding"][20]) == ({1, 3, 15, 16, 22}, 0x0103)
    assert {("holding", 0, 6), ("holding", 6, 4)} <= set(plc.reads)


SERVER_POINTS = """name,kind,device,address,raw_min,raw_max,eng_min,eng_max,hmi,hmi.type,hmi.order,hmi.good
coil0,binary-output,,,,,,,coil:0,,,
coil1,binary-output,,,,,,,coil:1,,,
contact,binary,,,,,,,10003,,,
code,analog,,,,,,,status,,,
target,analog-output,plc,holding:0,0,10000,-50,150,holding:200,,,
level,analog,plc,input:0,0,10000,-50,150,input:200,f32,,
flagged,analog,plc,input:1,,,,,input:210,,,discrete:10
""" + "".join(
    f"in{at},analog,,,,,,,input:{at},{kind},{order},\nout{at},analog-output,,,,,,,holding:{at},{kind},{order},\n"
    for kind, order, at in PLACES
)


class Server:
    """A site with the Modbus route `hmi`, as unit 7."""

    def __init__(self, new_site, keep, folder, carrier, **route):
        self.site, self.keep, self.line = new_site(SERVER_POINTS, plc={"timeout": "300ms"}), keep, keep(Line(folder))
        self.port = self.line.plug("master") if carrier == "serial" else None
        if self.port:
            self.site.tables["port.hmi"] = {"serial": {name: self.line.plug(name) for name in "ab"}, "baud": 115200}
        else:
            self.site.tables["port.hmi"] = {"listen": {node.name: f"{node.host}:{SERVER}" for node in self.site.nodes}}
        self.site.tables["route.hmi"] = {"protocol": "modbus", "port": "hmi", "unit": 7} | route
        self.site.write()
        self.plc = keep(Plc(self.site.plc_host))
        self.node = self.site.start().nodes[0]
        self.node.wait_for("level", quality="good")
        until(lambda: "master" in self.node.link("route.hmi")["reason"], "the port to open")

    def client(self, node=None):
        if self.port:
            client = ModbusSerialClient(self.port, baudrate=115200, timeout=PATIENCE, retries=0)
        else:
            client = ModbusTcpClient((node or self.node).host, port=SERVER, timeout=PATIENCE, retries=0)
        until(client.connect, "a connection")
        return self.keep(client)

    def mbpoll(self, table, at, *rest, values=()):
        where = ["-m", "rtu", "-P", "none", self.port] if self.port else ["-p", SERVER, self.node.host]
        command = ["mbpoll", "-1", "-0", "-o", "10", "-a", 7, "-t", table, "-r", at, *rest, *where, "--", *values]
        result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=PATIENCE, check=True)
        return re.findall(r"^\[\d+\]:\s+(\S+)", result.stdout, re.MULTILINE)

    def exchange(self, request, is_answered):
        """Sends a frame on the line, and gives all that comes before the answer to a later one."""
        first, probe = len(self.line.sent("a")), with_crc("07 08 0000 BEEF")
        heard = lambda: b"".join(burst.data for burst in self.line.sent("a")[first:])
        self.line.say(request, "other")
        until(heard, "an answer") if is_answered else time.sleep(0.1)
        self.line.say(probe, "other")
        until(lambda: heard().endswith(probe), "the echo")
        return heard().removesuffix(probe)


@pytest.fixture
def new_server(new_site, keep, tmp_path):
    return lambda carrier, **route: Server(new_site, keep, tmp_path, carrier, **route)


@pytest.mark.parametrize("carrier", ["tcp", "serial"])
def test_pymodbus_reads_and_writes_every_function_type_and_order(new_server, carrier):
    server = new_server(carrier)
    node, client = server.node, server.client()
    node.set(contact=1, code=9, **{f"in{at}": TYPES[kind][1] for kind, _, at in PLACES})
    for kind, order, at in PLACES:
        shown, written = (registers(kind, order, value) for value in TYPES[kind][1:])
        assert client.read_input_registers(at, count=4, device_id=7).registers == (shown + [0] * 3)[:4]
        write = (
            client.write_registers
            if len(written) > 1
            else lambda at, words, **unit: client.write_register(at, *words, **unit)
        )
        assert not write(at, written, device_id=7).isError()
        assert node.point(f"out{at}")["value"] == TYPES[kind][2], (kind, order)
        assert client.read_holding_registers(at, count=len(written), device_id=7).registers == written
    assert not client.write_coils(0, [True, True], device_id=7).isError()
    assert not client.write_coil(0, False, device_id=7).isError()
    assert client.read_coils(0, count=2000, device_id=7).bits == [False, True] + [False] * 1998
    assert client.read_discrete_inputs(0, count=3, device_id=7).bits[:3] == [False, False, True]
    assert client.read_exception_status(device_id=7).status == 9
    echo = client.diag_query_data(b"\x12\x34", device_id=7)
    assert echo.message == b"\x12\x34" if carrier == "serial" else echo.exception_code == 1
    assert client.read_fifo_queue(address=0, device_id=7).exception_code == 1
    assert client.write_register(8 * 4, 1, device_id=7).exception_code == 2

    server.plc.set("input", 0, 2500)
    node.wait_for("level", value=0)
    assert not client.write_register(200, 7500, device_id=7).isError()
    assert server.plc.writes == [("holding", 0, 7500)]
    node.wait_for("target", value=100)
    assert client.read_input_registers(200, count=2, device_id=7).registers == [0, 0]


@pytest.mark.parametrize("carrier", ["tcp", "serial"])
def test_mbpoll_reads_and_writes_every_function_type_and_order(new_server, carrier):
    server = new_server(carrier)
    node, mbpoll = server.node, server.mbpoll
    node.set(contact=1, **{f"in{at}": TYPES[kind][1] for kind, _, at in PLACES})
    for kind, order, at in PLACES:
        shown, written = (registers(kind, order, value) for value in TYPES[kind][1:])
        assert [int(word, 16) for word in mbpoll("3:hex", at, "-c", len(shown))] == shown
        mbpoll("4", at, values=written)
        assert node.point(f"out{at}")["value"] == TYPES[kind][2], (kind, order)
        # These are the ones that mbpoll itself can decode.
        if kind in ("i32", "f32") and order in ("ABCD", "CDAB"):
            (text,) = mbpoll({"i32": "4:int", "f32": "4:float"}[kind], at, *["-B"] * (order == "ABCD"))
            assert float(text) == pytest.approx(TYPES[kind][2])
    mbpoll("0", 0, values=[1, 1])
    mbpoll("0", 0, values=[0])
    assert (mbpoll("0", 0, "-c", 2), mbpoll("1", 1, "-c", 2)) == (["0", "1"], ["0", "1"])


def test_a_failed_device_shows_to_a_modbus_master_and_recovers(new_server):
    server = new_server("tcp")
    client = server.client()
    server.plc.stop()
    server.node.wait_for("flagged", quality="bad")
    assert client.read_input_registers(200, count=2, device_id=7).exception_code == 4
    assert client.write_register(200, 1, device_id=7).exception_code == 1
    assert client.read_input_registers(210, device_id=7).registers == [0]
    assert not client.read_discrete_inputs(10, device_id=7).bits[0]
    server.plc.start()
    until(lambda: client.read_discrete_inputs(10, device_id=7).bits[0], "the point to be good")
    assert not client.read_input_registers(200, count=2, device_id=7).isError()


@pytest.mark.parametrize("carrier", ["tcp", "serial"])
def test_a_write_that_was_answered_outlives_the_node(new_server, carrier):
    server = new_server(carrier)
    (a, b), client = server.site.nodes, server.client()
    assert not client.write_register(0, 321, device_id=7).isError()
    assert not server.line.sent("b")
    a.kill()
    until(lambda: b.owns("route.hmi") and "master" in b.link("route.hmi")["reason"], "the takeover")
    client = client if server.port else server.client(b)
    assert client.read_holding_registers(0, device_id=7).registers == [321]


def test_a_connection_that_misbehaves_is_closed_and_no_other(new_server, keep):
    server = new_server("tcp", connections=3, idle_timeout="2s")
    connect = lambda: keep(socket.create_connection((server.node.host, SERVER), timeout=PATIENCE))
    client = server.client()
    for wrong in ["0001 0001 0006 07 03 0000 0001", "0001 0000 0106 07 03", "0001 0000 0006 08 03 0000 0001"]:
        other = connect()
        other.sendall(bytes.fromhex(wrong))
        assert other.recv(99) == b""
        assert not client.read_coils(0, device_id=7).isError()
    silent, idle, halting, extra = (connect() for _ in range(4))
    for each in (idle, halting, extra):
        each.sendall(bytes.fromhex("0005 0000 0002 07 07"))
        assert bool(each.recv(99)) == (each is not extra), "one that has asked nothing takes no place"
    halting.sendall(b"\0\1\0")
    idle.sendall(bytes.fromhex("0005 0000 0002 07 07") * 2)
    assert idle.makefile("rb").read() == bytes.fromhex("0005 0000 0003 07 07 00") * 2
    assert halting.recv(99) == silent.recv(99) == b""


def test_a_line_has_broadcasts_extended_addresses_and_other_stations(new_server):
    server = new_server("serial", broadcast=True, extended=True, forward={"1000": "plc"})
    server.plc.set("holding", 5, 0x1234)
    for request, reply in [
        (with_crc("00 06 0000 0005"), b""),
        (with_crc("00 03 0000 0001"), b""),
        (with_crc("08 06 0000 0006") + with_crc("08 03 02 0001"), b""),
        (with_crc("07 06 0000 0007")[:-1] + b"\0", b""),
        (with_crc("07 03 0000 0001"), with_crc("07 03 02 0005")),
        (with_crc("FF 03E8 03 0005 0001"), with_crc("FF 03E8 03 02 1234")),
    ]:
        assert server.exchange(request, bool(reply)) == reply


def test_the_gateway_passes_requests_to_a_line_on_another_node(new_site, keep, tmp_path):
    site, line = (
        new_site("name,kind,device,address\nlevel,analog,meter,holding:0\nlimit,analog-output,meter,40006\n"),
        keep(Line(tmp_path)),
    )
    a, b = site.nodes
    on_line = {"protocol": "modbus", "port": "line", "timeout": "300ms", "poll": "20ms", "nodes": ["b"]}
    site.tables |= {
        "port.line": {"serial": line.plug("b"), "baud": 115200},
        "port.nowhere": {"connect": f"{site.plc_host}:{MODBUS}"},
        "port.hmi": {"listen": f"{a.host}:{SERVER}"},
        "device.meter": on_line,
        "device.dead": on_line | {"unit": 2},
        "device.gone": {"protocol": "modbus", "port": "nowhere"},
        "route.hmi": {
            "protocol": "modbus",
            "port": "hmi",
            "nodes": ["a"],
            "forward": {21: "meter", 22: "dead", 23: "gone"},
        },
    }
    site.write()
    meter = keep(Plc(line.plug("unit1"), "serial"))
    site.start()
    b.wait_for("level", quality="good")
    client = keep(ModbusTcpClient(a.host, port=SERVER, timeout=PATIENCE, retries=0))
    assert not client.write_registers(0, [44, 55], device_id=21).isError()
    assert client.readwrite_registers(
        read_address=0, read_count=2, write_address=1, values=[66], device_id=21
    ).registers == [44, 66]
    assert meter.writes == [("holding", 0, 44, 55), ("holding", 1, 66)]
    codes = [
        client.read_holding_registers(at, device_id=unit).exception_code for unit, at in [(21, 999), (22, 0), (23, 0)]
    ]
    assert codes == [2, 11, 10]
    a.wait_for("level", value=44)
    assert a.cli("tune", "limit", "offline=yes").returncode == 0
    assert (client.write_registers(4, [1, 2], device_id=21).exception_code, len(meter.writes)) == (1, 2)
    assert [(entry["subject"], entry["state"]) for entry in a.history("command")[:2]] == [
        ("device.meter", "accepted")
    ] * 2
