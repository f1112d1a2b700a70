"""The controlling station, against c104 and against a station that is played frame by frame."""

import datetime
import json
import socket
import struct
import time

import c104
import pytest

from rig import numbered
from rig.capture import Capture
from rig.iec104_master import Iec104Master
from rig.iec104_peers import Station
from rig.site import IEC104, tandem
from rig.wait import PATIENCE, until
from rig.wire import Iec104DeviceWire, Iec104Wire, time_tag

pytestmark = pytest.mark.light

THEN = datetime.datetime(2024, 2, 29, 13, 45, 30, 250_000)
HEADER = "name,kind,device,address,type\n"
SMALL = HEADER + "level,analog,ied,1,\nrun,binary-output,ied,2,\n"


def counter(value, **time):
    return c104.BinaryCounterInfo(value, c104.UInt5(0), c104.BinaryCounterQuality(), **time)


# The kind, the plain type, the timed one, how c104 holds a value, and two values.
INPUTS = [
    ("binary", 1, 30, c104.SingleInfo, [True, False]),
    ("double", 3, 31, lambda value, **time: c104.DoubleInfo(c104.Double(value), **time), [2, 0]),
    ("step", 5, 32, lambda value, **time: c104.StepInfo(c104.Int7(value), False, **time), [-5, 63]),
    (
        "analog",
        7,
        33,
        lambda value, **time: c104.BinaryInfo(c104.Byte32(value.to_bytes(4, "little")), **time),
        [0xFFFF0001, 2],
    ),
    ("analog", 9, 34, lambda value, **time: c104.NormalizedInfo(c104.NormalizedFloat(value), **time), [0.5, -1.0]),
    ("analog", 11, 35, lambda value, **time: c104.ScaledInfo(c104.Int16(value), **time), [-32768, 7]),
    ("analog", 13, 36, c104.ShortInfo, [12.5, -0.25]),
    ("counter", 15, 37, counter, [123_456, 123_457]),
]
# The kind, the type in the point list, the plain type, the value given, and what c104 makes of it.
OUTPUTS = [
    ("binary-output", "", 45, True, 1),
    ("binary-output", "double", 46, False, 1),
    ("double-output", "", 46, 2, 2),
    ("binary-output", "step", 47, True, 2),
    ("analog-output", "normalised", 48, -0.5, -0.5),
    ("analog-output", "scaled", 49, -300, -300),
    ("analog-output", "", 50, 2.5, 2.5),
    ("analog-output", "bitstring", 51, 0x80000001, 0x80000001),
]


@pytest.fixture
def plant(new_site):
    """Writes a site with the device `ied`."""

    def plant(points, nodes="a", ports=(IEC104,), **device):
        site = new_site(points, nodes=nodes)
        site.tables |= {f"port.to{port}": {"connect": f"{site.plc_host}:{port}"} for port in ports}
        site.tables["device.ied"] = {
            "protocol": "iec104",
            "port": [f"to{port}" for port in ports],
            "address": 1,
        } | device
        site.write()
        return site

    return plant


def listen(keep, site, port=IEC104):
    listener = keep(socket.create_server((site.plc_host, port)))
    listener.settimeout(PATIENCE)
    return listener


def level(value):
    return 13, 1, struct.pack("<fB", value, 0)


def operate_later(node, name, value):
    """Gives a function that gives the HTTP status."""
    connection = node.connect()
    connection.request("POST", "/api/v1/commands", json.dumps({"name": name, "value": value}))
    return lambda: connection.getresponse().status


def test_every_value_is_interrogated_and_then_followed(plant, keep):
    rows = [(f"p{kind}", row[0], kind) for row in INPUTS for kind in row[1:3]]
    points = HEADER + "".join(f"{name},{kind},ied,{address},\n" for name, kind, address in rows)
    points += "bare,analog,ied,ca2:21,\nabsent,analog,ied,99,\nunsuited,binary,ied,ca2:13,\n"
    site = plant(points, clock_sync="1h", counter_poll="200ms", freeze=True, timeout="1s")
    ied, capture = keep(Station(site.plc_host, stations=(1, 2))), keep(Capture(site))
    for _, plain, timed, info, values in INPUTS:
        ied.add(plain, plain, info(values[0]))
        ied.add(timed, timed, info(values[0], recorded_at=THEN))
    ied.add(21, 21, station=2)
    ied.add(13, 13, c104.ShortInfo(1.0), station=2)
    ied.start()
    (node,) = site.start().nodes
    for _, plain, timed, _, values in INPUTS:
        node.wait_for(f"p{plain}", value=values[0], quality="good")
        node.wait_for(f"p{timed}", value=values[0], quality="good")
    # c104 leaves this type out of an interrogation.
    node.wait_for("bare", flags=["no-data", "invalid"])
    ied.change(21, c104.NormalizedInfo(c104.NormalizedFloat(0.25)), station=2)
    node.wait_for("bare", value=0.25, quality="good")
    for name in ("absent", "unsuited"):
        node.wait_for(name, value=None, flags=["no-data", "invalid"])
    assert node.link("device.ied")["up"] and abs(ied.times[0] / 1000 - time.time()) < PATIENCE

    for _, plain, timed, info, values in INPUTS:
        ied.change(plain, info(values[1]))
        ied.change(timed, info(values[1], recorded_at=THEN))
        node.wait_for(f"p{plain}", value=values[1])
        until(lambda: "2024-02-29T13:45:30.25Z" in str(node.get(f"events?point=p{timed}")), f"an event of type {timed}")
    ied.change(5, c104.StepInfo(c104.Int7(1), True))
    node.wait_for("p5", value=1, flags=["transient"])
    ied.stations[1].get_point(15).info = counter(9)
    node.wait_for("p15", value=9)
    assert {(101, b"\x45"), (101, b"\x05")} <= set(ied.requests)
    polled = tandem("iec104", "poll", f"{site.plc_host}:{IEC104}", "--address", 2, "--json")
    assert {point["address"]: point["value"] for point in json.loads(polled.stdout)["points"]} == {13: 1}
    assert capture.faulty_frames() == []


@pytest.mark.parametrize("options", [{}, {"select": True, "time_tags": True, "await_termination": True}])
def test_every_command_is_passed_on_with_its_real_outcome(plant, keep, options):
    site = plant(
        HEADER
        + "".join(f"o{at},{row[0]},ied,{at},{row[1]}\n" for at, row in enumerate(OUTPUTS, 1))
        + "odd,binary-output,ied,99,\n",
        **options,
    )
    ied = keep(Station(site.plc_host))
    for address, (_, _, kind, *_) in enumerate(OUTPUTS, 1):
        mode = c104.CommandMode.SELECT_AND_EXECUTE if options and kind != 51 else c104.CommandMode.DIRECT
        ied.add(address, kind + 13 * bool(options), command_mode=mode)
    ied.start()
    (node,) = site.start().nodes
    for address, (*_, kind, value, _) in enumerate(OUTPUTS, 1):
        # c104 terminates only what was selected, which a bit string cannot be.
        if options and kind == 51:
            assert node.operate(f"o{address}", value)[1]["outcome"] == "unknown"
            continue
        assert node.operate(f"o{address}", value) == (200, {"outcome": "accepted"})
        node.wait_for(f"o{address}", value=value, quality="good")
    assert ied.commands == [(address, row[4], 0) for address, row in enumerate(OUTPUTS, 1)]
    for pulse in ("100ms", "5s"):
        node.cli("operate", "o3", 1, "--pulse", pulse).check_returncode()
    assert ied.commands[-2:] == [(3, 1, 1), (3, 1, 2)]
    assert [node.operate(name, value)[0] for name, value in [("o3", 3), ("o5", 1.5), ("o6", 40_000)]] == [400] * 3
    assert "the device refused" in str(node.operate("odd", True))
    ied.verdict = c104.ResponseState.FAILURE
    assert "the device refused" in str(node.operate("o1", False))
    assert (len(ied.commands), node.point("o1")["value"]) == (len(OUTPUTS) + 3, True)


def test_points_turn_bad_while_the_station_is_away_and_a_backup_connection_takes_over_unnoticed(plant, keep):
    site = plant(SMALL, ports=(IEC104, IEC104 + 1), t3="200ms", t1="2s")
    listeners, (node,) = [listen(keep, site)], site.start().nodes
    main = keep(Iec104DeviceWire(listeners[0])).answer_interrogation(level(1))
    node.wait_for("level", value=1, quality="good")
    listeners.append(listen(keep, site, IEC104 + 1))
    spare = keep(Iec104Wire(listeners[1].accept()[0]))
    assert spare.frame().control == spare.TEST
    spare.send_function(spare.TESTED)
    listeners[0].close()
    main.close()
    while spare.frame().control != spare.START:
        spare.send_function(spare.TESTED)
    spare.send_function(spare.STARTED)
    request = spare.information()
    for kind, cause, *rest in [(100, 7, 0, b"\x14"), (13, 20, *level(2)[1:]), (100, 10, 0, b"\x14")]:
        spare.send(kind, cause, *rest)
    node.wait_for("level", value=2)
    assert (
        request.asdu[0] == 100
        and [event["quality"] for event in node.get("events?point=level")["events"]] == ["good"] * 2
    )

    # It now answers no test frame, and takes no new connection.
    listeners[1].close()
    node.wait_for("level", value=2, flags=["comm-lost"])
    assert "a test frame" in node.log and node.link("device.ied")["counters"]["timeouts"] == 1
    assert "cannot be reached" in str(node.operate("run", True))
    keep(Iec104DeviceWire(listen(keep, site))).answer_interrogation(level(3))
    node.wait_for("level", value=3, quality="good")


def test_a_station_that_starts_but_answers_no_interrogation_is_given_up(plant, keep):
    site = plant(SMALL, timeout="500ms", poll="100ms")
    listener, (node,) = listen(keep, site), site.start().nodes
    keep(Iec104DeviceWire(listener)).answer_interrogation(level(1))
    node.wait_for("level", value=1, quality="good")
    keep(Iec104DeviceWire(listener))
    node.wait_for("level", flags=["comm-lost"])
    assert "did not answer an interrogation" in node.log


def test_a_common_address_that_is_silent_or_refuses_spoils_only_its_own_points(plant, keep):
    site = plant(HEADER + "".join(f"p{at},analog,ied,ca{at}:1,\n" for at in (1, 2, 3)), timeout="300ms", poll="100ms")
    listener, (node,) = listen(keep, site), site.start().nodes
    ied = keep(Iec104DeviceWire(listener))

    def serve(value, *expected):
        request = ied.information()
        station = request.asdu[4]
        if station == 1 and value > 1:
            return False
        ied.mirror(request, 0x40 | 46 if station == 2 and value > 1 else 7)
        if station == 3 or value == 1:
            ied.send(13, 20, *level(value)[1:], station=station)
            ied.mirror(request, 10)
        return [(point["value"], point["quality"]) for point in map(node.point, ["p1", "p2", "p3"])] == [*expected]

    until(lambda: serve(1, *[(1, "good")] * 3), "the first values")
    until(lambda: serve(2, (1, "bad"), (1, "bad"), (2, "good")), "two of them to turn bad")
    assert "comm-lost" in node.point("p1")["flags"] and node.point("p2")["flags"] == ["invalid"]
    assert "station 1 did not answer" in node.link("device.ied")["reason"]


def test_each_connection_is_tried_in_turn(plant, keep):
    ports = [IEC104, IEC104 + 1, IEC104 + 2]
    site = plant(SMALL, ports=ports, t1="500ms")
    listeners, (node,) = [listen(keep, site, port) for port in ports], site.start().nodes
    keep(Iec104DeviceWire(listeners[2])).answer_interrogation(level(1))
    node.wait_for("level", value=1, quality="good")


def test_a_command_with_no_answer_is_unknown_and_never_repeated(plant, keep):
    site = plant(SMALL, timeout="1s")
    listener, (node,) = listen(keep, site), site.start().nodes
    ied = keep(Iec104DeviceWire(listener)).answer_interrogation(level(1))
    status = operate_later(node, "run", True)
    assert ied.information().kind_and_cause == (45, 6)
    assert (status(), [frame for frame in ied.rest() if frame.asdu]) == (504, [])
    ied = keep(Iec104DeviceWire(listener)).answer_interrogation(level(2))
    node.wait_for("level", value=2)
    assert (ied.pending(), node.point("run")["value"]) == ([], None)
    ied.send(70, 4, 0, b"\x00")
    ied.answer_interrogation(level(3))
    node.wait_for("level", value=3)


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("68 02 00 00", "impossible length"),
        ("68 04 01 00 FE 00", "not among those sent"),
        ("68 0A 06 00 02 00 0D 01 03 00 01 00", "6 bytes"),
        ("68 0A 08 00 02 00 0D 00 03 00 01 00", "where 3 was due"),
    ],
)
def test_a_bad_frame_closes_the_connection_with_its_reason(plant, keep, fault, reason):
    site = plant(SMALL)
    listener, (node,) = listen(keep, site), site.start().nodes
    ied = keep(Iec104DeviceWire(listener)).answer_interrogation(level(1))
    ied.socket.sendall(bytes.fromhex(fault))
    ied.rest()
    keep(Iec104DeviceWire(listener)).answer_interrogation(level(2))
    node.wait_for("level", value=2, quality="good")
    assert reason in node.log and node.link("device.ied")["counters"]["bad_frames"] == 1


def send_event(ied, number):
    element = struct.pack("<fB", number, 0) + time_tag(numbered.START_MS + number)
    ied.send(36, 3, 1 + number % numbered.POINTS, element)


NUMBERED = "name,kind,device,address,grid\n" + "".join(f"n{at},analog,ied,{at + 1},{100 + at}\n" for at in range(4))


def test_an_event_is_acknowledged_only_once_a_second_node_holds_it(plant, keep):
    site = plant(NUMBERED, nodes="ab")
    site.tables["cluster"]["failover"] = "10s"
    site.write()
    listener, (a, b) = listen(keep, site), site.start().nodes
    ied = keep(Iec104DeviceWire(listener)).answer_interrogation()
    while ied.frame().received < ied.sent:
        pass
    b.freeze()
    send_event(ied, 4)
    ied.socket.settimeout(0.3)
    with pytest.raises(TimeoutError):
        ied.frame()
    ied.socket.settimeout(PATIENCE)
    b.thaw()
    assert ied.frame().received == ied.sent
    assert b.point("n0")["value"] == a.point("n0")["value"] == 4


def test_no_event_is_lost_or_passed_on_twice_while_owners_die(plant, keep):
    site = plant(NUMBERED, nodes="ab", timeout="30s")
    listener, acknowledged = listen(keep, site), 0
    grid = keep(Iec104Master(site.start().hosts)).wait_until_started()
    for turn in range(6):
        ied, owner = keep(Iec104DeviceWire(listener)), site.owner("device.ied")
        ied.answer_interrogation()
        # Frame n of this connection has the event n + shift.
        shift = acknowledged - ied.sent
        for _ in range(40):
            for _ in range(12):
                send_event(ied, ied.sent + shift + 1)
            acknowledged = ied.sent + shift - 12
            while ied.frame().received < ied.sent:
                pass
        # The last acknowledgement counts as lost, so those events come again.
        if turn < 5:
            with grid.holding_still():
                owner.kill()
            grid.wait_until_started(site.other(owner).host)
            owner.start()
            site.wait_until_ready()
    last = acknowledged + 12
    until(lambda: grid.shows(100 + last % 4, last), "the last event")
    events = site.nodes[0].get("events?limit=10000")["events"]
    assert sorted(event["value"] for event in events if event["quality"] == "good") == list(range(1, last + 1))
    seen = {(report.value, report.time) for report in grid.reports if report.is_good}
    assert seen == {(number, numbered.START_MS + number) for number in range(1, last + 1)}
