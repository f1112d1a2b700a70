"""Walks the tables of docs/protocols.md, with a device and a master of each protocol."""

import datetime
import socket
import time
from pathlib import Path
from types import SimpleNamespace

import c104
import opendnp3 as dnp3
import pytest
from pymodbus.client import ModbusTcpClient
from pymodbus.constants import ExcCodes

from rig import carriers
from rig.dnp3_master import Dnp3Master
from rig.dnp3_outstation import Dnp3Outstation
from rig.iec104_peers import Client, Station
from rig.plc import Plc
from rig.site import DNP3, IEC104, MODBUS
from rig.wait import PATIENCE, until
from rig.wire import Dnp3DeviceWire, Dnp3Wire, Iec104DeviceWire, Iec104Wire, tag_millis, time_tag

pytestmark = pytest.mark.light

OUTPUTS = [("rtu", 0, "latch"), ("rtu", 1, "trip-close"), ("ied", 11, "single"), ("ied", 12, "double")]
OUTPUTS += [("plc", "coil:0", "")]
POINTS = """name,kind,device,address,type,scada,grid,hmi,raw_dnp3,raw_iec,raw_iec.type
DNP3,analog,rtu,0,,0,1,input:0,,,
IEC 104,analog,ied,1,,1,2,input:1,,,
Modbus,analog,plc,holding:0,,2,3,input:2,,,
Tandem,analog,,,,3,4,input:3,,,
double,double,ied,2,,0,5,input:4,,,
binary,binary,ied,3,,,,,,,
DNP3 time,binary,wire3,0,,,,,0,1,
IEC 104 time,binary,wire104,1,,,,,1,2,
""" + "".join(
    f"o{at},binary-output,{device},{address},{kind},{at},{10 + at},coil:{at},,{10 + at},double\n"
    for at, (device, address, kind) in enumerate(OUTPUTS)
)
DNP3_FLAGS = {"online": 1, "comm lost": 4, "remote forced": 8, "local forced": 16, "over range": 32}
DNP3_FLAGS |= {"reference error": 64, "-": 0}
IEC104_BITS = {"-": 0, "OV": 1, "BL": 0x10, "SB": 0x20, "NT": 0x40, "IV": 0x80}
CODES = {"pulse on": 1, "latch on": 3, "latch off": 4, "close": 0x41, "trip": 0x81}
QUALIFIERS = ["", "short", "long"]
THEN_MS = 1_709_214_330_250


def table(heading):
    text = (Path(__file__).parents[2] / "docs/protocols.md").read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    rows = [line.strip("| ").replace("`", "").split(" | ") for line in text.splitlines() if line.startswith("| ")][1:]
    assert len(rows) >= 4
    return rows


def test_every_cell_of_every_table(new_site, keep):
    site = new_site(POINTS, nodes="a", plc={"timeout": "300ms"})
    (node,), host = site.nodes, site.plc_host
    dnp3_device = {"protocol": "dnp3", "address": 20, "master": 1}
    for name, port, device in [
        ("rtu", DNP3, dnp3_device | {"poll": "20ms"}),
        ("ied", IEC104, {"protocol": "iec104", "address": 1}),
        ("wire3", DNP3 + 1, dnp3_device | {"poll": "20ms", "timeout": "30s"}),
        ("wire104", IEC104 + 1, {"protocol": "iec104", "address": 1, "timeout": "30s"}),
    ]:
        site.tables |= {f"port.{name}": {"connect": f"{host}:{port}"}, f"device.{name}": device | {"port": name}}
    for name, port, route in [
        ("hmi", MODBUS, {"protocol": "modbus"}),
        ("raw_iec", IEC104 + 2, {"protocol": "iec104", "address": 1}),
    ]:
        site.tables |= {f"port.{name}": {"listen": f"{node.host}:{port}"}, f"route.{name}": route | {"port": name}}
    site.tables["route.raw_dnp3"] = {"protocol": "dnp3", "port": "dnp", "address": 10, "master": 2}
    site.write()
    it = SimpleNamespace(node=node, plc=keep(Plc(host)), ied=keep(Station(host)))
    it.rtu = keep(Dnp3Outstation(carriers.listen(host, DNP3), unsolicited=False))
    for address, kind in [(1, 13), (2, 3), (3, 3), (11, 45), (12, 46)]:
        it.ied.add(address, kind)
    it.ied.start()
    listeners = [keep(socket.create_server((host, port))) for port in (DNP3 + 1, IEC104 + 1)]
    site.start()
    it.wire3, it.wire104 = keep(Dnp3DeviceWire(listeners[0])), keep(Iec104DeviceWire(listeners[1]))
    it.wire104.answer_interrogation((1, 1, b"\x00"))
    it.wire3.until(1)
    it.wire3.respond(bytes([1, 2, 0, 0, 0, 1]))
    it.scada, it.grid = keep(Dnp3Master([node.host])).wait_until_started(), keep(Client(node.host))
    it.hmi = keep(ModbusTcpClient(node.host, port=MODBUS, timeout=PATIENCE, retries=0))
    it.raw_dnp3, it.raw_iec = keep(Dnp3Wire(node.host, master=2)), keep(Iec104Wire(node.host, port=IEC104 + 2)).start()
    for walk in (walk_times, walk_doubles, walk_commands, walk_qualities):
        walk(it)


def point(it, name):
    return it.node.point(name.replace(" ", "%20"))


def walk_qualities(it):
    for value, (source, flag, in_dnp3, in_iec104, in_modbus) in enumerate(table("Quality"), 1):
        name, cause = source.split(": ")
        if name == "DNP3":
            flags = {"not online": 0, "comm lost": 4}.get(cause, 1 | DNP3_FLAGS.get(cause, 0))
            it.rtu.set("Analog", 0, value, flags=flags)
        elif name == "IEC 104":
            it.ied.change(1, c104.ShortInfo(value, c104.Quality(IEC104_BITS[cause])))
        elif name == "Modbus":
            it.plc.quirk = lambda *_, cause=cause: {"an exception": ExcCodes.ILLEGAL_ADDRESS, "no answer": 1.0}[cause]
        else:
            orders = {
                "forced": [["force", name, 1]],
                "offline": [["force", name, "--release"], ["tune", name, "offline=yes"]],
            }
            for order in orders[cause]:
                it.node.cli(*order).check_returncode()
        is_valued = name in ("DNP3", "IEC 104")
        until(
            lambda: (
                point(it, name)["flags"] == [flag] * (flag != "-")
                and (point(it, name)["value"] == value or not is_valued)
            ),
            source,
        )
        at = ["DNP3", "IEC 104", "Modbus", "Tandem"].index(name)
        assert it.scada.read_all()["Analog", at].flags == sum(DNP3_FLAGS[word] for word in in_dnp3.split(", ")), source
        assert it.grid.interrogate()[at + 1].quality == IEC104_BITS[in_iec104], source
        assert it.hmi.read_input_registers(at).isError() == (in_modbus == "exception"), source


def walk_times(it):
    tag, states = time_tag(THEN_MS), {"DNP3": False, "IEC 104": False}
    until(lambda: all(point(it, f"{name} time")["quality"] == "good" for name in states), "the first values")
    for source, whose, doubtful, in_dnp3, in_iec104 in table("Time"):
        it.raw_dnp3.confirm(it.raw_dnp3.ask(1, Dnp3Wire.EVENT_CLASSES))
        it.raw_iec.ask(100, 0, b"\x14")
        name, cause = source.split(": ")
        state = states[name] = not states[name]
        if name == "DNP3":
            it.wire3.until(1)
            common = bytes([51, int(cause[-1]), 7, 1]) + THEN_MS.to_bytes(6, "little")
            it.wire3.respond(common + bytes([2, 3, 0x17, 1, 0, 1 | state << 7, 0, 0]), control=0xE0)
        else:
            tags = {"a valid tag": tag, "a tag with IV": tag[:2] + bytes([tag[2] | 0x80]) + tag[3:]}
            own = (tags | {"a tag that is no date": bytes(7), "no tag": b""})[cause]
            it.wire104.send(30 if own else 1, 3, 1, bytes([state]) + own)
        seen = until(lambda: (now := point(it, f"{name} time"))["value"] == state and now, source)
        millis = int(datetime.datetime.fromisoformat(seen["time"]).timestamp() * 1000)
        assert millis == THEN_MS if whose == "the source's" else abs(millis / 1000 - time.time()) < PATIENCE, source
        assert seen.get("time_doubtful", False) == (doubtful == "yes"), source
        objects = it.raw_dnp3.ask(1, bytes([2, 3, 6])).objects
        ((_, rest),) = it.raw_iec.information().objects()
        assert (f"g{objects[0]}v{objects[1]}", rest[3] & 0x80) == (in_dnp3, IEC104_BITS[in_iec104]), source
        assert (
            int.from_bytes(objects[4:10], "little") == tag_millis(rest[1:]) and abs(tag_millis(rest[1:]) - millis) <= 1
        )


def walk_doubles(it):
    for state, *numbers, binary in table("Double points"):
        for address in (3, 2):
            it.ied.change(address, c104.DoubleInfo(getattr(c104.Double, state.upper())))
        it.node.wait_for("double", value=int(numbers[0]), quality="good")
        it.node.wait_for(
            "binary", **{"flags": ["invalid"]} if binary == "invalid" else {"value": binary == "on", "flags": []}
        )
        seen = it.scada.read_all()["DoubleBitBinary", 0].flags >> 6, it.grid.interrogate()[5].value
        assert [*seen, *it.hmi.read_input_registers(4).registers] == [int(number) for number in numbers[1:]], state


def code_of(text):
    """Of words such as `close 250 ms`: the control code and the time."""
    name = next(name for name in CODES if text.startswith(name))
    return CODES[name], int(text[len(name) :].removesuffix(" ms") or 0)


def give(it, master, text, at):
    """Says whether the command was accepted."""
    if master == "Modbus":
        return not it.hmi.write_coil(at, text == "write 1").isError()
    if master == "DNP3":
        code, millis = code_of(text)
        block = dnp3.ControlRelayOutputBlock(
            dnp3.OperationType(code & 15), dnp3.TripCloseCode(code >> 6), False, 1, millis, 0
        )
        return it.scada.operate(at, block) == "SUCCESS"
    kind, state, qualifier = [*text.split(), ""][:3]
    if kind == "double":
        return it.raw_iec.causes(46, 10 + at, bytes([1 + (state == "on") | QUALIFIERS.index(qualifier) << 2])) == [
            7,
            10,
        ]
    return it.grid.command(10 + at, 45, c104.SingleCmd(state == "on", c104.Qoc(QUALIFIERS.index(qualifier)))) == [7, 10]


def walk_commands(it):
    for command, *cells in table("Commands"):
        for at, (cell, (device, address, kind)) in enumerate(zip(cells, OUTPUTS, strict=True)):
            for log in (it.rtu.commands, it.ied.commands, it.plc.writes):
                log.clear()
            assert give(it, *command.split(": "), at) == (cell != "refused"), (command, kind)
            if cell == "refused":
                assert it.rtu.commands == []
            elif device == "rtu":
                assert [(index, what[0], what[2]) for index, what in it.rtu.commands] == [(address, *code_of(cell))], (
                    command
                )
            elif device == "ied":
                state, qualifier = [*cell.split(), ""][:2]
                value = (state == "on") + (kind == "double")
                assert it.ied.commands == [(address, value, QUALIFIERS.index(qualifier))], command
            else:
                until(lambda: [str(int(write[2])) for write in it.plc.writes] == cell.split(", "), command)
                # A pulse has ended once its output takes a command again.
                until(lambda: it.node.operate(f"o{at}", False)[0] == 200, "the coil to be at rest")
