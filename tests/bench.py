"""Measures, on this machine, the gaps that masters see, the events and polls of a site, and its logic."""

import argparse
import contextlib
import functools
import itertools
import json
import math
import os
import random
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

from rig import numbered
from rig.collector import Collector
from rig.dnp3_master import Dnp3Master
from rig.farm import FIRST_PORT, Farm
from rig.iec104_master import Iec104Master
from rig.network import FLOATING, SUBNETS, SWITCH, Network
from rig.site import DNP3, Node, Site
from rig.wait import until

FLOOD_POINTS, FLOOD_CLIENTS, BUFFER = 1000, 4, 100_000_000
TELEMETRY_RUNS, SCAN_SECONDS = 15, 60
DEVICES, REGISTERS, POLLS = 500, 100, 120
MASTERS = {"DNP3": Dnp3Master, "IEC 104": Iec104Master}


def longest_silence(reports, since):
    arrivals = [report.message.arrived for report in reports if report.is_event]
    return max(after - before for before, after in itertools.pairwise(arrivals) if after > since)


def report(what, times):
    p50, p99, worst = statistics.median(times), sorted(times)[math.ceil(0.99 * len(times)) - 1], max(times)
    print(f"{what}: p50 {p50:.0f} ms, p99 {p99:.0f} ms, max {worst:.0f} ms ({len(times)} times)", flush=True)


def time_gaps(what, site, masters, source, rounds, strike, mend):
    """Strikes the owner of the routes, which in a cluster is made to be the leader too."""
    gaps, phase = {name: [] for name in masters}, random.Random(1)
    for _ in range(rounds):
        owner = site.owner("route.scada")
        leader = owner.status()["leader"]
        if strike is Node.kill and leader not in (None, owner.name):
            owner.cli("switchover", "--to", leader).check_returncode()
            owner = site.owner("route.scada")
        if "IEC 104" in masters:
            masters["IEC 104"].wait_for_standby(site.other(owner).host)
        for master in masters.values():
            master.reports.clear()
        until(lambda: all(master.reports for master in masters.values()), "events")
        # The gap depends on how long ago the last heartbeat was.
        time.sleep(phase.uniform(0.1, 0.2))
        struck = time.monotonic()
        strike(owner)
        until(lambda: site.other(owner).owns("route.scada"), "the takeover")
        source.wait_for_more(50)
        goal = max(source.acknowledged)
        for name, master in masters.items():
            until(lambda: any(report.value >= goal for report in master.reports[-50:]), "events from the other node")
            gaps[name].append(longest_silence(master.reports, struck) * 1000)
        mend(owner)
        site.wait_until_ready()
    for name, times in gaps.items():
        report(f"{what}, {name}", times)


def gaps(what, strike, mend=lambda node: None, protocols=MASTERS, **settings):
    def measure(folder, keep, options):
        site = keep(Site(folder, numbered.POINT_LIST, scada={"unsolicited": True}, **settings)).start()
        masters = {name: keep(MASTERS[name](site.hosts)) for name in protocols}
        source = keep(numbered.Source(site.holders, seconds=5 * options.rounds))
        time_gaps(what, site, masters, source, options.rounds, strike, mend)

    return measure


def switch_over(node):
    assert node.request("POST", "/api/v1/switchover", {})[0] == 200


def replace(node):
    node.wipe()
    node.start()


def floating(folder, keep, options):
    network = keep(Network())
    site = Site(folder, numbered.POINT_LIST, network=network, cluster={"tiebreak": SWITCH}, scada={"unsolicited": True})
    site.tables["port.dnp"] = {"listen": f"{FLOATING}:{DNP3}", "floating": "plant"}
    site.write()
    keep(site).start()
    masters, rounds = {"DNP3": keep(Dnp3Master([FLOATING]))}, max(1, options.rounds // 5)
    source = keep(numbered.Source(site.nodes, seconds=20 * rounds))

    def plug_in(node):
        network.heal()
        node.stop()
        node.start()

    for what, links in [("all cables", list(SUBNETS)), ("the plant cable", ["plant"])]:
        pull = functools.partial(network.unplug, links=links)
        time_gaps(f"floating address, {what} pulled", site, masters, source, rounds, pull, plug_in)


def busy(folder, keep, options):
    """A pair and a cluster carry events, while two processes for each core spin."""
    sites = [keep(Site(f"{folder}/{nodes}", numbered.POINT_LIST, nodes=nodes)).start() for nodes in ("ab", "abw")]
    seconds = 60 * options.minutes
    sources = [keep(numbered.Source(site.nodes[:1], seconds=seconds, rate=200)) for site in sites]
    spin = [
        sys.executable,
        "-c",
        f"import time\nend = time.monotonic() + {seconds}\nwhile time.monotonic() < end: pass",
    ]
    for spinner in [subprocess.Popen(spin) for _ in range(2 * os.cpu_count())]:
        spinner.wait()
    for site, source in zip(sites, sources, strict=True):
        logs = "".join(node.log for node in site.nodes)
        takeovers, lapses = site.nodes[1].log.count("runs on node b"), logs.count("has let go of every duty")
        what = f"{len(site.nodes)} nodes, {options.minutes} min with busy cores, {len(source.acknowledged):,} events"
        print(f"{what}: {takeovers} duties taken over, {lapses} times a node let go", flush=True)


def events_per_second(folder, keep, options, nodes, telemetry=None):
    points = "name,kind,scada,grid\n" + "".join(f"p{at},analog,{at},{at + 1}\n" for at in range(FLOOD_POINTS))
    site = keep(Site(folder, points, nodes=nodes, scada={"buffer": BUFFER}, grid={"buffer": BUFFER}))
    if telemetry is not None:
        collector = keep(Collector(site.plc_host)).serve()
        site.tables["telemetry"] = {"otlp": collector.url} | telemetry
        site.write()
    site.start()
    began = time.monotonic()

    def flood(client):
        # No two requests in a row carry the same value, so every update is an event.
        values = [2 * client, 2 * client + 1]
        bodies = [json.dumps([{"name": f"p{at}", "value": value} for at in range(FLOOD_POINTS)]) for value in values]
        connection, count = site.nodes[0].connect(), 0
        while time.monotonic() < began + options.seconds:
            connection.request("POST", "/api/v1/points", bodies[count // FLOOD_POINTS % 2])
            count += json.loads(connection.getresponse().read())["committed"]
        return count

    with ThreadPoolExecutor(FLOOD_CLIENTS) as clients:
        events = sum(clients.map(flood, range(FLOOD_CLIENTS)))
    elapsed = time.monotonic() - began
    for node in site.nodes:
        assert node.waiting("scada") == node.waiting("grid") == events, "every node must hold every event"
        assert "only copy" not in node.log.split("runs on node")[-1], "the nodes must have kept up"
    assert telemetry is None or len(collector.find("replicate")) > options.seconds, "events must have been traced"
    return events / elapsed


def throughput(folder, keep, options, nodes):
    print(f"committed by {len(nodes)} nodes: {events_per_second(folder, keep, options, nodes):,.0f} events/s")


def telemetry_cost(_folder, _keep, options):
    """The runs take turns, so that a drift of the machine falls on all alike."""
    settings = {"no telemetry": None, "default sampling": {}, "sample = 1": {"sample": 1}}
    rates = {what: [] for what in settings}
    for _, (what, telemetry) in itertools.product(range(TELEMETRY_RUNS), settings.items()):
        with workplace() as (folder, keep):
            rates[what].append(events_per_second(folder, keep, options, "ab", telemetry))
    for what, found in rates.items():
        median = statistics.median(found)
        change = median / statistics.median(rates["no telemetry"]) - 1
        print(f"pair, {what}: {median:,.0f} events/s, {change:+.1%} (from {min(found):,.0f} to {max(found):,.0f})")


def devices(folder, keep, _options):
    """Every tenth device is dead. A cycle is missed if a read comes over half a period late."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    places = itertools.product(range(DEVICES), range(REGISTERS))
    rows = "".join(f"d{device}r{at},analog,d{device},holding:{at}\n" for device, at in places)
    site = keep(Site(folder, "name,kind,device,address\n" + rows))
    for device in range(DEVICES):
        site.tables[f"port.d{device}"] = {"connect": f"{site.plc_host}:{FIRST_PORT + device}"}
        site.tables[f"device.d{device}"] = {"protocol": "modbus", "port": f"d{device}", "poll": "1s"}
    site.write()
    farm = keep(Farm(site.plc_host, DEVICES, dead=range(0, DEVICES, 10)))
    site.start()
    began, used = time.monotonic(), [processor_seconds(node) for node in site.nodes]
    time.sleep(POLLS)
    shares = shares_of_a_core(site, used, POLLS)
    ended = time.monotonic()
    times = [[began, *(read for read in reads if began < read < ended), ended] for reads in farm.reads.values()]
    periods = [1000 * (after - before) for reads in times for before, after in itertools.pairwise(reads)]
    good = site.nodes[1].get("points?quality=good&limit=1")["total"]
    assert good == len(farm.reads) * REGISTERS, "the standby must have every live point, and no other"
    missed = sum(period > 1500 for period in periods)
    print(f"{len(farm.reads)} live devices of {DEVICES}: {missed} cycles missed; the nodes take {shares} of a core")
    report("from one read to the next", periods)


def scans(folder, keep, options, changing):
    """The program times its own scans. Of its 8,192 values, so many change in each."""
    text = f"""PROGRAM main VAR_EXTERNAL count : UDINT; END_VAR
    VAR values : ARRAY[1..8192] OF LINT; gaps : ARRAY[0..999] OF DINT; last, longest : TIME; i : DINT; END_VAR
    FOR i := 1 TO {changing} DO values[i] := values[i] + 1; END_FOR;
    IF count > 100 THEN
        i := TO_DINT(MIN(ABS(TIME() - last - T#10ms) * 100, T#999ms));
        gaps[i] := gaps[i] + 1;
        longest := MAX(longest, TIME() - last);
    END_IF;
    last := TIME();
    count := count + 1;
    END_PROGRAM"""
    site = keep(Site(folder, "name,kind\ncount,counter")).add_task("main", text, period="10ms").start()
    used = [processor_seconds(node) for node in site.nodes]
    time.sleep(SCAN_SECONDS)
    shares = shares_of_a_core(site, used, SCAN_SECONDS)
    view = site.nodes[0].get("tasks/main?limit=10000")
    values = {each["name"]: each["value"] for each in view["variables"]}
    errors = [place / 100 for place in range(1000) for _ in range(int(values[f"main.gaps[{place}]"]))]
    p50, p99 = (errors[int(share * len(errors))] for share in (0.5, 0.99))
    print(f"{changing} values change: {len(errors)} scans, {view['status']['overruns']} overruns, {shares} of a core")
    print(f"  off the period by p50 {p50} ms, p99 {p99} ms; the longest gap is {values['main.longest']}", flush=True)


def native(*_):
    subprocess.run(["cargo", "bench", "--locked", "--quiet", "-p", "tandem-iec61131", "--bench", "native"], check=True)


def shares_of_a_core(site, used, seconds):
    return [
        f"{(processor_seconds(node) - before) / seconds:.0%}" for node, before in zip(site.nodes, used, strict=True)
    ]


def processor_seconds(node):
    with open(f"/proc/{node.process.pid}/stat") as stat:
        return sum(map(int, stat.read().split()[13:15])) / os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def workplace():
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        yield folder, lambda thing: stack.enter_context(contextlib.closing(thing))


MEASURES = {
    "rate": [functools.partial(throughput, nodes=nodes) for nodes in ("ab", "abc")],
    "devices": [devices],
    "logic": [native, *(functools.partial(scans, changing=count) for count in (100, 8192))],
    "telemetry": [telemetry_cost],
    "takeover": [
        gaps("pair, owner killed", Node.kill, replace),
        gaps("pair with a failover of 50 ms, owner killed", Node.kill, replace, cluster={"failover": "50ms"}),
        gaps("pair and witness, owner and leader killed", Node.kill, replace, nodes="abw"),
    ],
    # One master at a time, since the two share an interpreter and would time each other's reconnection.
    "switchover": [
        gaps(f"{what}, switchover", switch_over, protocols=[protocol], nodes=nodes)
        for what, nodes in [("pair", "ab"), ("pair and witness", "abw")]
        for protocol in MASTERS
    ],
    "floating": [floating],
    "busy": [busy],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("measures", nargs="*", metavar="|".join(MEASURES), help="the default is all")
    parser.add_argument("--rounds", type=int, default=100, help="how many gaps of each kind to time")
    parser.add_argument("--seconds", type=int, default=10, help="how long to flood a site")
    parser.add_argument("--minutes", type=int, default=10, help="how long to keep the cores busy")
    options = parser.parse_args()
    if unknown := set(options.measures) - set(MEASURES):
        parser.error(f"there is no measure {', '.join(unknown)}")
    print(f"{os.cpu_count()} cores, shared by the nodes and their peers; data in {tempfile.gettempdir()}", flush=True)
    for measure in (measure for name in options.measures or MEASURES for measure in MEASURES[name]):
        with workplace() as (folder, keep):
            measure(folder, keep, options)


if __name__ == "__main__":
    main()
