"""Point processing, forcing and control, as operators and masters see them."""

import itertools
import json
import time

import opendnp3 as dnp3
import pytest
from pymodbus.constants import ExcCodes

from rig.dnp3_master import Dnp3Master, latch, setpoint
from rig.iec104_master import Iec104Master
from rig.plc import Plc
from rig.wait import seconds_between, until

POINTS = """name,kind,device,address,raw_min,raw_max,eng_min,eng_max,interlock,trip,exclusive,can_force,scada,grid
level,analog,plc,holding:0,0,10000,-50,150,,,,,0,1001
target,analog-output,plc,holding:1,0,10000,-50,150,remote,,,,0,4001
starts,counter,plc,input:0,,,,,,,,,0,
remote,binary,plc,discrete:0,,,,,,,,no,0,2001
lamp,binary-output,plc,coil:0,,,,,,,,,0,3001
breaker,binary-output,plc,coil:1,,,,,,breaker_trip,,,1,3002
breaker_trip,binary-output,plc,coil:2,,,,,,,,,,
governed,binary-output,,,,,,,,,yes,,2,
note,analog,,,,,,,,,,,1,1002
bell,binary-output,,,,,,,,,,,3,
"""
LOCAL_CONTROL = 0x20


@pytest.fixture
def site(new_site):
    return new_site(POINTS, plc={"timeout": "500ms"}, scada={"unsolicited": True})


@pytest.fixture
def plc(site, keep):
    plc = keep(Plc(site.plc_host))
    plc.set("holding", 0, 2500)
    plc.set("discrete", 0, 1)
    node = site.start().nodes[1]
    until(lambda: node.get("points?quality=good")["total"] == 7, "the first poll")
    return plc


def run(node, *arguments):
    result = node.cli(*arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def refusal(node, *arguments):
    result = node.cli(*arguments)
    assert result.returncode == 1, result.stdout
    return result.stderr


def crob(kind, trip_close=dnp3.TripCloseCode.NUL, clear=False, count=1, on=0, off=0):
    return dnp3.ControlRelayOutputBlock(getattr(dnp3.OperationType, kind), trip_close, clear, count, on, off)


def test_scaling_and_range_go_both_ways(site, plc, keep):
    b, scada = site.nodes[1], keep(Dnp3Master(site.hosts)).wait_until_started()
    assert (b.point("level")["value"], b.get("attributes/level")["raw"]) == (0, 2500)
    assert (scada.operate(0, setpoint(100)), plc.writes) == ("SUCCESS", [("holding", 1, 7500)])
    assert (scada.operate(0, dnp3.AnalogOutputInt16(1234)), plc.writes[1]) == ("SUCCESS", ("holding", 1, 1234))
    assert [scada.poll(dnp3.Header.Range16(30, variation, 0, 0))[-1].value for variation in (1, 5)] == [2500, 0]
    assert "is scaled to -50" in refusal(b, "operate", "target", "-51")
    run(b, "tune", "level", "over_range=150")
    plc.set("holding", 0, 10_000)
    b.wait_for("level", value=150, quality="uncertain", flags=["over-range"])
    assert until(lambda: [it.flags for it in scada.events(("Analog", 0)) if it.value == 150], "the event") == [0x21]


def test_a_force_shows_to_every_master_and_outlasts_a_restart(site, plc, keep):
    (a, b), scada = site.nodes, keep(Dnp3Master(site.hosts)).wait_until_started()
    grid = keep(Iec104Master(site.hosts)).wait_until_started()
    assert run(b, "force", "level", "-7.5") == "level is forced to -7.5\n"
    run(b, "force", "lamp", "on")
    assert (scada.read_all()["Analog", 0].flags, grid.read_all()[1001].flags) == (0x11, 0x20)
    assert scada.indications[-1] & LOCAL_CONTROL and "points-forced" in a.alarms()
    assert (scada.operate(0, latch(False)), grid.operate(3001, False)) == ("LOCAL", False)
    for name, reason in [("remote", "can_force"), ("breaker", "always pulsed")]:
        assert reason in refusal(a, "force", name, "off")
    plc.quirk = lambda table, address, values: values and ExcCodes.ILLEGAL_VALUE
    assert "the device refused" in refusal(a, "force", "target", "5")
    assert ("force", "done", "lamp is forced to 1") in [
        (it["subject"], it["state"], it["detail"]) for it in a.history("operator")
    ]
    plc.set("holding", 0, 5000)
    grid.close()
    site.close()
    site.start()
    assert [(point["name"], point["value"]) for point in json.loads(run(a, "force", "--json"))] == [
        ("level", -7.5),
        ("lamp", True),
    ]
    until(lambda: "its source says 50 (good)" in run(a, "tune", "level"), "the source to be read")
    for name in ("level", "lamp"):
        run(a, "force", name, "--release")
    assert (a.point("level")["value"], a.point("level")["quality"], run(b, "force")) == (
        50,
        "good",
        "no point is forced\n",
    )


def test_a_point_whose_device_has_no_node_can_still_be_forced(new_site):
    a, b = new_site(POINTS, plc={"nodes": ["a"]}).start().nodes
    a.kill()
    until(lambda: "no-owner" in b.alarms(), "the device to be given up")
    run(b, "force", "level", "3")
    assert b.point("level")["flags"] == ["forced"]
    run(b, "force", "level", "--release")
    assert b.point("level")["quality"] == "bad"


def test_attributes_change_at_run_time_until_the_point_list_changes_them(site, plc):
    a, b = site.nodes
    assert (
        run(b, "tune", "level", "high1=-10", "high2=20", "eng_max=50")
        == "level: eng_max is 50, high1 is -10, high2 is 20\n"
    )
    assert (b.point("level")["value"], "alerts" in b.point("level")) == (-25, False)
    for setting, reason in [
        ("eng_max=-50", "no span"),
        ("debounce=1s", "has none"),
        ("hihg1=1", "`high1`"),
        ("period=5", "unit"),
    ]:
        assert reason in refusal(b, "tune", "level", setting)
    site.points = POINTS.replace("-50,150,,", "-50,250,,")
    assert site.apply().returncode == 0
    a.kill()
    site.owner("device.plc")
    b.wait_for("level", value=25, alerts=["high1", "high2"])
    assert b.get("attributes/level")["listed"] == {"high1": None, "high2": None}
    run(b, "tune", "level", "--reset")
    assert "alerts" not in b.point("level")


def test_an_offline_point_holds_and_takes_no_commands(site, plc):
    b = site.nodes[1]
    run(b, "tune", "target", "offline=yes")
    plc.set("holding", 0, 7500, 7500)
    b.wait_for("level", value=100)
    assert (b.point("target")["value"], b.point("target")["flags"], b.operate("target", 1)[0]) == (
        -50,
        ["offline"],
        409,
    )
    run(b, "tune", "target", "offline=no")
    assert b.point("target")["value"] == 100


def test_masters_read_the_released_value_while_a_delay_runs(site, plc, keep):
    b, scada = site.nodes[1], keep(Dnp3Master(site.hosts)).wait_until_started()
    run(b, "tune", "note", "high1=80", "alert_delay=1h")
    b.set(note=50)
    b.set(note=90)
    assert (b.point("note")["value"], scada.read_all()["Analog", 1].value) == (90, 50)
    site.tables["route.scada"]["show_delayed"] = True
    scada.close()
    assert site.apply().returncode == 0
    assert keep(Dnp3Master(site.hosts)).wait_until_started().read_all()["Analog", 1].value == 90
    run(b, "tune", "note", "alert_delay=")
    assert [event["value"] for event in b.get("events?point=note")["events"]] == [90, 50]


def test_a_delay_runs_out_on_the_next_owner_with_no_new_reading(site, plc):
    a, b = site.nodes
    run(b, "tune", "note", "high1=80", "alert_delay=2s")
    b.set(note=90)
    a.kill()
    b.wait_for("note", alerts=["high1"])
    alert, breach = b.get("events?point=note")["events"]
    assert seconds_between(breach["time"], alert["time"]) > 1.99


def test_periodic_events_and_counter_resets_come_once_across_takeovers(site, plc):
    a, b = site.nodes
    plc.set("input", 0, 100)
    b.wait_for("starts", value=100)
    run(b, "tune", "starts", "period=1s", "reset_period=1s", "deadband_type=none")
    run(b, "tune", "note", "period=1s")
    for count, node in zip(range(101, 105), [a, b, a, b], strict=True):
        plc.set("input", 0, count)
        site.other(node).set(note=count)
        time.sleep(0.9)
        node.kill()
        node.start()
        site.wait_until_ready()
    closings = lambda: [it for it in a.get("events?point=starts&limit=1000")["events"] if "." not in it["time"]]
    until(lambda: sum(it["value"] for it in closings()) == 104, "every pulse to be counted once")
    for name in ("starts", "note"):
        times = [it["time"] for it in a.get(f"events?point={name}&limit=1000")["events"] if "." not in it["time"]]
        assert len(set(times)) == len(times) >= 4
    run(b, "tune", "starts", "--reset")
    run(b, "set", "starts", "7")
    plc.set("input", 0, 105)
    b.wait_for("starts", value=8)
    assert b.get("attributes/starts")["total"] == 105


def test_an_interlock_and_exclusive_control_shut_commands_out(site, plc, keep):
    b, scada = site.nodes[1], keep(Dnp3Master(site.hosts)).wait_until_started()
    plc.set("discrete", 0, 0)
    b.wait_for("remote", value=False)
    assert (scada.operate(0, setpoint(1), select=True), scada.operate(2, latch(True))) == (
        "AUTOMATION_INHIBIT",
        "ALREADY_ACTIVE",
    )
    assert "the interlock remote is off" in refusal(b, "operate", "target", "1")
    assert "the interlock remote is off" in refusal(b, "force", "target", "1")
    assert "only logic" in refusal(b, "set", "governed", "on")
    assert plc.writes == []


def test_pulses_and_trains_are_timed_and_can_be_cleared(site, plc, keep):
    b, scada = site.nodes[1], keep(Dnp3Master(site.hosts)).wait_until_started()
    assert scada.operate(0, crob("PULSE_ON", count=3, on=100, off=200)) == "SUCCESS"
    until(lambda: len(plc.writes) == 6, "the train")
    assert [level for *_, level in plc.writes] == [True, False] * 3
    gaps = [after - before for before, after in itertools.pairwise(plc.write_times)]
    assert min(gaps[::2]) >= 0.1 and min(gaps[1::2]) >= 0.2
    until(lambda: b.cli("operate", "lamp", "off", "--pulse", "1h").returncode == 0, "the next pulse to be taken")
    assert scada.operate(0, latch(True)) == "ALREADY_ACTIVE"
    assert scada.operate(0, crob("NUL", clear=True)) == "SUCCESS"
    assert [level for *_, level in plc.writes[6:]] == [False, True]
    run(b, "operate", "bell", "on", "--pulse", "20ms", "--count", "2")
    until(
        lambda: [it["value"] for it in b.get("events?point=bell")["events"]] == [False, True] * 2,
        "a memory point's pulses",
    )


def test_an_output_that_will_not_rest_raises_an_alarm_until_it_does(site, plc):
    a, b = site.nodes
    plc.quirk = lambda table, address, values: values == [False] and ExcCodes.DEVICE_FAILURE
    run(a, "operate", "lamp", "on", "--pulse")
    until(lambda: "pulse" in b.alarms(), "the alarm")
    plc.quirk = lambda *_: None
    until(lambda: "pulse" not in b.alarms() and plc.cells["coil"][0] == 0, "the rest")
    assert plc.writes.count(("coil", 0, True)) == 1


def test_a_pulse_that_only_a_returning_node_knows_of_is_put_to_rest(site, plc):
    a, b = site.nodes
    b.stop()
    run(a, "operate", "lamp", "on", "--pulse", "1h")
    a.kill()
    b.start().wait_for("lamp", value=True, quality="good")
    a.start()
    b.wait_for("lamp", value=False)
    assert plc.writes == [("coil", 0, True), ("coil", 0, False)]


def test_on_and_off_reach_a_breaker_as_one_close_and_one_trip_from_any_master(site, plc, keep):
    b, scada = site.nodes[1], keep(Dnp3Master(site.hosts)).wait_until_started()
    grid, codes = keep(Iec104Master(site.hosts)).wait_until_started(), dnp3.TripCloseCode
    for coil, command in [
        (1, lambda: grid.operate(3002, True)),
        (2, lambda: grid.operate(3002, False)),
        (1, lambda: scada.operate(1, crob("PULSE_ON", codes.CLOSE)) == "SUCCESS"),
        (2, lambda: scada.operate(1, crob("PULSE_ON", codes.TRIP)) == "SUCCESS"),
        (2, lambda: scada.operate(1, latch(False)) == "SUCCESS"),
    ]:
        plc.writes.clear()
        assert command()
        until(lambda: len(plc.writes) == 2, "the pulse")
        run(b, "operate", "breaker", "--clear")
        assert plc.writes == [("coil", coil, True), ("coil", coil, False)]
        assert plc.write_times[-1] - plc.write_times[-2] >= 0.25
    assert scada.operate(1, crob("PULSE_ON")) == "NOT_SUPPORTED"
    assert "command breaker off" in refusal(b, "operate", "breaker_trip", "on")
    plc.set("coil", 1, 1)
    b.wait_for("breaker", value=True)
    run(b, "operate", "breaker", "off", "--pulse", "1h")
    assert "a pulse is under way" in refusal(b, "operate", "breaker", "on")
    assert plc.writes[2:] == [("coil", 1, False), ("coil", 2, True)]


def test_fifteen_thousand_processed_points_keep_forty_thousand_events(new_site, keep):
    rows = "".join(f"p{at},analog,10,1ms,{at}\n" for at in range(15_000))
    site = new_site("name,kind,high1,clear_delay,scada\n" + rows, scada={"unsolicited": True}).start()
    a, b = site.nodes
    for value, count in [(1, 15_000), (20, 15_000), (5, 10_000)]:
        b.post([{"name": f"p{at}", "value": value} for at in range(count)])
    until(lambda: b.waiting("scada") == 40_000, "the delays to run out")
    a.kill()
    scada = keep(Dnp3Master([b.host]))
    until(lambda: b.waiting("scada") == 0, "the master to have them all")
    assert (scada.values(("Analog", 0)), scada.values(("Analog", 14_999))) == ([1, 20, 5], [1, 20])
