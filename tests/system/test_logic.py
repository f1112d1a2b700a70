"""Logic on real nodes: takeovers, restarts, changes, faults, and the engineer's commands."""

import json
import random
import time
from pathlib import Path

import pytest

from rig.dnp3_master import Dnp3Master
from rig.plc import Plc
from rig.site import tandem
from rig.wait import seconds_between, until

EXAMPLE = Path(__file__).parents[2] / "cluster-config/examples/pump-station"
# How far the clocks of two nodes may be apart.
CLOCK_SLACK = 0.05
POINTS = """name,kind,device,address,exclusive,high1,scada
meter,counter,plc,input:0,,,
steady,binary-output,plc,coil:0,yes,,
fired,binary-output,plc,coil:1,,,
go,binary,,,,,0
done,binary,,,,,1
armed,binary
scans,counter,,,,,0
judged,counter,,,,4000000000,
level,analog,,,,,0
""" + "".join(f"volume[{n}],analog\nended[{n}],analog\nmillis[{n}],counter\n" for n in (1, 2, 3))
PLANT = """PROGRAM main
VAR_EXTERNAL
    meter, scans, judged : UDINT; steady, fired, go, armed, done : BOOL;
    volume : ARRAY[1..3] OF T_SPx70_REAL; ended : ARRAY[1..3] OF T_SPx70_DINT; millis : ARRAY[1..3] OF T_SPx70_UDINT;
END_VAR
VAR delay : TON; flow : FLOW_3Periods; count, firings, starts, takeovers : UDINT; edge : R_TRIG; hold : SR; END_VAR
hold(S1 := %S0, Q1 => steady);
armed := go;
delay(IN := go, PT := T#10s, Q => done);
edge(CLK := done);
IF edge.Q THEN fired := TRUE; firings := firings + 1; END_IF;
flow(enable := TRUE, accumulate := TRUE, inputCounter := meter, k := 1, periodSelect := 1,
    volumeLog := volume, endTimeLog := ended, accumMsLog := millis);
count := count + 1;
scans := count;
judged := judged + 1;
starts := starts + TO_UDINT(%S13);
takeovers := takeovers + TO_UDINT(%TAKEOVER);
END_PROGRAM"""
COUNTING = """PROGRAM main
VAR RETAIN kept : DINT; END_VAR
VAR plain : DINT := 100; add : BOOL; END_VAR
IF add THEN kept := kept + 1; plain := plain + 1; add := FALSE; END_IF;
END_PROGRAM"""


def logic(node, *arguments):
    result = node.cli("logic", *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout


def state(node, task="main"):
    return until(node.status, "the status")["tasks"][f"task.{task}"]


def values(node, point):
    return node.get(f"events?point={point}&limit=10000")["events"][::-1]


@pytest.mark.parametrize("nodes", ["ab", "abw"])
def test_ten_kills_change_nothing_for_a_timer_a_total_a_count_or_an_output(new_site, keep, nodes):
    site = new_site(POINTS, nodes=nodes, plc={}, scada={"unsolicited": True}).add_task("main", PLANT)
    plc, chance = keep(Plc(site.plc_host)), random.Random(1)
    site.start().nodes[0].wait_for("steady", value=True)
    master = keep(Dnp3Master(site.hosts)).wait_until_started()
    site.nodes[0].set(go=True)
    began = time.monotonic()
    for _ in range(10):
        owner = site.owner("task.main")
        scans = int(owner.variables()["count"])
        until(lambda: int(owner.variables()["count"]) > scans, "a scan")
        plc.set("input", 0, plc.cells["input"][0] + chance.randrange(1, 1000))
        time.sleep(chance.random() * 0.05)
        owner.kill()
        site.owner("task.main")
        owner.start()
        site.wait_until_ready()
    node = site.owner("task.main")
    node.wait_for("fired", value=True)
    node.wait_for("volume[1]", value=plc.cells["input"][0])

    assert plc.writes == [("coil", 0, True), ("coil", 1, True)]
    assert plc.write_times[1] - began > 9.9
    (_, armed), (_, done) = values(node, "armed"), values(node, "done")
    # However late the host runs a scan, it is the first after ten seconds that fires.
    scans = [seconds_between(armed["time"], scan["time"]) for scan in values(node, "scans")]
    fired = seconds_between(armed["time"], done["time"])
    assert max(scan for scan in scans if scan < fired) - CLOCK_SLACK < 10 < fired + CLOCK_SLACK
    logic(node, "stop", "main")
    final = node.variables()
    assert [final[name] for name in ("firings", "starts", "takeovers", "judged")] == ["1", "1", "10", final["count"]]
    told = lambda: [report.value for report in master.reports if report.is_event and report.point == ("Counter", 0)]
    until(lambda: int(final["count"]) in told(), "the last count")
    assert list(dict.fromkeys(told())) == list(range(1, int(final["count"]) + 1))


def test_retained_variables_outlast_everything_and_the_others_only_a_takeover(new_site):
    site = new_site("name,kind").add_task("main", COUNTING, save="300ms").start()
    a, b = site.nodes

    def add(node, expected):
        logic(node, "write", "main", "add", "TRUE")
        until(lambda: node.variables()["add"] == "FALSE", "the scan")
        assert [node.variables()[name] for name in ("kept", "plain")] == expected

    add(b, ["1", "101"])
    a.kill()
    site.owner("task.main")
    add(b, ["2", "102"])
    assert b.stop() == 0
    site.start()
    add(a, ["3", "101"])
    time.sleep(1)
    site.close()
    site.start()
    add(a, ["4", "101"])
    assert a.cli("restart", "task.main").returncode == 0
    add(a, ["5", "101"])
    logic(b, "restart", "main", "--cold")
    add(a, ["1", "101"])


@pytest.mark.parametrize("nodes", ["a", "ab"])
def test_what_only_logic_sees_spares_the_disk_and_still_reaches_the_standby(new_site, nodes):
    text = "PROGRAM main VAR n : DINT; END_VAR n := n + 1; END_PROGRAM"
    site = new_site("name,kind", nodes=nodes).add_task("main", text, period="5ms", save="1h").start()
    writes = lambda: [node.metric("disk_write_seconds_count") for node in site.nodes]
    count = lambda node: int(node.variables()["n"])
    until(lambda: count(site.nodes[0]) > 100, "the start to be over")
    before = writes()
    seen = until(lambda: (n := count(site.nodes[0])) > 400 and n, "more scans")
    assert writes() == before and min(before) > 0
    if nodes == "ab":
        until(lambda: count(site.nodes[0]) > seen + 20, "those to be committed")
        site.nodes[0].kill()
        assert count(site.owner("task.main")) > seen


def test_a_change_on_line_keeps_variables_by_name_and_a_bad_one_is_refused(new_site):
    site = new_site("name,kind").add_task("main", COUNTING).start()
    a, b = site.nodes
    logic(a, "write", "main", "plain", "-7")
    logic(a, "force", "main", "kept", "3")
    site.files["main.st"] = COUNTING.replace("plain + 1", "plain + TRUE")
    refused = site.apply()
    assert refused.returncode == 1 and "main.st:4: error" in refused.stderr
    site.files["main.st"] = COUNTING.replace("VAR plain", "VAR new : TIME := T#1s; plain")
    assert "~ file main.st checksum" in site.apply(through=b).stdout
    site.wait_until_ready()
    assert a.cli("switchover", "task.main", "--to", "b").returncode == 0
    assert a.variables() == {"kept": "3", "new": "T#1s", "plain": "-7", "add": "FALSE"}
    assert "task-forced" in b.alarms() and "forced" in logic(a, "show", "main", "kept")


def test_a_fault_touches_its_own_task_alone(new_site, keep):
    site = new_site(POINTS + "up,binary,system,task.spin.running\n", plc={})
    plc = keep(Plc(site.plc_host))
    text = "PROGRAM spin VAR_EXTERNAL go, steady : BOOL; END_VAR steady := TRUE; WHILE go DO END_WHILE END_PROGRAM"
    site.add_task("spin", text, watchdog="1s", on_stop="reset", priority=0)
    site.add_task(
        "main",
        """PROGRAM main VAR_EXTERNAL scans : UDINT; level : REAL; END_VAR
        VAR list : ARRAY[1..2] OF INT; i, q : INT; END_VAR
        scans := scans + 1; level := list[i + 3]; q := -5 / i; END_PROGRAM""",
    )
    a, b = site.start().nodes
    b.wait_for("steady", value=True)
    assert b.operate("steady", 0)[0] == 409
    scans = b.point("scans")["value"]
    b.set(go=True)
    b.wait_for("up", value=False)
    b.wait_for("steady", value=False)
    assert state(b, "spin")["fault"].endswith("the scan does not end") and b.point("scans")["value"] > scans
    assert (state(b)["state"], state(b)["fault"]) == ("running", "main.st:3:45: an index is out of range")
    assert (a.variables()["q"], b.point("level")["value"]) == ("-32767", 0)
    assert {"task-halted", "task-fault"} <= b.alarms() and a.history("takeover") == b.history("takeover") == []

    a.kill()
    site.owner("task.spin").set(go=False)
    assert b.cli("logic", "run", "spin").returncode == 1 and state(b, "spin")["state"] == "halted"
    logic(b, "restart", "spin")
    b.wait_for("up", value=True)
    until(lambda: plc.writes == [("coil", 0, value) for value in (True, False, True)], "the output")


def test_a_slow_scan_is_counted_and_a_stopped_task_is_stepped(new_site):
    text = """PROGRAM main VAR_EXTERNAL level : REAL; END_VAR VAR n, i, work : DINT; END_VAR
    n := n + 1; level := TO_REAL(n); FOR i := 1 TO work DO END_FOR; work := 0; END_PROGRAM"""
    a, b = new_site(POINTS, plc={}).add_task("main", text, period="1ms").start().nodes
    logic(b, "stop", "main")
    b.wait_for("level", flags=["stale"])
    count, overruns = int(a.variables()["n"]), state(a)["overruns"]
    logic(b, "write", "main", "work", "5000000")
    logic(b, "step", "main")
    assert (a.variables()["n"], state(a)["overruns"], a.point("level")["value"]) == (
        str(count + 1),
        overruns + 1,
        count + 1,
    )
    assert "stopped" in logic(b, "status") and "task-stopped" in a.alarms()
    assert b.history("operator")[0]["detail"] == "task.main is stopped"
    for wrong, why in [
        (("write", "main", "level", 1), "is a point"),
        (("stop", "other"), "no task"),
        (("release", "main", "n"), "not forced"),
    ]:
        assert why in b.cli("logic", *wrong).stderr
    logic(b, "run", "main")
    until(lambda: b.point("level")["value"] > count + 10, "it to go on")


def test_blocks_pulse_an_output_make_an_event_set_a_limit_and_log_from_another_node(new_site, keep):
    text = """PROGRAM main VAR_EXTERNAL go : BOOL; steady : T_SPx70_BOOL; level : T_SPx70_ADV_ANALOG; END_VAR
    VAR crob : Device_CROB; event : Device_CreateEvent; log : DLOG_F; END_VAR
    crob(go, steady.OBJ_ID, T#30ms, T#30ms, 2, CROB_Func_DirOp, CROB_Ctrl_PulseOn);
    event(go, level.OBJ_ID, 99, 6, 1700000000, 5);
    IF go THEN level.H1_LIMIT := 2; END_IF;
    log(enable := TRUE, logNow := go, fileName := 'well', fileMaxRecords := 10, fileQuantity := 2,
        obj_id1 := level.OBJ_ID);
    END_PROGRAM"""
    site = new_site(POINTS, plc={}, scada={"unsolicited": True}).add_task("main", text, nodes=["b", "a"])
    plc = keep(Plc(site.plc_host))
    a, b = site.start().nodes
    master = keep(Dnp3Master(site.hosts)).wait_until_started()
    a.set(level=2.5, go=True)
    until(lambda: a.variables()["crob.CONF"] == "TRUE", "the pulses")
    assert (a.variables()["crob.STATUS"], [write[2] for write in plc.writes]) == ("0", [True, False] * 2)
    assert [(entry["by"], entry["state"]) for entry in a.history("command")] == [("task.main", "accepted")]
    a.wait_for("level", value=2.5, alerts=["high1"])
    until(lambda: any(report.value == 99 and report.is_event for report in master.reports), "the event")
    assert any(event["time"] == "2023-11-14T22:13:20.005Z" for event in values(a, "level"))

    b.kill()
    site.owner("task.main").set(go=False)
    until(lambda: a.variables()["crob.CONF"] == "FALSE", "the request to end")
    a.set(go=True)
    for file in (b.data / "dlog/well/well_1.csv", a.data / "dlog/well/well_2.csv"):
        assert until(lambda: file.exists() and file.read_text(), "the row").endswith(",2.5,,,,,,,\n")


def test_writes_to_a_slow_device_take_turns_and_a_ramp_never_goes_back(new_site, keep):
    rows = "".join(f"target[{n}],analog-output,plc,holding:{n}\n" for n in range(1, 41))
    text = """PROGRAM main VAR_EXTERNAL target : ARRAY[1..40] OF INT; trip : BOOL; END_VAR VAR n, i : INT; END_VAR
    n := n + 1; trip := n > 5; FOR i := 1 TO 40 DO target[i] := target[i] + 1; END_FOR; END_PROGRAM"""
    site = new_site(f"name,kind,device,address\n{rows}trip,binary-output,plc,coil:0", plc={}).add_task("main", text)
    plc = keep(Plc(site.plc_host))
    plc.quirk = lambda table, address, values: values and 0.005
    a, _ = site.start().nodes
    until(lambda: plc.cells["coil"][0] and plc.cells["holding"][40] > 50, "the last outputs to have their turns")
    logic(a, "stop", "main")
    until(lambda: plc.cells["holding"][1:41] == [int(a.variables()["n"])] * 40, "every ramp to be whole")


def test_a_write_is_seen_through_between_scans_and_is_then_not_made_again(new_site, keep):
    rows = "".join(f"out[{n}],binary-output,plc,coil:{n}\n" for n in range(40))
    text = """PROGRAM main VAR_EXTERNAL out : ARRAY[0..39] OF BOOL; END_VAR VAR i : INT; END_VAR
    FOR i := 0 TO 39 DO out[i] := out[i] OR %S0; END_FOR; END_PROGRAM"""
    site = new_site(f"name,kind,device,address\n{rows}", plc={}).add_task("main", text, period="1h")
    plc = keep(Plc(site.plc_host))
    a, b = site.start().nodes
    b.wait_for("out[39]", value=True)
    assert b.operate("out[0]", 0)[0] == 200
    a.kill()
    site.owner("task.main").variables()
    time.sleep(1.5)
    assert (len(plc.writes), plc.writes[-1]) == (41, ("coil", 0, False))


def test_a_write_that_waits_behind_another_outlives_its_node(new_site, keep):
    text = "PROGRAM main VAR_EXTERNAL go, fired : BOOL; END_VAR VAR was : BOOL; END_VAR\n"
    site = new_site(POINTS, plc={"nodes": ["b"], "timeout": "5s"})
    site.add_task("main", f"{text} IF go <> was THEN fired := go; END_IF; was := go; END_PROGRAM")
    plc = keep(Plc(site.plc_host))
    plc.quirk = lambda table, address, values: values and values[0] and 2.0
    a, b = site.start().nodes
    a.set(go=True)
    until(lambda: plc.writes, "the first write")
    a.set(go=False)
    scans = until(lambda: a.variables()["was"] == "FALSE" and a.get("tasks/main")["scans"], "the second edge")
    until(lambda: a.get("tasks/main")["scans"] > scans + 5, "that to be committed")
    a.kill()
    until(lambda: plc.writes == [("coil", 1, True), ("coil", 1, False)], "the output to go off")
    assert b.owns("task.main")


def test_a_result_is_stale_whenever_its_task_does_not_run_and_a_task_that_returns_starts_warm(new_site):
    text = """PROGRAM main VAR_EXTERNAL judged : UDINT; END_VAR VAR warm : BOOL; END_VAR
    judged := judged + 1; warm := warm OR %S1; END_PROGRAM"""
    site = new_site(POINTS, plc={}).add_task("main", text, period="1ms", nodes=["b"]).start()
    a, b = site.nodes
    a.wait_for("judged", quality="good")
    task = site.tables.pop("task.main")
    assert site.apply().returncode == 0
    site.tables["task.main"] = task
    assert site.apply().returncode == 0
    until(lambda: a.variables()["warm"] == "TRUE", "a warm start")
    logic(a, "stop", "main")
    a.wait_for("judged", flags=["stale"], value=int(a.variables()["judged"]))
    logic(a, "run", "main")
    a.wait_for("judged", quality="good")
    b.kill()
    a.wait_for("judged", flags=["stale"])
    assert state(a)["state"] == "waiting"


def test_a_program_that_hangs_is_replaced_with_nothing_lost(new_site):
    text = "PROGRAM main VAR n : DINT; END_VAR n := n + 1; WHILE n = 20 DO END_WHILE END_PROGRAM"
    site = new_site("name,kind", nodes="a").add_task("main", text, watchdog="60s", save="1h").start()
    (node,) = site.nodes
    until(lambda: "long scan" in node.cli("logic", "show", "main").stderr, "it to hang")
    site.files["main.st"] = "PROGRAM main VAR n : DINT; END_VAR END_PROGRAM"
    assert site.apply().returncode == 0
    assert node.variables()["n"] == "19"


def test_a_program_is_checked_and_tested_with_no_node(tmp_path):
    passed = tandem("logic", "test", EXAMPLE, EXAMPLE / "test.csv")
    assert (passed.returncode, passed.stdout) == (0, "17 expectations met in 271 scans\n")
    program, table = tmp_path / "a.st", tmp_path / "a.csv"
    program.write_text(
        "PROGRAM a VAR_EXTERNAL on, late : BOOL; END_VAR VAR t : TON; END_VAR "
        "t(IN := on, PT := T#1h, Q => late); END_PROGRAM"
    )
    table.write_text("time;on;expect late;expect t.ET\r\n0s;TRUE\r\n59m;;off;T#59m\r\n1h;;off\r\n")
    failed = tandem("logic", "test", program, table, "--period", "1s")
    assert (failed.returncode, failed.stdout.splitlines()[0]) == (1, f"{table}:4: late is TRUE, not off")
    assert "2 external variables" in tandem("logic", "check", program).stdout
    for text, error in [
        ("PROGRAM a VAR x : INT; END_VAR\n  x := 1.5; END_PROGRAM", "a.st:2:8: error"),
        (f"PROGRAM a VAR x : INT; END_VAR x := {'(' * 100_000}; END_PROGRAM", "nested"),
        ("PROGRAM a VAR x : ARRAY[0..2000000000] OF INT; END_VAR END_PROGRAM", "limit"),
        ("FUNCTION f : INT f := g(); END_FUNCTION FUNCTION g : INT g := f(); END_FUNCTION", "recursion is not allowed"),
    ]:
        program.write_text(text)
        checked = tandem("logic", "check", program)
        assert checked.returncode == 1 and error in checked.stdout
        assert not json.loads(tandem("logic", "check", program, "--json").stdout)["ok"]
