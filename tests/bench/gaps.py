"""The gaps that independent masters see in each kind of fault."""

import functools
import itertools
import os
import random
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterable
from typing import Any

from rig import numbered
from rig.dnp3_master import Dnp3Master
from rig.iec104_master import Iec104Master
from rig.network import FLOATING, SUBNETS, SWITCH, Network
from rig.report import Report
from rig.site import DNP3, Node, Site
from rig.wait import until

from .figures import report
from .thin import workplace

MASTERS = {"DNP3": Dnp3Master, "IEC 104": Iec104Master}
Deed = Callable[[Node], object]


def longest_silence(reports: list[Report], since: float) -> float:
    arrivals = [report.message.arrived for report in reports if report.is_event]
    return max(after - before for before, after in itertools.pairwise(arrivals) if after > since)


def time_gaps(
    what: str, site: Site, masters: dict[str, Any], source: numbered.Source, rounds: int, strike: Deed, mend: Deed
) -> None:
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


def gaps(
    what: str, rounds: int, strike: Deed, mend: Deed, protocols: Iterable[str] = MASTERS, **settings: object
) -> None:
    with workplace() as (folder, keep):
        site = keep(Site(folder, numbered.POINT_LIST, scada={"unsolicited": True}, **settings)).start()
        masters = {name: keep(MASTERS[name](site.hosts)) for name in protocols}
        time_gaps(what, site, masters, keep(numbered.Source(site.holders, seconds=5 * rounds)), rounds, strike, mend)


def switch_over(node: Node) -> None:
    assert node.request("POST", "/api/v1/switchover", {})[0] == 200


def replace(node: Node) -> None:
    node.wipe()
    node.start()


def run(options: Namespace) -> None:
    gaps("pair, owner killed", options.rounds, Node.kill, replace)
    gaps(
        "pair with a failover of 50 ms, owner killed", options.rounds, Node.kill, replace, cluster={"failover": "50ms"}
    )
    gaps("pair and witness, owner and leader killed", options.rounds, Node.kill, replace, nodes="abw")
    # One master at a time, since the two share an interpreter and would time each other's reconnection.
    for (what, nodes), protocol in itertools.product([("pair", "ab"), ("pair and witness", "abw")], MASTERS):
        gaps(f"{what}, switchover", options.rounds, switch_over, lambda _: None, [protocol], nodes=nodes)


def floating(options: Namespace) -> None:
    with workplace() as (folder, keep):
        network = keep(Network())
        site = Site(
            folder, numbered.POINT_LIST, network=network, cluster={"tiebreak": SWITCH}, scada={"unsolicited": True}
        )
        site.tables["port.dnp"] = {"listen": f"{FLOATING}:{DNP3}", "floating": "plant"}
        site.write()
        keep(site).start()
        masters, rounds = {"DNP3": keep(Dnp3Master([FLOATING]))}, max(1, options.rounds // 5)
        source = keep(numbered.Source(site.nodes, seconds=20 * rounds))

        def plug_in(node: Node) -> None:
            network.heal()
            node.stop()
            node.start()

        for what, links in [("all cables", list(SUBNETS)), ("the plant cable", ["plant"])]:
            pull = functools.partial(network.unplug, links=links)
            time_gaps(f"floating address, {what} pulled", site, masters, source, rounds, pull, plug_in)


def busy(options: Namespace) -> None:
    """A pair and a cluster carry events, while two processes for each core spin."""
    with workplace() as (folder, keep):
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
            what = (
                f"{len(site.nodes)} nodes, {options.minutes} min with busy cores, {len(source.acknowledged):,} events"
            )
            print(f"{what}: {takeovers} duties taken over, {lapses} times a node let go", flush=True)
