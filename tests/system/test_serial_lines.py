"""Several devices and two nodes on one serial line."""

import itertools
import threading
import time

import pytest

from rig.line import Line, with_crc
from rig.plc import Plc
from rig.wait import seconds_between, until

pytestmark = pytest.mark.light

TIMEOUT = 0.3


def on_line(site, line, units, **port):
    """Gives the site a device for each of `units`, called `u1` and so on."""
    site.tables["port.line"] = {"serial": {node.name: line.plug(node.name) for node in site.nodes}} | port
    for unit in units:
        device = {"protocol": "modbus", "port": "line", "unit": unit, "poll": "20ms", "timeout": f"{TIMEOUT}s"}
        site.tables[f"device.u{unit}"] = device
    site.write()
    return site


def test_dead_devices_get_a_small_share_of_the_line_and_come_back(new_site, keep, tmp_path):
    points = "name,kind,device,address\n" + "".join(f"p{unit},analog,u{unit},holding:0\n" for unit in range(1, 7))
    line = keep(Line(tmp_path))
    (node,) = on_line(new_site(points, nodes="a"), line, range(1, 7), baud=115200).start().nodes
    keep(Plc(line.plug("unit1"), "serial"))
    for unit in range(2, 7):
        node.wait_for(f"p{unit}", flags=["no-data", "comm-lost"])
    node.wait_for("p1", quality="good")
    first = len(line.sent("a"))
    until(lambda: {burst.data[0] for burst in line.sent("a")[first:]} == set(range(1, 7)), "each to be asked again")
    probes = [burst.time for burst in line.sent("a")[first:] if burst.data[0] != 1]
    assert min(after - before for before, after in itertools.pairwise(probes)) > 3 * TIMEOUT
    keep(Plc(line.plug("unit4"), "serial", unit=4))
    node.wait_for("p4", quality="good")


@pytest.mark.parametrize(("lateness", "is_in_order"), [(1.5, False), (1.5, True), (3.5, True)])
def test_a_late_reply_lands_on_no_other_point(new_site, keep, tmp_path, lateness, is_in_order):
    points = "name,kind,device,address\n" + "".join(f"p{at},analog,u1,holding:{at}\n" for at in (10, 20, 30))
    line, delays, turn = keep(Line(tmp_path)), iter(()), threading.Lock()

    def answer(request, delay):
        """Each register holds its own address."""
        at, count = request[3], request[5]
        with turn if is_in_order else threading.Lock():
            time.sleep(delay * TIMEOUT)
            line.say(with_crc(f"01 03 {2 * count:02X}" + "".join(f"{at + n:04X}" for n in range(count))))

    line.listener = lambda burst: threading.Thread(target=answer, args=(burst.data, next(delays, 0.1))).start()
    (node,) = on_line(new_site(points, nodes="a"), line, [1], baud=115200).start().nodes
    node.wait_for("p30", quality="good")
    for _ in range(3):
        delays, polls = iter([lateness]), len(line.sent("a"))
        until(lambda: len(line.sent("a")) > polls + 25 and node.get("points?quality=good")["total"] == 3, "more polls")
    assert node.link("device.u1")["counters"]["timeouts"] >= 3
    assert {(event["name"], event["value"]) for event in node.get("events")["events"]} == {
        (f"p{at}", at) for at in (10, 20, 30)
    }


def test_a_device_that_ignores_other_addresses_recovers_from_a_lost_reply(new_site, keep, tmp_path):
    line, losses = keep(Line(tmp_path)), iter([False, False, True])
    line.listener = lambda burst: burst.data[5] == 1 and not next(losses, False) and line.say(with_crc("01 03 02 0001"))
    points = "name,kind,device,address\nnear,analog,u1,holding:0\nfar,analog,u1,holding:9\n"
    (node,) = on_line(new_site(points, nodes="a"), line, [1]).start().nodes
    node.wait_for("far", flags=["comm-lost"])
    node.wait_for("far", quality="good")


@pytest.mark.parametrize("port", [{"echo": True, "mode": "rs485"}, {}])
def test_an_echo_is_not_taken_for_the_reply(new_site, keep, tmp_path, port):
    line = keep(Line(tmp_path, echoes=["a"]))
    site = on_line(new_site("name,kind,device,address\nout,analog-output,u1,holding:0\n", nodes="a"), line, [1], **port)
    plc = keep(Plc(line.plug("unit1"), "serial"))
    (node,) = site.start().nodes
    node.wait_for("out", quality="good")
    assert node.operate("out", 5)[0] == 200
    node.wait_for("out", value=5)
    plc.quirk = lambda table, address, values: values and 2 * TIMEOUT
    assert node.operate("out", 6)[0] == 504
    assert node.link("device.u1")["counters"]["bad_frames"] == 0


@pytest.mark.parametrize("port", [{"echo": True}, {}])
def test_a_server_does_not_obey_the_echo_of_its_own_reply(new_site, keep, tmp_path, port):
    line = keep(Line(tmp_path, echoes=["a"]))
    site = new_site("name,kind,hmi\nout,binary-output,coil:0\n", nodes="a")
    site.tables["route.hmi"] = {"protocol": "modbus", "port": "line"}
    (node,) = on_line(site, line, [], **port).start().nodes
    until(lambda: "master" in node.link("route.hmi")["reason"], "the port to open")
    write = with_crc("01 05 0000 FF00")
    for count, request in enumerate([write, write, with_crc("01 01 0000 0001"), write], 1):
        line.say(request, "master")
        until(lambda: len(line.sent("a")) >= count, "the reply")
    assert [burst.data for burst in line.sent("a")] == [write, write, with_crc("01 01 01 01"), write]
    assert len(node.history("command")) == 3


def test_an_unplugged_adapter_is_reported_and_retried_and_its_devices_move_together(new_site, keep, tmp_path):
    line = keep(Line(tmp_path))
    site = on_line(new_site("name,kind,device,address\np1,analog,u1,holding:0\np2,analog,u2,holding:0\n"), line, [1, 2])
    for unit in (1, 2):
        keep(Plc(line.plug(f"unit{unit}"), "serial", unit=unit))
    a, b = site.start().nodes
    b.wait_for("p2", quality="good")
    line.unplug("a")
    until(lambda: b.owns("device.u1") and b.owns("device.u2") and b.link("device.u2")["up"], "the line to move")
    line.unplug("b")
    until(lambda: any("tty-b" in alarm["message"] for alarm in a.status()["alarms"]), "an alarm that names the port")
    a.wait_for("p1", flags=["comm-lost"])
    line.plug("b")
    a.wait_for("p1", quality="good")
    assert "unit 2" in a.cli("trace", "line", "--for", "1s").stdout


FAILOVER_POINTS = """name,kind,device,address,control,pulse_time,pulse_count,high1,alert_delay,deadband_type
level,analog,u1,holding:0,,,,80,6s,none
flow,analog,u2,holding:0,,,,,,
horn,binary-output,u1,coil:0,pulse,30s,3,,,
lamp,binary-output,u1,coil:1,,,,,,
"""


class Pair:
    def __init__(self, new_site, keep, folder):
        self.line = keep(Line(folder))
        self.site = on_line(new_site(FAILOVER_POINTS), self.line, [1, 2], mode="rs485")
        self.plc, self.meter = (keep(Plc(self.line.plug(f"unit{unit}"), "serial", unit=unit)) for unit in (1, 2))
        self.a, self.b = self.site.start().nodes
        until(lambda: self.b.get("points?quality=good")["total"] == 4, "the first poll")

    def assert_one_talker_at_a_time(self):
        """Each node that begins to talk has let a whole timeout pass since the other's last request."""
        requests = [burst for burst in self.line.log if burst.station in "ab"]
        gaps = [
            after.time - before.time
            for before, after in itertools.pairwise(requests)
            if before.station != after.station
        ]
        assert gaps and min(gaps) > TIMEOUT
        return len(gaps)


@pytest.fixture
def pair(new_site, keep, tmp_path):
    return Pair(new_site, keep, tmp_path)


@pytest.mark.parametrize("fault", ["kill", "freeze"])
def test_the_owner_dies_during_a_poll_and_forces_and_timers_go_on(pair, fault):
    a, b, asked = pair.a, pair.b, threading.Event()
    assert a.cli("force", "flow", "12.5").returncode == b.cli("force", "lamp", "on").returncode == 0
    pair.plc.set("holding", 0, 90)
    b.wait_for("level", value=90)
    breach = b.point("level")["time"]
    time.sleep(3)
    pair.plc.quirk = lambda *_: asked.set() or 0.7 * TIMEOUT
    assert asked.wait(10)
    getattr(a, fault)()
    pair.plc.quirk = lambda *_: None
    b.wait_for("level", alerts=["high1"])
    if fault == "freeze":
        a.thaw()
        pair.site.wait_until_ready()
    events = b.get("events")["events"]
    assert sorted((event["name"], event["value"]) for event in events if event["time"] > breach) == [("level", 90)]
    # Started over at the takeover, it would have taken over nine seconds.
    assert 5.99 <= seconds_between(breach, events[0]["time"]) < 9
    assert (b.point("flow")["value"], b.point("flow")["flags"], b.operate("lamp", 0)[0]) == (12.5, ["forced"], 409)
    assert (pair.assert_one_talker_at_a_time(), pair.plc.writes) == (1, [("coil", 1, True)])


def test_the_owner_dies_during_a_pulse_and_the_output_comes_to_rest(pair):
    assert pair.b.operate("horn", 1)[0] == 200
    assert pair.b.operate("horn", 1)[0] == 409
    pair.a.kill()
    until(lambda: len(pair.plc.writes) == 2, "the rest")
    pair.b.wait_for("horn", value=False, quality="good")
    pair.a.start()
    pair.site.wait_until_ready()
    assert pair.b.cli("switchover", "--to", "a").returncode == 0
    assert pair.a.operate("lamp", 1)[0] == 200
    assert pair.plc.writes == [("coil", 0, True), ("coil", 0, False), ("coil", 1, True)]
    assert pair.assert_one_talker_at_a_time() == 2


def test_the_owner_dies_before_its_pulse_is_answered(pair):
    written = threading.Event()
    pair.plc.quirk = lambda table, address, values: values and not written.is_set() and (written.set() or 0.7 * TIMEOUT)
    killer = threading.Thread(target=lambda: written.wait(10) and pair.a.kill())
    killer.start()
    assert pair.b.operate("horn", 1)[0] in (200, 504)
    killer.join()
    until(lambda: len(pair.plc.writes) == 2 and pair.b.operate("lamp", 1)[0] == 200, "the rest")
    assert pair.plc.writes == [("coil", 0, True), ("coil", 0, False), ("coil", 1, True)]


def test_a_handover_ends_a_pulse_before_the_line_moves(pair):
    assert pair.b.operate("horn", 1)[0] == 200
    assert pair.a.cli("switchover", "device.u2", "--to", "b").returncode == 0
    assert pair.plc.writes == [("coil", 0, True), ("coil", 0, False)]
    assert pair.b.operate("lamp", 1)[0] == 200
    assert (len(pair.plc.writes), pair.assert_one_talker_at_a_time()) == (3, 1)
