"""Every type of the controlled station, as c104 and tshark decode it."""

import datetime
import json
import struct
import time

import c104
import pytest

from rig.capture import Capture
from rig.iec104_peers import Client
from rig.plc import Plc
from rig.site import IEC104, tandem
from rig.wait import until
from rig.wire import Iec104Wire as Wire
from rig.wire import time_tag

THEN, THEN_MS = "2024-02-29T13:45:30.250Z", 1_709_214_330_250
ACCEPTED, REFUSED = [7, 10], [0x47]
# The row, the value that it is given, the plain type, the timed type, and the value on the wire.
VALUES = [
    ("single,binary,1,,,,1", True, 1, 30, 1),
    ("double,double,2,,,,1 16", 3, 3, 31, 3),
    ("as_double,binary,3,double,,,", False, 3, 31, 1),
    ("step,step,4,,,,16", -64, 5, 32, -64),
    ("bits,analog,5,bitstring,,,", 0xDEADBEEF, 7, 33, 0xDEADBEEF),
    ("fraction,analog,6,normalised,,,", 0.5, 9, 34, 0.5),
    ("stretched,analog,7,normalised,0,10000,", 0, 9, 34, -1),
    ("scaled,analog,8,scaled,,,", -1234, 11, 35, -1234),
    ("full,analog,9,scaled,0,10000,", 10_000, 11, 35, 32767),
    ("float,analog,10,,,,", 12.5, 13, 36, 12.5),
    ("bare,analog,11,normalised-no-quality,,,", -0.25, 21, 21, -0.25),
    ("count,counter,12,,,,2", 2**31 + 5, 15, 37, 5),
]
VALUE_LIST = "name,kind,grid,grid.type,grid.min,grid.max,grid.groups\n" + "".join(f"{row}\n" for row, *_ in VALUES)
COMMAND_LIST = """name,kind,device,address,grid,grid.type,grid.min,grid.max,grid.status,grid.feedback,trip
single,binary-output,plc,coil:0,101,,,,1,,
close,binary-output,plc,coil:1,102,double,,,,,open
open,binary-output,plc,coil:2,,,,,,,
double,double-output,plc,coil:4,103,,,,,,
tap,step-output,plc,holding:0,104,,,,,,
fraction,analog-output,,,105,normalised,0,100,,,
scaled,analog-output,plc,holding:1,106,scaled,,,,,
float,analog-output,,,107,,,,7,7,
bits,analog-output,,,ca2:108,bitstring,,,,,
"""


def set_values(node):
    node.post([{"name": row.split(",")[0], "value": value, "time": THEN} for row, value, *_ in VALUES])


@pytest.mark.parametrize("packing", [{}, {"sequence": True, "asdu_size": 25}])
def test_every_value_arrives_as_an_event_and_when_interrogated(new_site, keep, packing):
    site = new_site(VALUE_LIST, nodes="a", grid=packing)
    capture, (node,) = keep(Capture(site)), site.start().nodes
    client = keep(Client(node.host))
    set_values(node)
    until(lambda: len(client.items) == len(VALUES), "the events")
    events, values, counts = {item.address: item for item in client.items}, client.interrogate(), client.count()
    for address, (row, _, plain, timed, value) in enumerate(VALUES, 1):
        assert events[address] == (timed, 3, 1, address, value, 0, None if timed == 21 else THEN_MS), row
        assert (values | counts)[address] == (plain, 37 if plain == 15 else 20, 1, address, value, 0, None), row
    assert (list(counts), 12 in values) == ([12], False)
    assert [list(client.interrogate(group)) for group in (21, 22, 36)] == [[1, 2], [], [2, 4]]
    assert [[item.cause for item in client.count(group).values()] for group in (1, 2)] == [[], [39]]

    node.set(scaled=40_000, bare=2)
    until(lambda: len(client.items) and client.items[-1].cause == 3, "the overflow")
    beyond = client.interrogate()
    assert [(beyond[at].kind, beyond[at].quality) for at in (8, 11)] == [(11, 1), (9, 1)]
    point = client.stations[1].add_point(io_address=10, type=c104.Type.M_ME_NC_1)
    point.read()
    until(lambda: point.value == 12.5, "the read")
    assert capture.faulty_frames() == []
    assert bool(capture.frames("iec60870_asdu.sq == 1")) == bool(packing)


def test_cyclic_and_background_data_come_by_themselves(new_site, keep):
    (node,) = new_site(VALUE_LIST, nodes="a", grid={"cyclic": "100ms", "background": "1s"}).start().nodes
    set_values(node)
    client = keep(Client(node.host))

    def addresses(cause):
        return {
            item.address for item in client.items if item.cause == cause and item.value == VALUES[item.address - 1][4]
        }

    until(lambda: addresses(2) == set(range(1, 12)), "the background data")
    assert addresses(1) == set(range(6, 12))


@pytest.mark.parametrize("is_timed", [False, True])
def test_every_command_reaches_its_output(new_site, keep, is_timed):
    site = new_site(COMMAND_LIST, plc={}, grid={"short_pulse": "100ms", "long_pulse": "300ms"})
    plc, capture = keep(Plc(site.plc_host)), keep(Capture(site))
    plc.set("holding", 0, 62)
    node = site.start().nodes[1]
    node.wait_for("tap", value=62)
    # The route moves to the node that does not have the device.
    client = keep(Client(node.host, stations=(1, 2)))

    def command(address, kind, info, *arguments, station=1):
        before, time = len(plc.writes), {"recorded_at": datetime.datetime.now()} if is_timed else {}
        assert client.command(address, kind + 13 * is_timed, info(*arguments, **time), station) == ACCEPTED
        return [write[1:] for write in plc.writes[before:]]

    on, off, short = c104.Double.ON, c104.Double.OFF, c104.Qoc.SHORT_PULSE
    assert command(101, 45, c104.SingleCmd, True) == [(0, True)]
    until(lambda: (30, 3, 1, 1, 1) in [item[:5] for item in client.items], "the output's status")
    assert command(101, 45, c104.SingleCmd, False, c104.Qoc.PERSISTENT) == [(0, False)]
    # The termination waits for the end of the pulse.
    assert command(101, 45, c104.SingleCmd, True, c104.Qoc.LONG_PULSE) == [(0, True), (0, False)]
    assert plc.write_times[-1] - plc.write_times[-2] >= 0.3
    assert command(102, 46, c104.DoubleCmd, on, short)[-2:] == [(1, True), (1, False)]
    assert command(102, 46, c104.DoubleCmd, off)[-2:] == [(2, True), (2, False)]
    assert command(103, 46, c104.DoubleCmd, on) == [(4, False, True)]
    assert command(103, 46, c104.DoubleCmd, off, short) == [(4, True, False), (4, False, False)]
    steps = [c104.Step.HIGHER, c104.Step.HIGHER, c104.Step.LOWER, c104.Step.LOWER]
    assert [command(104, 47, c104.StepCmd, step) for step in steps] == [[(0, 63)], [(0, 63)], [(0, 62)], [(0, 61)]]
    assert command(106, 49, c104.ScaledCmd, c104.Int16(321)) == [(1, 321)]
    command(105, 48, c104.NormalizedCmd, c104.NormalizedFloat(0))
    command(107, 50, c104.ShortCmd, -2.5)
    command(108, 51, c104.BinaryCmd, c104.Byte32(0x80000001), station=2)
    assert [node.point(name)["value"] for name in ("fraction", "float", "bits")] == [50, -2.5, 0x80000001]
    assert [item[:5] for item in client.items if item.address == 7] == [(36, 3, 1, 7, -2.5), (36, 11, 1, 7, -2.5)]
    assert client.command(106, 49, c104.ScaledCmd(c104.Int16(-1))) == REFUSED
    stale = c104.SingleCmd(True, recorded_at=datetime.datetime.now() - datetime.timedelta(seconds=7))
    assert (client.command(101, 58, stale), plc.writes[-1]) == (REFUSED, ("holding", 1, 321))
    assert capture.faulty_frames() == []


def test_what_c104_lacks_is_decoded_by_tshark(new_site, keep):
    points = "name,kind,grid,grid.type,deadband\nlevel,analog,503,scaled,100\nflow,analog,504,,0.5\ncount,counter,9,,\n"
    grid = {"parameter_offset": 2000, "counter_mode": "C", "time_zone": "Europe/Berlin"}
    site = new_site(points, nodes="a", grid=grid, cluster={"time_source": "route.grid"})
    capture, (node,) = keep(Capture(site)), site.start().nodes
    wire = keep(Wire(node.host)).start()
    assert wire.information().asdu[0] == 70
    node.set(level=130)
    assert wire.information().asdu[14] & 0x80 and node.point("level")["time_doubtful"]
    # 12:00 in Berlin, in summer.
    noon = bytearray(time_tag(1_719_835_200_000))
    assert wire.causes(103, 0, noon, last=7) == [7]
    for level in (229, 31, 30):
        node.set(level=level)
    assert node.point("level")["time"].startswith("2024-07-01T10:00") and "time_doubtful" not in node.point("level")
    assert wire.information().asdu[9:11] == struct.pack("<h", 30)
    assert wire.causes(111, 2503, struct.pack("<hB", 7, 1), last=7) == [7]
    assert node.get("attributes/level")["attributes"]["deadband"] == "7"
    node.set(flow=2, count=41)
    wire.ask(100, 0, b"\x14")
    for qualifier in (0x45, 0x85, 0x05):
        assert wire.causes(101, 0, bytes([qualifier])) == ACCEPTED
    assert wire.causes(107, 0, b"\x34\x12" + noon, last=7) == [7]
    assert (wire.causes(105, 0, b"\x01", last=7), wire.rest()) == ([7], [])
    assert keep(Wire(node.host)).start().information().asdu[0] == 70
    node.cli("restart", "route.grid").check_returncode()
    assert keep(Wire(node.host)).start().information().asdu[0] == 70

    def sent(kind, *names):
        return capture.fields(f"tcp.srcport == {IEC104} && iec60870_asdu.typeid == {kind}", *names)

    assert sent(70, "coi_r") == [("0",), ("2",), ("1",)]
    assert sent(35, "scalval", "cp56time.iv") == [("130", "1"), ("30", "0")]
    assert sent(35, "cp56time.hour", "cp56time.su")[1] == ("12", "1")
    assert sent(112, "scalval", "float", "qpm.kpa") == [("30,7,23,37", "2,0.5,1.5,2.5", "1,3,4,1,3,4")]
    assert sent(15, "bcr.count", "bcr.sq", "bcr.ca", "bcr.cy", "bcr.iv") == [("41", "2", "1", "0", "0")]
    assert (sent(105, "qrp", "causetx"), node.point("count")["value"]) == ([("1", "7")], 0)
    assert capture.faulty_frames() == []


def test_counters_are_frozen_on_a_schedule_once_through_a_takeover(new_site, keep):
    site = new_site("name,kind,grid\ncount,counter,9\n", grid={"counter_mode": "A", "freeze_period": "1s"}).start()
    a, b = site.nodes
    a.set(count=7)
    until(lambda: a.waiting("grid") >= 2, "two freezes")
    a.kill()
    frozen = b.waiting("grid")
    until(lambda: b.status() and b.waiting("grid") >= frozen + 2, "two more")
    client = keep(Client(b.host))
    until(lambda: len(client.items) >= frozen + 2, "the frozen counts")
    seconds = [item.time // 1000 for item in client.items]
    assert seconds == sorted(set(seconds)) and abs(seconds[-1] - time.time()) < 20
    assert {item[:5] for item in client.items[1:]} == {(37, 3, 1, 9, 7)}


def test_poll_reads_a_station_and_leaves_its_events_unless_told(new_site):
    (node,) = new_site(VALUE_LIST, nodes="a").start().nodes
    set_values(node)

    def poll(*arguments, address=1):
        return tandem("iec104", "poll", f"{node.host}:{IEC104}", "--address", address, "--timeout", "1s", *arguments)

    assert "  IOA 10: 12.5\n" in poll("10").stdout
    assert "until they are confirmed" in poll().stderr and node.waiting("grid") == len(VALUES)
    points = json.loads(poll("station", "counters", "--json", "--confirm").stdout)["points"]
    values = {point["address"]: point["value"] for point in points if point["cause"] != 3}
    assert values == {address: row[4] for address, row in enumerate(VALUES, 1)}
    until(lambda: node.waiting("grid") == 0, "the events to be confirmed")
    assert "unknown common address" in poll(address=2).stderr and "cannot be read" in poll("group17").stderr
