"""What large sites cost, and idle ones."""

import itertools
import os
import random
import statistics
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

from rig.farm import Farm
from rig.site import DNP3, Site
from rig.wait import until

from . import thin
from .figures import RUNS, at_most, compare, in_turns, judge, row, spread
from .probes import bytes_dirtied, megabytes, peak_megabytes, shares_of_a_core
from .thin import Keep, add_device, point_list, workplace

REGISTERS, MEMORY_POINTS = 1000, 50
IDLE_SECONDS = CROWD_SECONDS = 10


def most_memory(site: Site) -> float:
    time.sleep(1)
    return max(map(megabytes, site.nodes))


def memory(_: Namespace) -> None:
    def of_a_site(points: int, *events: int) -> list[float]:
        """After each lot of events, and at its highest."""
        with workplace() as (folder, keep):
            site = keep(Site(folder, point_list(points), scada={"buffer": sum(events)}, grid={"buffer": sum(events)}))
            site.start()
            found = []
            for first, count in zip(itertools.accumulate(events, initial=1), events, strict=False):
                thin.post(site.nodes[0], count, points=points, first=first)
                found.append(most_memory(site))
            assert all(node.waiting("grid") == sum(events) for node in site.nodes)
            return [*found, max(map(peak_megabytes, site.nodes))]

    small, large = in_turns(partial(of_a_site, 15_000, 40_000), partial(of_a_site, 10**6, 10**6, 10**7))
    at_most("Memory, 15,000 points and 40,000 events", [run[0] for run in small], " MB", 50)
    at_most("Memory, 1,000,000 points, each with an event", [run[0] for run in large], " MB", 400)
    at_most("With 10,000,000 more events waiting, more by", [run[1] - run[0] for run in large], " MB", 50)
    row("Its highest, from the start on", spread([run[2] for run in large], " MB"), "", "", "")


def plant(folder: Path, keep: Keep, points: int, waiting: int) -> Site:
    """Its points are polled, but for a few that the source writes. The events wait for the absent master `grid`."""
    places = [(at // REGISTERS, at % REGISTERS) for at in range(points - 2 * MEMORY_POINTS)]
    rows = (
        f"d{device}r{at},analog,d{device},holding:{at},{1000 + device * REGISTERS + at},,\n" for device, at in places
    )
    points_text = point_list(2 * MEMORY_POINTS, scada=MEMORY_POINTS) + "".join(rows)
    site = keep(Site(folder, points_text, scada={"unsolicited": True}, grid={"buffer": 10**7}))
    devices = {device for device, _ in places}
    for device in devices:
        add_device(site, device)
    site.write()
    keep(Farm(site.plc_host, len(devices), changing=0))
    site.start()
    master = keep(thin.master(site.hosts))
    thin.post(site.nodes[0], waiting, points=2 * MEMORY_POINTS, first=10**7)
    until(lambda: all(node.waiting("scada") == 0 for node in site.nodes), "the master to have caught up")
    assert all(node.waiting("grid") >= waiting for node in site.nodes)
    master.finish()
    return site


def gap(site: Site, keep: Keep, first: int) -> float:
    """The longest time between two events at the master, when their owner is killed."""
    owner, master = site.owner("route.scada"), keep(thin.master(site.hosts))
    nodes = [owner, site.other(owner)]
    source = keep(thin.source(nodes, points=MEMORY_POINTS, first=first, count=2000, rate=1000))
    # The gap depends on how long ago the last heartbeat was.
    time.sleep(random.uniform(0.7, 0.8))
    owner.kill()
    acknowledged = source.answer()["acknowledged"]
    until(lambda: nodes[1].waiting("scada") == 0, "the master to have caught up")
    got = master.finish()
    assert thin.missing(acknowledged, got["seen"]) == 0 and acknowledged[-1][1] == first + 2000
    owner.start()
    site.wait_until_ready()
    return max(after - before for (_, before), (_, after) in itertools.pairwise(got["arrivals"])) / 1000


def start(site: Site) -> float:
    """From starting both nodes of a pair that was killed, until both are ready and one has answered a master."""
    site.close()
    began = time.monotonic()
    site.start()
    host = site.owner("route.scada").host
    until(lambda: "no master" in site.owner("route.scada").link("route.scada")["reason"], "the port to open")
    client = thin.session("dnp3", f"{host}:{DNP3}")
    client.millis("poll", MEMORY_POINTS)
    client.close()
    return time.monotonic() - began


def takeover(_: Namespace) -> None:
    firsts = itertools.count(1, 2000)
    with workplace() as (folder, keep):
        small, large = plant(folder / "small", keep, 100, 0), plant(folder / "large", keep, 100_000, 10**6)
        gaps = in_turns(*(lambda site=site: gap(site, keep, next(firsts)) for site in (large, small)))
        compare("Takeover gap, 100,000 points and 1,000,000 events", gaps[0], "100 points", gaps[1], " ms", most=1.5)
        small.close()
        at_most("Start to serving, that pair", [start(large) for _ in range(RUNS)], " s", 2)


def idle(_: Namespace) -> None:
    for what, has_tls in [("Idle pair", False), ("Idle pair with TLS", True)]:
        with workplace() as (folder, keep):
            site = keep(Site(folder, point_list(15_000), scada={"unsolicited": True}))
            (site.with_tls() if has_tls else site).start()
            keep(thin.master(site.hosts))
            time.sleep(3)
            # A write to a page that is dirty already would not count.
            os.sync()
            before = sum(map(bytes_dirtied, site.nodes))
            shares = [max(shares_of_a_core(site.nodes, IDLE_SECONDS)) for _ in range(RUNS)]
            written = sum(map(bytes_dirtied, site.nodes)) - before
            ours, is_met = f"{spread(shares, '%')}; {written:,} bytes", statistics.median(shares) < 2 and not written
            judge(f"{what}: share of a core, and writes", ours, "", "under 2%; none", is_met)


def crowd_cost(masters: int) -> tuple[list[float], list[float]]:
    """Each master has ten devices, each of whose ten registers changes every second."""
    with workplace() as (folder, keep):
        routes, points = [f"m{number}" for number in range(masters)], []
        for device, at in itertools.product(range(10 * masters), range(10)):
            places = (str(device % 10 * 10 + at) if number == device // 10 else "" for number in range(masters))
            points.append(f"d{device}r{at},analog,d{device},holding:{at},{','.join(places)}\n")
        site = keep(Site(folder, f"name,kind,device,address,{','.join(routes)}\n{''.join(points)}"))
        for number, route in enumerate(routes):
            site.tables[f"port.{route}"] = {
                "listen": {node.name: f"{node.host}:{DNP3 + 1 + number}" for node in site.nodes}
            }
            site.tables[f"route.{route}"] = site.tables["route.scada"] | {"port": route, "unsolicited": True}
        for device in range(10 * masters):
            add_device(site, device)
        site.write()
        keep(Farm(site.plc_host, 10 * masters))
        site.start()
        began, clients = time.monotonic(), [keep(thin.master(site.hosts, DNP3 + 1 + at)) for at in range(masters)]
        time.sleep(3)
        costs = [
            (sum(shares_of_a_core(site.nodes, CROWD_SECONDS)), max(map(megabytes, site.nodes))) for _ in range(RUNS)
        ]
        due = 100 * (time.monotonic() - began - 2)
        for client in clients:
            client.process.stdin.close()
        assert all(client.answer()["events"] >= due for client in clients), "every master must have kept up"
        return [share for share, _ in costs], [used for _, used in costs]


def crowd(_: Namespace) -> None:
    (large, large_memory), (small, small_memory) = crowd_cost(100), crowd_cost(10)
    compare("100 masters and 1,000 devices: share of a core, both nodes", large, "10 and 100", small, "%", most=10)
    compare("Their memory", large_memory, "10 and 100", small_memory, " MB", most=10)
