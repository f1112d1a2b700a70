"""Traces, metrics and logs, as a collector decodes them."""

import contextlib
import json
import re
import subprocess
import time
from pathlib import Path

import pytest

from rig import station
from rig.collector import Collector, attributes
from rig.dnp3_master import Dnp3Master, latch
from rig.iec104_master import Iec104Master
from rig.wait import until

MONITORING = Path(__file__).parents[2] / "ops/monitoring"
TRACE, CALLER = "4bf92f3577b34da6a3ce929d0e0e4736", "00f067aa0ba902b7"


@pytest.fixture
def traced(new_site, keep):
    def start(points=station.POINTS, is_frozen=False, **telemetry):
        site = new_site(points, plc={"timeout": "5s"}, scada={"unsolicited": True})
        collector = keep(Collector(site.plc_host))
        site.tables["telemetry"] = {"otlp": collector.url} | telemetry
        return site, collector if is_frozen else collector.serve(), station.start(site, keep)

    return start


def traceparent(flags):
    return {"traceparent": f"00-{TRACE}-{CALLER}-{flags}"}


def test_an_event_is_one_trace_through_a_kill_and_a_restart_to_each_master(traced, keep):
    site, collector, plc = traced(sample=1)
    a, b = site.nodes
    plc.set("holding", 0, 77)
    b.wait_for("level", value=77)
    trace = until(lambda: [e["trace"] for e in b.get("events?point=level")["events"] if e["value"] == 77], "it")[0]
    way = {"replicate@b": {}}
    collector.wait_for_tree(trace, {"poll@a device.plc": {"commit@a": way}})
    assert collector.wait_for("commit", trace=trace).attributes == {"events": 1, "points": ["level"]}

    a.set(breaker=True)  # This is answered only when all before it is on the disk.
    a.kill()
    scada = keep(Dnp3Master(site.hosts))
    until(lambda: 77 in scada.values(("Analog", 0)), "the event at the DNP3 master")
    way["deliver@b route.scada"] = {}
    collector.wait_for_tree(trace, {"poll@a device.plc": {"commit@a": way}})

    # Node a has only its disk to go by.
    scada.close()
    b.kill()
    a.start()
    until(lambda: a.owns("route.grid"), "a to run alone")
    grid = keep(Iec104Master([a.host]))
    # The master acknowledges with its next frame.
    until(lambda: grid.values(1001), "the event at the IEC 104 master")
    grid.read_all()
    delivery = collector.wait_for("deliver", trace=trace, duty="route.grid", node="a")
    commit = collector.wait_for("commit", trace=trace)
    assert 77 in grid.values(1001) and delivery.parent == commit.id
    (sent,) = delivery.raw.events
    assert abs(delivery.raw.start_time_unix_nano - commit.raw.start_time_unix_nano) < 0.5e9
    assert commit.raw.end_time_unix_nano < sent.time_unix_nano <= delivery.raw.end_time_unix_nano


def test_a_command_is_one_trace_across_nodes_and_so_is_the_takeover_that_follows(traced, keep):
    site, collector, plc = traced(sample=0)
    a, b = site.nodes
    a.cli("switchover", "route.scada", "--to", "b").check_returncode()
    scada = keep(Dnp3Master(site.hosts)).wait_until_started(b.host)
    assert scada.operate(0, latch(True)) == "SUCCESS"
    command = collector.wait_for("command", point="run", value=1.0, outcome="accepted")
    collector.wait_for_tree(command.trace, {"command@b": {"forward@b": {"write@a device.plc": {}}}})
    assert command.attributes["by"].startswith("route.scada 127.")
    until(lambda: any(log.trace_id.hex() == command.trace for log in collector.logs), "the command's line of the log")

    plc.quirk = lambda table, address, values: values and 3.0
    status = scada.begin(0, latch(False))
    until(lambda: len(plc.writes) == 2, "the device to get the command")
    a.kill()
    assert status.get(timeout=20) != "SUCCESS"
    command = collector.wait_for("command", value=0.0, outcome="unknown")
    collector.wait_for_tree(command.trace, {"command@b": {"forward@b": {}}})
    assert command.raw.status.message == "node a did not report its outcome"

    takeover = collector.wait_for("takeover", cause="failover", peer="a", duties=["device.plc", "route.grid"])
    collector.wait_for_tree(
        takeover.trace, {"takeover@b": {"silence@b": {}, "arbitrate@b": {}, "resume@b device.plc": {}}}
    )
    silence = collector.wait_for("silence").raw
    assert silence.end_time_unix_nano - silence.start_time_unix_nano >= 0.14e9
    assert not collector.find("commit"), "sample = 0"


def test_the_api_goes_on_with_its_callers_trace(traced):
    site, collector, _ = traced(sample=1)
    a, b = site.nodes
    assert a.request("POST", "/api/v1/points", [{"name": "breaker", "value": True}], traceparent("00"))[0] == 200
    assert a.request("POST", "/api/v1/points", [{"name": "breaker", "value": False}], traceparent("01"))[0] == 200
    assert b.request("POST", "/api/v1/commands", {"name": "limit", "value": 5}, traceparent("00"))[0] == 200
    expected = {
        "POST /api/v1/points@a": {"commit@a": {"replicate@b": {}}},
        "command@b": {"forward@b": {"write@a device.plc": {}}},
    }
    collector.wait_for_tree(TRACE, expected, under=CALLER)
    assert [event["trace"] for event in a.get("events?point=breaker")["events"]] == [TRACE, None]


@pytest.mark.parametrize("serve", [Collector.serve, Collector.serve_grpc])
def test_the_standard_variables_are_enough(new_site, keep, serve):
    site = new_site(station.POINTS, plc={})
    collector = serve(keep(Collector(site.plc_host)))
    env = {
        "OTEL_EXPORTER_OTLP_ENDPOINT": collector.url,
        "OTEL_EXPORTER_OTLP_HEADERS": "authorization=Bearer%20key",
        "OTEL_EXPORTER_OTLP_LOGS_COMPRESSION": "gzip",
        "OTEL_METRIC_EXPORT_INTERVAL": "100",
        "OTEL_RESOURCE_ATTRIBUTES": "room=7",
    }
    station.start(site, keep, env)
    collector.wait_for("replicate", node="b")
    until(lambda: any("the link is up" in log.body.string_value for log in collector.logs), "the log")
    assert {"actor.name": "device.plc"} in map(attributes, collector.logs)

    def frames():
        metric = collector.metrics.get(("a", "tandem_link_frames_in_total"))
        return metric and next(p.as_double for p in metric.sum.data_points if attributes(p)["duty"] == "device.plc")

    until(frames, "a counter")
    (spread,) = collector.metrics["a", "tandem_disk_write_seconds"].histogram.data_points
    assert spread.count == sum(spread.bucket_counts) > 0 and len(spread.explicit_bounds) + 1 == len(
        spread.bucket_counts
    )
    assert collector.headers["authorization"] == "Bearer key"
    resource = {"service.name": "tandem", "service.namespace": "test", "room": "7"}
    assert all(resource.items() <= collector.resources[node].items() for node in "ab")
    assert site.nodes[0].alarms() == set()


def test_what_stops_telemetry_is_an_alarm_and_what_waited_is_sent_afterwards(traced):
    site, collector, _ = traced()
    a, b = site.nodes
    collector.status = 503
    assert a.operate("limit", 9)[0] == 200
    until(lambda: any("answers 503" in alarm["message"] for alarm in b.status()["alarms"]), "the alarm")
    collector.status = 200
    collector.wait_for("command", value=9.0)
    until(lambda: "telemetry" not in b.alarms(), "the alarm to clear")

    b.stop()
    until(lambda: any(log.body.string_value == "stopped" for log in collector.logs), "b's last words")
    b.start({"OTEL_EXPORTER_OTLP_PROTOCOL": "smoke"})
    site.wait_until_ready()
    until(lambda: any("OTEL_EXPORTER_OTLP_PROTOCOL" in alarm["message"] for alarm in a.status()["alarms"]), "the alarm")

    del site.tables["telemetry"]
    assert "telemetry.otlp" in site.apply().stdout
    assert a.operate("limit", 10)[0] == 200
    time.sleep(0.6)
    assert not collector.find("command", value=10.0)


def test_with_the_collector_frozen_events_flow_and_memory_stays_flat(traced, keep):
    # Such names make 16 kB of spans for each request.
    names = [f"{number:02}" + "\U0001f6b0" * 126 for number in range(32)]
    site, collector, _ = traced(
        station.POINTS + "".join(f"{name},analog\n" for name in names), is_frozen=True, sample=1
    )
    a, scada = site.nodes[0], keep(Dnp3Master(site.hosts))
    bodies = [
        json.dumps([{"name": name, "value": value} for name in names], ensure_ascii=False).encode() for value in (1, 2)
    ]

    def flood(requests):
        with contextlib.closing(a.connect()) as connection:
            for number in range(requests):
                connection.request("POST", "/api/v1/points", bodies[number % 2])
                assert json.load(connection.getresponse()) == {"committed": 32}
        return int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{a.process.pid}/status").read_text())[1]) / 1000

    before, after = flood(500), flood(2500)
    print(f"{before:.0f} MB, then {after:.0f} MB")
    assert after - before < 15, "40 MB of spans were made meanwhile"
    assert a.metric("telemetry_dropped_total", signal="traces") > 5000
    a.set(breaker=True)
    until(lambda: scada.shows(("Binary", 1), True), "an event at the master")
    collector.serve()
    collector.wait_for("deliver", points=["breaker"])


def promtool(*arguments, text=None):
    result = subprocess.run(["promtool", *arguments], input=text, capture_output=True, timeout=60)
    assert result.returncode == 0, (result.stdout + result.stderr).decode()


def test_metrics_follow_the_site_and_prometheus_accepts_them_and_the_rules(new_site, keep, tmp_path):
    site = new_site(station.POINTS, plc={}, scada={"unsolicited": True})
    station.start(site, keep)
    a, b = site.nodes
    a.set(breaker=True)
    time.sleep(0.3)
    assert (
        b.metric("waiting_events", duty="route.scada") == 3
        and b.metric("oldest_waiting_seconds", duty="route.scada") > 0.25
    )
    assert [node.metric("duty_owned") for node in site.nodes] == [3, 0] and b.metric("link_up") == 1
    keep(Dnp3Master(site.hosts))
    until(lambda: a.metric("event_age_seconds_count") == 3, "the confirmation")
    assert a.metric("event_age_seconds_bucket", le="0.25") == a.metric("waiting_events", duty="route.scada") == 0

    text = a.fetch("/metrics")
    polls = a.metric("link_frames_in_total", duty="device.plc")
    until(lambda: b.metric("link_frames_in_total", duty="device.plc") >= polls, "b to know the counters")
    b.kill()
    until(lambda: a.metric("alarms", alarm="node-down") == 1, "the alarm")
    promtool("check", "metrics", text=text)
    assert b"breaker" not in text

    panels = json.loads((MONITORING / "dashboard.json").read_text())["panels"]
    queries = [target["expr"].replace("$__rate_interval", "1m") for panel in panels for target in panel["targets"]]
    rules = tmp_path / "dashboard.yml"
    rules.write_text(
        json.dumps({"groups": [{"name": "x", "rules": [{"record": "x", "expr": query} for query in queries]}]})
    )
    promtool("check", "rules", "--lint=none", rules, MONITORING / "alerts.yml")
    used = set(re.findall(r"tandem_\w+", rules.read_text() + (MONITORING / "alerts.yml").read_text()))
    assert used - set(re.findall(r"tandem_\w+", (text + a.fetch("/metrics")).decode())) == set()
