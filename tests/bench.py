"""Measures a pair on this machine: the gap at a takeover, and the events that it commits a second."""

import argparse
import contextlib
import itertools
import json
import math
import os
import random
import statistics
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

from rig import numbered
from rig.dnp3_master import Dnp3Master
from rig.iec104_master import Iec104Master
from rig.site import Site
from rig.wait import until

FLOOD_POINTS, FLOOD_CLIENTS, BUFFER = 1000, 4, 100_000_000


def longest_silence(reports, since):
    arrivals = [report.message.arrived for report in reports if report.is_event]
    return max(after - before for before, after in itertools.pairwise(arrivals) if after > since)


def takeovers(folder, keep, rounds):
    site = keep(Site(folder, numbered.POINT_LIST, scada={"unsolicited": True})).start()
    masters = {"DNP3": keep(Dnp3Master(site.hosts)), "IEC 104": keep(Iec104Master(site.hosts))}
    source, owner = keep(numbered.Source(site.nodes, seconds=5 * rounds)), site.nodes[0]
    gaps, phase = {name: [] for name in masters}, random.Random(1)
    for _ in range(rounds):
        heir = site.other(owner)
        masters["IEC 104"].wait_for_standby(heir.host)
        for master in masters.values():
            master.reports.clear()
        until(lambda: all(master.reports for master in masters.values()), "events")
        # The gap depends on how long ago the last heartbeat was.
        time.sleep(phase.uniform(0.1, 0.2))
        killed = time.monotonic()
        owner.kill()
        for name, master in masters.items():
            until(lambda: master.reports[-1].message.host == heir.host, "events from the other node")
            source.wait_for_more(50)
            gaps[name].append(longest_silence(master.reports, killed) * 1000)
        owner.wipe()
        owner.start()
        site.wait_until_ready()
        owner = heir
    for name, times in gaps.items():
        p50, p99, worst = statistics.median(times), sorted(times)[math.ceil(0.99 * rounds) - 1], max(times)
        print(f"takeover gap, {name}: p50 {p50:.0f} ms, p99 {p99:.0f} ms, max {worst:.0f} ms ({rounds} kills)")


def throughput(folder, keep, seconds):
    points = "name,kind,scada,grid\n" + "".join(f"p{at},analog,{at},{at + 1}\n" for at in range(FLOOD_POINTS))
    site = keep(Site(folder, points, scada={"buffer": BUFFER}, grid={"buffer": BUFFER})).start()
    began = time.monotonic()

    def flood(client):
        # No two requests in a row carry the same value, so every update is an event.
        values = [2 * client, 2 * client + 1]
        bodies = [json.dumps([{"name": f"p{at}", "value": value} for at in range(FLOOD_POINTS)]) for value in values]
        connection, count = site.nodes[0].connect(), 0
        while time.monotonic() < began + seconds:
            connection.request("POST", "/api/v1/points", bodies[count // FLOOD_POINTS % 2])
            count += json.loads(connection.getresponse().read())["committed"]
        return count

    with ThreadPoolExecutor(FLOOD_CLIENTS) as clients:
        events = sum(clients.map(flood, range(FLOOD_CLIENTS)))
    elapsed = time.monotonic() - began
    for node in site.nodes:
        assert node.waiting("scada") == node.waiting("grid") == events, "both nodes must hold every event"
        assert "alarm: node" not in node.log.split("runs on node")[-1], "the pair must have stayed a pair"
    print(f"committed by a pair: {events / elapsed:,.0f} events/s ({events:,} events in {elapsed:.1f} s)")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200, help="how many takeovers to time")
    parser.add_argument("--seconds", type=int, default=10, help="how long to flood the pair")
    options = parser.parse_args()
    print(f"{os.cpu_count()} cores, shared by both nodes and their peers; data in {tempfile.gettempdir()}")
    for measure, amount in [(throughput, options.seconds), (takeovers, options.kills)]:
        with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
            if amount:
                measure(folder, lambda thing: stack.enter_context(contextlib.closing(thing)), amount)


if __name__ == "__main__":
    main()
