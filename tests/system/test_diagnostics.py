"""What an engineer can find out, and do, from the command line."""

import contextlib
import csv
import io
import json
import socket
import subprocess
import tarfile
import time

import pytest

from rig import station
from rig.dnp3_master import Dnp3Master, latch
from rig.iec104_master import Iec104Master
from rig.plc import Plc
from rig.site import DNP3, TANDEM, tandem
from rig.wait import PATIENCE, until

pytestmark = pytest.mark.light

RESTART, OVERFLOW = 0x0080, 0x0800


@pytest.fixture
def plant(new_site, keep):
    def start(more="", env=None, **settings):
        site = new_site(station.POINTS + more, **{"plc": {}, "scada": {"unsolicited": True}} | settings)
        return site, station.start(site, keep, env)

    return start


def report(node, *arguments):
    result = node.cli(*arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


class Trace:
    def __init__(self, node, port, *options):
        self.pcap, self.output = (node.site.folder / f"{port}.{ending}" for ending in ("pcap", "txt"))
        with open(self.output, "w") as output:
            command = [TANDEM, "trace", port, "--pcap", self.pcap, "--api", node.api, *options]
            self.process = subprocess.Popen(command, stdout=output)
        self.wait_for("tracing")

    def wait_for(self, *parts):
        until(lambda: any(all(part in line for part in parts) for line in self.output.read_text().splitlines()), parts)

    def close(self):
        self.process.terminate()
        self.process.wait(PATIENCE)

    def fields(self, condition, field):
        """What tshark makes of the file, with no hint at all."""
        self.close()
        command = ["tshark", "-r", self.pcap, "-o", "tcp.check_checksum:TRUE", "-Y", condition, "-Tfields", "-e", field]
        return (
            subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
            .stdout.replace(",", " ")
            .split()
        )


def test_a_trace_follows_a_port_across_nodes_and_tshark_decodes_its_pcap(plant, keep):
    site, plc = plant(nodes="abw")
    a, b, w = site.nodes
    field, dnp, iec = keep(Trace(w, "field", "--bytes")), keep(Trace(b, "dnp")), keep(Trace(w, "route.grid"))
    scada, grid = keep(Dnp3Master(site.hosts)).wait_until_started(), keep(Iec104Master(site.hosts)).wait_until_started()
    assert scada.operate(0, latch(True)) == "SUCCESS"
    for node, level in [(a, 321), (b, 654)]:
        a.cli("switchover", "--to", node.name).check_returncode()
        plc.set("holding", 0, level)
        field.wait_for(f"  {node.name}  ", f"+++>  registers {level} 0")
        dnp.wait_for(f"  {node.name}  ", f"<+++    0: {level} ONLINE")
        iec.wait_for(f"  {node.name}  ", f"<+++  IOA 1001: {level} at 20")
    assert grid.shows(1001, 654)
    field.wait_for("<===  write coil: 0 to on")
    field.wait_for("<...", "01 05 00 00 ff 00")
    dnp.wait_for("===>  direct operate")
    iec.wait_for("--->  U, STARTDT act")

    assert {"321", "654"} <= set(field.fields("modbus", "modbus.regval_uint16"))
    assert {"321", "654"} <= set(dnp.fields("dnp3", "dnp3.al.ana.float"))
    assert {"321", "654"} <= set(iec.fields("iec60870_asdu", "iec60870_asdu.float"))
    for trace in field, dnp, iec:
        assert trace.fields("_ws.malformed || _ws.expert.severity >= warning", "frame.number") == []
    assert "there are: dnp, field, iec" in a.cli("trace", "feild").stderr
    assert a.cli("trace", "field", "--for", "200ms", "--layers", "link").stdout.count("===") == 0


def test_events_are_found_by_point_and_time_whichever_node_has_them(plant):
    site, _ = plant('=cmd(),analog,,,@x,"a, ""b"""\n')
    a, b = site.nodes

    def post(node, minutes):
        node.post(
            [{"name": "=cmd()", "value": -minute, "time": f"2020-01-01T10:{minute:02}:00Z"} for minute in minutes]
        )

    post(a, range(1, 5))
    b.stop()
    post(a, range(5, 8))
    a.kill()
    b.start()
    until(b.is_ready, "b to run alone")
    post(b, range(8, 10))
    assert "node a could not be searched" in b.cli("events").stderr
    a.start()
    site.wait_until_ready()

    def values(*options):
        return [-event["value"] for event in report(b, "events", *options)]

    assert values("CMD") == values("--point", "=cmd()") == list(range(1, 10))
    assert values("cmd", "--limit", "2") == [8, 9]
    assert values("--from", "2020-01-01T10:03Z", "--to", "2020-01-01 10:06") == [3, 4, 5, 6]
    assert values("cmd", "--since", "7d") == []
    pages, place = [], ""
    while place is not None:
        page = a.get(f"events?filter=cmd&limit=4{place and '&before=' + place}")
        pages, place = [*pages, [-event["value"] for event in page["events"]]], page["next"]
    assert pages == [[9, 8, 7, 6], [5, 4, 3, 2], [1]]

    text = b.cli("events", "cmd", "--csv").stdout
    assert text == a.fetch("/api/v1/events.csv?filter=cmd").decode()
    expected = {
        "time": "2020-01-01T10:01:00Z",
        "name": "'=cmd()",
        "value": "-1.0",
        "units": "'@x",
        "description": 'a, "b"',
    }
    assert expected.items() <= next(csv.DictReader(io.StringIO(text))).items()
    for options, cause in [(["--point", "levle"], "did you mean"), (["nothing"], "no point"), (["--from", "x"], "15m")]:
        assert cause in a.cli("events", *options).stderr


def test_an_event_that_has_been_seen_is_found_at_once(new_site, keep):
    site = new_site("name,kind,device,address\nx,analog,plc,input:0\n", plc={})
    plc, a = keep(Plc(site.plc_host)), site.start().nodes[0]
    for value in range(1, 6):
        plc.set("input", 0, value)
        a.wait_for("x", value=value)
        assert a.get("events?point=x&limit=1")["events"][0]["value"] == value


def test_past_events_keep_to_their_room(new_site):
    site = new_site("name,kind\nx,analog\n", nodes="a")
    site.tables["history"] = {"size": "1MB"}
    site.write()
    (a,) = site.start().nodes
    for start in range(1, 150_000, 1000):
        a.post([{"name": "x", "value": value} for value in range(start, start + 1000)])
    assert sum(file.stat().st_size for file in (a.data / "history/events").iterdir()) < 1_150_000
    values = [event["value"] for event in report(a, "events", "--since", "1h")]
    assert len(values) > 20_000 and values == list(range(150_001 - len(values), 150_001))


def test_the_history_says_who_commanded_and_why_nodes_changed(plant, keep):
    site, _ = plant()
    a, b = site.nodes
    time.sleep(2)  # Alarms of the whole site are noted only after a start.
    assert keep(Dnp3Master(site.hosts)).wait_until_started().operate(0, latch(True)) == "SUCCESS"
    assert a.operate("limit", -1)[0] == 400
    until(
        lambda: (path := b.data / "history/command/0000000000").exists() and b"refused" in path.read_bytes(),
        "b to be told",
    )
    a.kill()
    until(lambda: b.history("takeover"), "the takeover")
    commands = [(e["subject"], e["value"], e["state"], e["by"].split()[0]) for e in b.history("command")]
    assert commands == [("run", 1, "accepted", "route.scada"), ("limit", -1, "refused", "api")]
    assert [entry["state"] for entry in report(b, "history", "command", "--about", "n")] == ["accepted", "refused"]
    assert "run to 1" in b.cli("history", "command", "--about", "RUN").stdout
    down = next(alarm for alarm in report(b, "alarms") if alarm["name"] == "node-down")
    time.sleep(0.3)
    assert down in report(b, "alarms"), "it keeps its time"

    a.start()
    site.wait_until_ready()
    assert b.stop() == 0
    b.start()
    site.wait_until_ready()
    assert "starts again" in b.cli("restart", "node.a").stdout
    until(lambda: len(b.history("restart")) == 5 and a.is_ready(), "a to be back")
    restarts = [(entry["node"], entry["state"]) for entry in b.history("restart")]
    assert restarts[2:] == [("a", "crashed"), ("b", "stopped"), ("a", "restarted")]
    until(lambda: len(a.history("takeover")) >= 3, "the last takeover")
    takeovers = [(entry["node"], entry["state"]) for entry in a.history("takeover")]
    assert takeovers == [("b", "failover"), ("a", "handover"), ("b", "handover")]
    assert [entry["subject"] for entry in a.history("operator")] == ["restart"]

    def comings_and_goings():
        since = [entry for entry in a.history("alarm") if entry["time"] >= b.history("command")[0]["time"]]
        return [entry["state"] for entry in since if entry["detail"] == "node a is down"]

    until(lambda: comings_and_goings()[:2] == ["raised", "cleared"], "the alarm's history")
    until(lambda: (b.status()["nodes"]["a"]["vitals"] or {}).get("starts") == 3, "the count of starts")


def test_an_order_is_recorded_if_its_giver_hangs_up_and_its_alarm_is_cleared_after_a_crash(plant):
    site, plc = plant(plc={"timeout": "5s"})
    a, b = site.nodes
    plc.quirk = lambda table, address, values: values and 1.0
    with contextlib.closing(a.connect()) as command, contextlib.closing(b.connect()) as order:
        command.request("POST", "/api/v1/commands", json.dumps({"name": "limit", "value": 1}))
        until(lambda: plc.writes, "a command that holds the handover up")
        order.request("POST", "/api/v1/switchover", json.dumps({"drain": "a"}))
        until(lambda: "drained" in b.alarms(), "the order to take effect")
    until(lambda: [entry["state"] for entry in b.history("operator")] == ["done"], "the order in the history")
    until(lambda: [entry["state"] for entry in b.history("command")] == ["accepted"], "the command in the history")
    a.kill()
    a.start()

    def states():
        return [entry["state"] for entry in b.history("alarm") if entry["subject"] == "drained"]

    until(lambda: states() == ["raised", "cleared"], "the end of the alarm")


def test_a_master_sees_the_health_of_the_pair(plant, keep):
    names = ["binary,system,node.a.up,,,2", "binary,system,site.redundant,,,3", "binary,system,device.plc.link,,,4"]
    names += [
        "analog,system,route.scada.owner,,,1",
        "analog,system,route.grid.waiting,,,2",
        "analog,system,node.a.memory,,,3",
    ]
    site, plc = plant("".join(f"s{number},{row}\n" for number, row in enumerate(names)))
    a, b = site.nodes
    scada = keep(Dnp3Master(site.hosts))
    until(lambda: all(scada.shows(("Binary", index), True) for index in (2, 3, 4)), "a healthy pair")
    until(lambda: scada.shows(("Analog", 1), 1) and scada.shows(("Analog", 2), a.waiting("grid")), "the numbers")
    assert "system data" in a.cli("set", "s0", "off").stderr
    a.kill()
    until(lambda: scada.shows(("Binary", 2), False) and scada.shows(("Binary", 3), False), "the loss of node a")
    until(lambda: scada.shows(("Analog", 1), 2) and scada.shows(("Binary", 4), True), "the new owner")
    b.wait_for("s5", quality="bad")
    plc.stop()
    until(lambda: scada.shows(("Binary", 4), False), "the loss of the device")
    data = {item["name"]: item["value"] for item in report(b, "system")}
    assert (data["node.a.up"], data["node.a.memory"]) == (False, None) and abs(data["clock.seconds"] - time.time()) < 5


def test_counters_tell_of_trouble_and_can_be_zeroed(plant):
    site, plc = plant(plc={"timeout": "100ms"})
    a, b = site.nodes
    plc.quirk = lambda table, address, values: 0.3
    with socket.create_connection((a.host, DNP3)) as noisy:
        noisy.sendall(b"no DNP3 at all")
        until(lambda: b.link("route.scada")["counters"]["bad_frames"] == 1, "the noise to be counted")
    until(lambda: b.link("device.plc")["counters"]["timeouts"], "the silence to be counted")
    assert b.link("route.scada")["counters"]["bytes_in"] == 14
    b.cli("reset-counters", "route.scada").check_returncode()
    until(lambda: not any(a.link("route.scada")["counters"].values()), "the owner to follow")
    assert a.link("device.plc")["counters"]["timeouts"]


def test_a_route_can_be_restarted_and_its_events_cleared(plant, keep):
    site, _ = plant(scada={"unsolicited": True, "buffer": 100})
    a, b = site.nodes
    a.post([{"name": "breaker", "value": number % 2} for number in range(80)])
    until(lambda: "backlog" in b.alarms(), "the warning of a full buffer")
    assert b.cli("clear-events", "route.scada").returncode == 2
    assert "82 events" in b.cli("clear-events", "route.scada", "--lose-them").stdout
    assert (b.waiting("scada"), b.waiting("grid")) == (0, 82)
    scada = keep(Dnp3Master(site.hosts)).wait_until_started()
    until(lambda: scada.values(("Binary", 1)) == [True], "the current value")
    assert scada.first_indications[0] & OVERFLOW

    actors = {actor["name"]: actor for actor in report(b, "actors")["nodes"]["a"]}
    (session,) = [actor for actor in actors.values() if actor["parent"] == "port.dnp"]
    assert session["state"] == "running" and session["turns"] > 0
    assert f"└─ {session['name'].split()[1]}" in b.cli("actors").stdout
    until(lambda: not scada.indications[-1] & RESTART, "the master to clear the restart")
    b.cli("restart", "route.scada").check_returncode()
    until(lambda: scada.first_indications[-1] & RESTART and scada.first_indications[1:], "the restart")
    assert "cannot listen" not in a.log and "no duty" in b.cli("restart", "scada").stderr


def test_a_stuck_actor_is_named_its_duty_moves_and_its_node_starts_again(plant):
    site, plc = plant(cluster={"failover": "2s"}, plc={"retries": 10, "poll": "1s"})
    a, b = site.nodes
    hang = ["-e", "trace=connect", "-e", "inject=connect:delay_enter=100s"]
    with subprocess.Popen(
        ["strace", "-f", "-o", "/dev/null", *hang, "-p", str(a.process.pid)], stderr=subprocess.PIPE
    ) as strace:
        try:
            assert b"attached" in strace.stderr.readline()
            plc.stop()
            plc.start()
            until(lambda: "stuck" in b.alarms(), "the alarm")
            assert [actor["name"] for actor in b.get("actors")["nodes"]["a"] if actor["state"] == "stuck"] == [
                "device.plc"
            ]
            until(lambda: b.owns("device.plc"), "the duty to move")
            assert b.status()["owners"]["route.scada"] == "a"
            b.wait_for("level", quality="good")
            assert ["stale"] in [event["flags"] for event in b.get("events?point=level")["events"]]
            until(lambda: "still stuck" in a.log, "the node to give up", patience=40)
        finally:
            strace.kill()
    until(lambda: b.history("restart")[-1]["detail"] == "device.plc was stuck for 30 s", "the restart")
    site.wait_until_ready()


def test_a_support_bundle_has_every_node_and_no_secret(new_site, keep):
    site = new_site(station.POINTS.replace("grid", "grid,#notes").replace("2002", "2002,hunter2"), plc={})
    keep(Plc(site.plc_host))
    with open(site.folder / "site.toml", "a") as settings:
        settings.write("# the password is hunter2\n")
    site.start(
        {"OTEL_EXPORTER_OTLP_ENDPOINT": f"http://{site.plc_host}:9", "OTEL_EXPORTER_OTLP_HEADERS": "key=hunter2"}
    )
    b, path = site.nodes[1], site.folder / "support.tar.gz"
    until(lambda: "telemetry" in b.alarms(), "the collector to be missed")
    b.cli("support", path).check_returncode()
    with tarfile.open(path) as bundle:
        files = {member.name.split("/", 1)[1]: bundle.extractfile(member).read().decode() for member in bundle}
    assert all(f"node {node} of site test has started" in files[f"nodes/{node}/log.txt"] for node in "ab")
    assert (
        "address = `holding:0`" in files["site.txt"] and len(json.loads(files["history/restart.json"])["entries"]) == 2
    )
    assert [name for name, text in files.items() if "hunter2" in text] == []
    assert "exists" in b.cli("support", path).stderr


def test_a_log_that_nobody_reads_holds_nothing_up(new_site):
    site = new_site("name,kind\n" + "x" * 120 + ",analog-output\n", nodes="a")
    (a,) = site.nodes
    a.process = subprocess.Popen(
        [TANDEM, "run", site.folder, "--until-input-closes"], stdin=subprocess.PIPE, stderr=subprocess.PIPE
    )
    site.wait_until_ready()
    assert all(a.operate("x" * 120, value)[0] == 200 for value in range(2600))
    assert any(b"were not read in time" in line for line in a.process.stderr)


def test_bash_completes_commands():
    script = (
        tandem("completions", "bash").stdout
        + 'COMP_WORDS=(tandem swi); COMP_CWORD=1; _tandem tandem swi tandem; echo "$COMPREPLY"'
    )
    assert (
        subprocess.run(["bash"], input=script, capture_output=True, text=True, timeout=PATIENCE).stdout
        == "switchover\n"
    )
