"""The data concentrator and peer requests, against an opendnp3 outstation and one that misbehaves."""

import contextlib
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

import opendnp3 as dnp3
import pytest

from rig import carriers
from rig.dnp3_master import Dnp3Master, latch
from rig.dnp3_outstation import Dnp3Outstation
from rig.iec104_master import Iec104Master
from rig.line import Line
from rig.site import DNP3
from rig.wait import PATIENCE, until
from rig.wire import Dnp3DeviceWire as Device

pytestmark = pytest.mark.light

POINTS = """name,kind,device,address,type,scada,grid
door,binary,rtu,0,,0,1
switch,double,rtu,1,,0,
level,analog,rtu,2,,0,2
litres,counter,rtu,3,,0,
frozen,counter,rtu,frozen:3,,1,
pump,binary-output,rtu,0,,0,10
breaker,binary-output,rtu,1,trip-close,1,11
horn,binary-output,rtu,2,pulse,2,12
target,analog-output,rtu,0,i16,0,13
missing,analog,rtu,99,,1,
"""
ONE = "name,kind,device,address,scada\nlevel,analog,rtu,0,0\n"
LEVEL, TIME = ("Analog", 0), 1_704_067_200_000
CONFIRM, READ, WRITE, DIRECT_OPERATE, ENABLE, DISABLE, DELAY = 0, 1, 2, 5, 20, 21, 23
INTEGRITY = Device.EVENT_CLASSES + Device.CLASS_0


def concentrator(new_site, points=POINTS, port=None, nodes="ab", **settings):
    site = new_site(points, nodes=nodes, scada={"unsolicited": True})
    site.tables["port.field"] = port(site) if port else {"connect": f"{site.plc_host}:{DNP3}"}
    site.tables["device.rtu"] = {
        "protocol": "dnp3",
        "port": "field",
        "address": 20,
        "master": 1,
        "poll": "50ms",
    } | settings
    site.write()
    return site


def events(*numbers):
    """Analog 0 has the value n, n milliseconds after a fixed time."""
    each = (struct.pack("<HBf", 0, 1, number) + (TIME + number).to_bytes(6, "little") for number in numbers)
    return struct.pack("<BBBH", 32, 7, 0x28, len(numbers)) + b"".join(each)


def value(number):
    return struct.pack("<BBBBBBf", 30, 5, 0, 0, 0, 1, number)


def history(node):
    return [
        event["value"] for event in node.get("events?point=level&limit=1000")["events"] if event["quality"] == "good"
    ][::-1]


@pytest.fixture
def scripted(new_site, keep):
    def new(**settings):
        site = concentrator(new_site, ONE, **{"poll": "0s", "timeout": "5s"} | settings)
        listener = keep(socket.create_server((site.plc_host, DNP3)))
        listener.settimeout(PATIENCE)
        return site.start().nodes, lambda: keep(Device(listener))

    return new


@pytest.mark.parametrize("carrier", ["tcp", "unsolicited", "udp", "serial", "calling in"])
def test_values_flags_and_controls_pass_through(new_site, keep, tmp_path, carrier):
    line = keep(Line(tmp_path))
    port, channel = {
        "udp": (
            lambda site: {
                "listen": f"{site.hosts[0]}:{DNP3 + 1}",
                "connect": f"{site.plc_host}:{DNP3}",
                "transport": "udp",
            },
            lambda site: carriers.udp((site.plc_host, DNP3), (site.hosts[0], DNP3 + 1)),
        ),
        "serial": (lambda _: {"serial": line.plug("a")}, lambda _: carriers.serial(line.plug("unit"))),
        "calling in": (
            lambda site: {"listen": f"{site.hosts[0]}:{DNP3 + 1}"},
            lambda site: carriers.connect(site.hosts[0], DNP3 + 1),
        ),
    }.get(carrier, (None, lambda site: carriers.listen(site.plc_host, DNP3)))
    settings = {
        "unsolicited": {"unsolicited": True, "poll": "0s"},
        "serial": {"link_confirm": "always", "select": True},
    }
    site = concentrator(new_site, port=port, nodes="a", **settings.get(carrier, {}))
    rtu = keep(Dnp3Outstation(channel(site), unsolicited=carrier == "unsolicited"))
    rtu.update(
        [("Binary", 0, True), ("DoubleBitBinary", 1, dnp3.DoubleBit.DETERMINED_ON), ("Counter", 3, 70_000)],
        mode=dnp3.EventMode.Suppress,
    )
    (node,) = site.start().nodes
    for name, expected in [("door", True), ("switch", 2), ("litres", 70_000)]:
        node.wait_for(name, value=expected, quality="good")
    node.wait_for("level", flags=["remote-offline"])
    node.wait_for("missing", flags=["no-data", "invalid"])
    assert rtu.times == [pytest.approx(time.time() * 1000, abs=60_000)]

    scada = keep(Dnp3Master(site.hosts)).wait_until_started()
    scada.reports.clear()
    cases = [(0x01, 0x01), (0x11, 0x09), (0x21, 0x21), (0x41, 0x41), (0x04, 0x04), (0x00, 0x00), (0x03, 0x01)]
    for number, (flags, _) in enumerate(cases):
        rtu.set("Analog", 2, number + 1, flags=flags)
    until(lambda: 7 in scada.values(LEVEL), "the events")
    assert [(event.value, event.flags) for event in scada.events(LEVEL)] == [
        (number + 1, flags) for number, (_, flags) in enumerate(cases)
    ]
    builder = dnp3.UpdateBuilder()
    builder.FreezeCounter(3, False)
    rtu.stack.Apply(builder.Build())
    node.wait_for("frozen", value=70_000)

    pulses = dnp3.ControlRelayOutputBlock(dnp3.OperationType.PULSE_ON, count=3, onTime=70, offTime=80)
    for index, command in [(0, latch(True)), (0, pulses), (0, dnp3.AnalogOutputFloat32(-7))]:
        assert scada.operate(index, command) == "SUCCESS"
    assert rtu.commands == [(0, (3, 1, 0, 0)), (0, (1, 3, 70, 80)), (0, -7)]
    assert len(rtu.selects) == (3 if carrier == "serial" else 0)
    assert scada.operate(0, dnp3.AnalogOutputFloat32(70_000)) == "OUT_OF_RANGE"
    for status in ["LOCAL", "NOT_AUTHORIZED", "DOWNSTREAM_FAIL"]:
        rtu.status = getattr(dnp3.CommandStatus, status)
        assert scada.operate(0, latch(False)) == status
    assert node.operate("pump", 0)[1]["error"] == "the device refused with status 18: failed further down"


def test_on_and_off_from_iec104_are_the_configured_codes_once_each(new_site, keep):
    site = concentrator(new_site)
    rtu = keep(Dnp3Outstation(carriers.listen(site.plc_host, DNP3), unsolicited=False))
    a, b = site.start().nodes
    grid = keep(Iec104Master(site.hosts)).switch_to(b.host)
    assert all(grid.operate(address, state) for address in (10, 11, 12) for state in (True, False))
    assert [(index, code, time) for index, (code, _, time, _) in rtu.commands] == [
        (0, 0x03, 0),
        (0, 0x04, 0),
        (1, 0x41, 250),
        (1, 0x81, 250),
        (2, 0x01, 250),
        (2, 0x02, 250),
    ]
    assert a.owns("device.rtu") and a.cli("force", "breaker", "on").returncode == 1


def test_a_dead_device_shows_and_does_not_starve_its_line_and_a_restarted_one_is_started_up(new_site, keep, tmp_path):
    line, points = keep(Line(tmp_path)), ONE + "far,analog,far,0,1\n"
    site = concentrator(new_site, points, lambda _: {"serial": line.plug("a")}, nodes="a", timeout="500ms")
    site.tables["device.far"] = site.tables["device.rtu"] | {"address": 21}
    site.write()
    paths = [line.plug(name) for name in ("unit1", "unit2")]
    near = keep(Dnp3Outstation(carriers.serial(paths[0]), unsolicited=False))
    (node,) = site.start().nodes
    for number in (1, 2):
        far = keep(Dnp3Outstation(carriers.serial(paths[1]), address=21, unsolicited=False))
        far.set("Analog", 0, number)
        node.wait_for("far", value=number, quality="good")
        until(lambda: far.times and node.link("device.far")["up"], "its start-up")
        far.close()
        node.wait_for("far", value=number, flags=["comm-lost"])
        near.set("Analog", 0, number)
        node.wait_for("level", value=number, quality="good")
    assert "did not answer within 500ms" in node.link("device.far")["reason"]


def test_the_start_up_has_its_order_and_an_overflow_brings_an_integrity_poll(scripted):
    (a, _), accept = scripted(unsolicited=[1, 2])
    device, asked = accept(), []
    for iin, objects in [
        (0x90, b""),
        (0x10, b""),
        (0x10, bytes([52, 2, 7, 1, 0, 0])),
        (0, b""),
        (0, value(1)),
        (0x800, b""),
        (0, value(2)),
    ]:
        request = device.fragment()
        asked.append((request.function, request.objects[:3].hex(), len(request.objects)))
        device.respond(objects, iin)
    assert asked == [
        (DISABLE, "3c0206", 9),
        (WRITE, "500100", 6),
        (DELAY, "", 0),
        (WRITE, "320107", 10),
        (READ, "3c0206", 12),
        (ENABLE, "3c0206", 6),
        (READ, "3c0206", 12),
    ]
    a.wait_for("level", value=2)


def test_an_event_is_confirmed_only_once_the_other_node_has_it(new_site, keep):
    site = concentrator(new_site, ONE, poll="0s", timeout="20s")
    site.tables["cluster"]["failover"] = "10s"
    site.write()
    listener = keep(socket.create_server((site.plc_host, DNP3)))
    a, b = site.start().nodes
    device = keep(Device(listener))
    device.until(READ)
    b.freeze()
    device.respond(events(1), control=0xE0)
    device.socket.settimeout(0.5)
    with pytest.raises(TimeoutError):
        device.fragment()
    b.thaw()
    device.socket.settimeout(PATIENCE)
    assert device.fragment().function == CONFIRM
    a.kill()
    b.kill()
    site.start()
    assert history(b) == [1]


@pytest.mark.parametrize("fault", ["takeover", "reconnection", "unsolicited repeat"])
def test_events_that_are_sent_again_are_passed_on_once_with_their_own_time(scripted, keep, fault):
    (a, b), accept = scripted(unsolicited=True)
    device, first = accept(), range(1, 141)
    device.until(READ)
    device.respond(value(0))
    device.until(ENABLE)
    device.respond()
    for _ in range(2 if fault == "unsolicited repeat" else 1):
        device.respond(events(*first), control=0xF0)
        assert device.fragment()[:2] == (0xD0 | device.sequence, CONFIRM)
    if fault != "unsolicited repeat":
        a.kill() if fault == "takeover" else device.close()
        device = accept()
        device.until(READ)
        # They come cut up in another way.
        device.respond(events(*first[:50]), iin=0x02, control=0xA0)
        device.until(CONFIRM)
        device.sequence += 1
    device.respond(
        events(*([] if fault == "unsolicited repeat" else first[50:]), 141) + value(141),
        control=0xF0 if fault == "unsolicited repeat" else 0x60,
    )
    b.wait_for("level", value=141)
    scada = keep(Dnp3Master([a.host, b.host])).wait_until_started()
    until(lambda: 141 in scada.values(LEVEL), "the events")
    assert [(event.value, event.time) for event in scada.events(LEVEL)[1:]] == [
        (number, TIME + number) for number in range(1, 142)
    ]


def test_a_backlog_drains_as_sequence_numbers_wrap_and_an_unsolicited_response_may_cross_a_read(scripted):
    (a, _), accept = scripted()
    device, numbers = accept(), iter(range(1, 3001))
    device.until(READ)
    asked, device.sequence = device.sequence, 9
    device.respond(events(next(numbers)), control=0xF0)
    assert device.fragment()[:2] == (0xD9, CONFIRM)
    for place in range(20):
        device.sequence = (asked + place) % 16
        device.respond(
            events(*(next(numbers) for _ in range(100))), 0x02, 0x20 | 0x80 * (place == 0) | 0x40 * (place == 19)
        )
        assert device.fragment()[:2] == (0xC0 | (asked + place) % 16, CONFIRM)
    # No poll is due, so only the indication brings this one.
    device.until(READ, bytes([60, 2, 6]))
    device.respond(events(next(numbers)), control=0xE0)
    a.wait_for("level", value=2002)
    assert a.waiting("scada") in (2002, 2003)


def test_a_silent_connection_is_closed_and_made_again_and_nothing_of_it_is_left(scripted):
    (a, b), accept = scripted(keep_alive="500ms", timeout="1s")
    for number in (1, 2):
        device = accept()
        device.until(READ)
        device.respond(value(number))
        until(lambda: b.link("device.rtu")["up"], "the link to show as up")
        device.send_frame(0x44, bytes([0x41, 0xC0, 129]))
        device.socket.sendall(bytes([5, 0x64, 200]))
        assert (a.point("level")["value"], device.rest()) == (number, [(Device.REQUEST_STATUS, b"")])
        until(lambda: "keep-alive" in (b.link("device.rtu")["reason"] or ""), "the link to show as down")
    a.wait_for("level", flags=["comm-lost"])


def test_what_cannot_be_read_is_not_confirmed_and_a_late_response_is_ignored(scripted):
    (a, _), accept = scripted(retries=0, timeout="500ms")
    device = accept()
    device.until(READ)
    device.respond(events(1) + bytes([99, 1, 0x17, 1, 0, 0]) + events(2), control=0xE0)
    assert device.rest() == []
    assert "g99v1" in a.link("device.rtu")["reason"]
    device = accept()
    device.until(READ)
    device.sequence -= 1
    device.respond(value(666))
    device.sequence += 1
    device.respond(events(1, 2) + value(2), control=0xE0)
    a.wait_for("level", value=2, quality="good")
    until(lambda: history(a)[-1:] == [2], "the history")
    assert history(a) == [1, 2]


def test_a_control_that_is_not_answered_is_not_sent_again(new_site, keep):
    site = concentrator(
        new_site, "name,kind,device,address\npump,binary-output,rtu,0\n", poll="0s", timeout="300ms", retries=5
    )
    listener = keep(socket.create_server((site.plc_host, DNP3)))
    a, _ = site.start().nodes
    device = keep(Device(listener))
    device.until(READ)
    device.respond()
    assert a.operate("pump", 1)[0] == 504
    a.kill()
    assert [data[2] for _, data in device.rest()] == [DIRECT_OPERATE]
    assert keep(Device(listener)).fragment().function == DISABLE


@pytest.mark.parametrize("mischief", ["hangs up", "sends events", "is given commands"])
def test_a_device_that_answers_no_poll_is_given_up(new_site, keep, mischief):
    site = concentrator(new_site, ONE + "pump,binary-output,rtu,0,0\n", nodes="a", timeout="400ms")
    listener = keep(socket.create_server((site.plc_host, DNP3)))
    (a,) = site.start().nodes
    device = keep(Device(listener))
    device.until(READ)
    device.respond(value(1))
    a.wait_for("level", quality="good")
    device.until(READ)
    with ThreadPoolExecutor(8) as pool:
        for number in range(200):
            if any("comm-lost" in event["flags"] for event in a.get("events?point=level")["events"]):
                return
            if mischief == "hangs up":
                device.close()
                device = keep(Device(listener))
                device.until(READ)
            elif mischief == "sends events":
                device.sequence = number % 16
                with contextlib.suppress(ConnectionError):
                    device.respond(events(number), control=0xF0)
            else:
                pool.submit(a.operate, "pump", 1)
            time.sleep(0.1)
    raise AssertionError("its value stays good")


def test_each_restart_is_acted_on_though_its_message_is_the_same(scripted):
    _, accept = scripted(unsolicited=True)
    device = accept()
    for _ in range(3):
        device.until(ENABLE)
        device.respond()
        device.sequence = 0
        device.respond(iin=0x80, control=0xF0)
    assert device.until(WRITE).objects == bytes([80, 1, 0, 7, 7, 0])


def test_a_peer_is_read_and_written_on_request_from_any_node_and_keeps_its_events(new_site, keep):
    points = "name,kind,raw_min,raw_max,eng_min,eng_max\nlevel,analog,0,100,0,10\nflow,analog,,,,\ndoor,binary,,,,\n"
    site = concentrator(new_site, points, timeout="500ms")
    rtu = keep(Dnp3Outstation(carriers.listen(site.plc_host, DNP3)))
    rtu.update([("Analog", 0, 25), ("Binary", 3, True)])
    rtu.set("Analog", 1, 1.5, flags=0x11)
    _, b = site.start().nodes
    b.cli("dnp3", "read", "rtu", "level=g30v1:0", "flow=g30v5:1", "door=g1v2:3").check_returncode()
    assert [(b.point(name)["value"], b.point(name)["flags"]) for name in ("level", "flow", "door")] == [
        (2.5, []),
        (1.5, ["remote-forced"]),
        (True, []),
    ]
    b.cli("dnp3", "write", "rtu", "door=g12v1:1", "level=g41v2:2").check_returncode()
    assert rtu.commands == [(1, (3, 1, 0, 0)), (2, 25)] and not rtu.times

    rtu.status = dnp3.CommandStatus.ALREADY_ACTIVE
    for arguments, status in [
        (["read", "rtu", "level=g30v1:9"], 52),
        (["read", "rtu", "door=g30v1:0"], 254),
        (["write", "rtu", "door=g12v1:0"], 53),
    ]:
        assert f"(peer status {status})" in b.cli("dnp3", *arguments).stderr
    rtu.close()
    assert "(peer status 8)" in b.cli("dnp3", "read", "rtu", "level=g30v1:0").stderr
    assert (b.point("level")["value"], b.point("level")["quality"]) == (2.5, "good")
