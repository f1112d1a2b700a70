"""Fault after fault, on hosts of their own, while events and commands flow. FAULTS=N strikes each site N times."""

import itertools
import os
import random
import time
from collections import Counter

import pytest

from rig import commands, numbered
from rig.dnp3_master import Dnp3Master
from rig.iec104_master import Iec104Master
from rig.network import SWITCH, Network
from rig.plc import Plc
from rig.wait import until

POINTS = numbered.POINT_LIST + commands.POINT
KINDS = [
    "kill",
    "freeze",
    "cut a link",
    "cut the other link",
    "cut one way",
    "cut two apart",
    "isolate",
    "wipe",
    "kill all",
]
FAULTS = int(os.environ.get("FAULTS", len(KINDS)))


class Trial:
    def __init__(self, site, keep):
        self.site, self.network, self.plc = site, site.network, keep(Plc(site.plc_host))
        site.start()
        self.scada = keep(Dnp3Master(site.hosts)).wait_until_started()
        self.grid = keep(Iec104Master(site.hosts)).wait_until_started()
        self.masters = [(self.scada, numbered.DNP3_POINTS), (self.grid, numbered.IEC104_POINTS)]
        self.source = keep(numbered.Source(site.holders, seconds=60 + 30 * FAULTS, rate=200))
        self.operator = keep(commands.Operator(site.holders, self.scada, self.grid))
        self.faults, self.random = [], random.Random(1)

    def choose_victim(self, kind):
        """Mostly a node that matters."""
        status = self.site.nodes[0].status()
        if kind == "isolate" and status["leader"]:
            return next(node for node in self.site.nodes if node.name == status["leader"])
        names = [*status["owners"].values(), self.random.choice(self.site.nodes).name]
        name = self.random.choice(names)
        return next((node for node in self.site.nodes if node.name == name), self.site.nodes[0])

    def strike(self, kind):
        victim, nodes = self.choose_victim(kind), self.site.nodes
        other = self.random.choice([node for node in nodes if node is not victim])
        print(f"{time.strftime('%T')} {kind}: {victim.name}, {other.name}")
        self.faults.append((time.monotonic(), None))
        match kind:
            case "kill" | "wipe":
                victim.kill()
                if kind == "wipe":
                    victim.wipe()
            case "freeze":
                victim.freeze()
            case "cut a link" | "cut the other link":
                self.network.cut(victim, other, links=[kind == "cut the other link"])
            case "cut one way":
                self.network.deafen(victim, other)
            case "cut two apart":
                self.network.cut(victim, other)
            case "isolate":
                self.network.isolate(victim)
            case "kill all":
                with self.grid.holding_still():
                    for node in nodes:
                        node.process.kill()
                    self.site.close()
                self.site.start()
        # Long enough for the others to notice or, now and then, for the connections to be given up.
        time.sleep(self.random.choice([0.4, 0.4, 0.4, 2.5]))
        self.wait_for_work(avoid=victim if kind in ("freeze", "isolate") else None)

    def heal(self):
        self.faults.append((time.monotonic(), None))
        self.network.heal()
        for node in self.site.nodes:
            if node.is_frozen:
                node.thaw()
            elif not node.is_running:
                node.start()
        self.site.wait_until_ready()
        until(lambda: not any(node.alarms() - {"split", "port"} for node in self.site.nodes), "the alarms to clear")
        self.wait_for_work()

    def wait_for_work(self, avoid=None):
        """Waits until new events reach both masters, and commands the device."""
        self.source.wait_for_more(20)
        goal, accepted = max(self.source.acknowledged), len(self.operator.accepted)

        def has_new_events(master):
            return any(report.is_event and report.value >= goal for report in master.reports[-50:])

        def grid_has_new_events():
            fit = [node.host for node in self.site.holders if node is not avoid and node.is_running and node.is_ready()]
            # A real master would wait for its t1 to run out.
            if fit and (self.grid.active is None or self.grid.active.host not in fit):
                self.grid.prefer(fit[0])
            return has_new_events(self.grid)

        until(grid_has_new_events, "events at the IEC 104 master")
        until(lambda: has_new_events(self.scada), "events at the DNP3 master")
        until(lambda: len(self.operator.accepted) > accepted + 2, "commands to be accepted")

    def audit(self):
        self.source.close()
        self.operator.close()
        acknowledged = self.source.acknowledged

        def missing():
            seen = [numbered.numbers_seen(*master) for master in self.masters]
            return sorted(set.union(acknowledged, *seen) - set.intersection(*seen))

        until(lambda: not missing(), "every event that was acknowledged, or shown to one master, to reach both")
        until(lambda: not any(self.site.nodes[0].waiting(route) for route in ("scada", "grid")), "the buffers to drain")
        repeats = [numbered.audit(*master, acknowledged, self.faults) for master in self.masters]
        return f"{len(acknowledged)} events: none lost, repeats {repeats}; {self.operator.audit(self.plc)}"


@pytest.mark.timeout(120 + 40 * FAULTS)
@pytest.mark.parametrize("nodes", ["ab", "abw", "abcde"])
def test_no_event_is_lost_and_no_command_runs_twice(keep, new_site, nodes):
    cluster = {"tiebreak": SWITCH} if len(nodes) == 2 else {}
    site = new_site(POINTS, nodes=nodes, network=keep(Network()), cluster=cluster, plc={}, scada={"unsolicited": True})
    trial = Trial(site, keep)
    kinds = list(itertools.islice(itertools.cycle(KINDS), FAULTS))
    for kind in kinds:
        trial.strike(kind)
        trial.heal()
    print(f"\nledger of {nodes}: {dict(Counter(kinds))}; {trial.audit()}")


@pytest.mark.parametrize("nodes", ["ab", "abw"])
def test_one_link_that_stays_cut_disturbs_nothing(keep, new_site, nodes):
    site = new_site(numbered.POINT_LIST, nodes=nodes, network=keep(Network()), cluster={"failover": "1s"}).start()
    a, source = site.nodes[0], keep(numbered.Source(site.nodes[:1], rate=200))
    for link in (0, 1):
        for other in site.nodes[1:]:
            site.network.cut(a, other, links=[link])
        until(lambda: "bus-link" in a.alarms(), "the alarm")
        # Longer than zenoh takes to close the link's connections.
        time.sleep(3.5)
        source.wait_for_more(20)
        site.network.heal()
        until(lambda: not any(node.alarms() for node in site.nodes), "the link to be heard again")
    assert a.log.count("route.scada runs on") == 1 and not any("let go" in node.log for node in site.nodes)


def test_a_command_that_was_cut_off_does_not_arrive_when_the_network_heals(keep, new_site):
    network = keep(Network())
    site = new_site(POINTS, network=network, cluster={"tiebreak": SWITCH, "failover": "1s"}, plc={"poll": "1h"})
    plc, (a, b) = keep(Plc(site.plc_host)), site.start().nodes
    assert a.operate("output", 1)[0] == 200
    a.wait_for("output", value=1)
    network.isolate(a)
    assert a.operate("output", 2)[0] in (502, 503, 504)
    until(lambda: b.owns("device.plc") and b.operate("output", 3)[0] == 200, "the other node to take over")
    network.heal()
    site.wait_until_ready()
    # Longer than TCP would now wait to send it again.
    time.sleep(3)
    assert [value for _, _, value in plc.writes] == [1, 3]
