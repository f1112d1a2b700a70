"""The owner dies or freezes, over and over, while events and commands flow."""

import itertools
import json
import time
from collections import Counter

import pytest

from rig import numbered
from rig.dnp3_master import Dnp3Master, setpoint
from rig.iec104_master import Iec104Master
from rig.plc import Plc
from rig.wait import until

ROUNDS = 20
POINTS = numbered.POINT_LIST + "output,analog-output,plc,holding:0,0,4001\n"
DUTIES = ["device.plc", "route.scada", "route.grid"]


class Trial:
    def __init__(self, site, keep):
        self.site, self.plc = site, keep(Plc(site.plc_host))
        site.start()
        self.scada = keep(Dnp3Master(site.hosts)).wait_until_started()
        self.grid = keep(Iec104Master(site.hosts)).wait_until_started()
        self.masters = [(self.scada, numbered.DNP3_POINTS), (self.grid, numbered.IEC104_POINTS)]
        self.source = keep(numbered.Source(site.nodes))
        self.faults, self.commands, self.accepted = [], itertools.count(1), []

    def settle_on(self, node):
        """Waits until `node` does all the work, with events flowing, and gives a command by each way."""
        until(lambda: all(map(node.owns, DUTIES)), f"node {node.name} to own every duty")
        for master, _ in self.masters:
            master.wait_until_started(node.host)
            until(lambda: master.reports and master.reports[-1].message.host == node.host, "events")
        self.source.wait_for_more(250)
        values = list(itertools.islice(self.commands, 3))
        assert self.scada.operate(0, setpoint(values[0])) == "SUCCESS"
        assert self.grid.operate(4001, float(values[1]))
        assert node.operate("output", values[2])[0] == 200
        self.accepted += values

    def strike(self, node, fault):
        self.faults.append((time.monotonic(), node.host))
        fault()

    def audit(self):
        self.source.close()
        acknowledged = self.source.acknowledged
        assert len(acknowledged) > 250 * ROUNDS

        def missing():
            seen = [numbered.numbers_seen(*master) for master in self.masters]
            return [sorted(set.union(acknowledged, *seen) - own) for own in seen]

        try:
            until(
                lambda: not any(missing()), "every event that was acknowledged, or shown to one master, to reach both"
            )
        finally:
            assert missing() == [[], []]
        repeats = [numbered.audit(*master, acknowledged, self.faults) for master in self.masters]
        print(f"{len(acknowledged)} of {self.source.sent} events acknowledged; repeats on DNP3 and IEC 104: {repeats}")
        assert Counter(value for _, _, value in self.plc.writes) == Counter(self.accepted)


@pytest.fixture
def trial(new_site, keep):
    return Trial(new_site(POINTS, plc={}, scada={"unsolicited": True}), keep)


def test_the_owner_is_killed_and_its_disk_wiped(trial):
    owner = trial.site.nodes[0]
    trial.settle_on(owner)
    for _ in range(ROUNDS):
        trial.strike(owner, owner.kill)
        owner.wipe()
        victim, owner = owner, trial.site.other(owner)
        trial.settle_on(owner)
        victim.start()
        trial.site.wait_until_ready()
        assert trial.site.owner("route.scada") is owner, "a node that returns takes nothing back"
        trial.grid.wait_for_standby(victim.host)
    trial.audit()


def test_the_owner_is_frozen_and_sends_no_command_when_it_wakes(trial):
    owner = trial.site.nodes[0]
    trial.settle_on(owner)
    for _ in range(ROUNDS):
        trial.grid.wait_for_standby(trial.site.other(owner).host)
        api = owner.connect()
        api.connect()
        trial.strike(owner, owner.freeze)
        # These wait in the frozen node's sockets. The audit finds any that reaches the device.
        trial.scada.begin(0, setpoint(next(trial.commands)))
        trial.grid.begin(4001, float(next(trial.commands)))
        api.request("POST", "/api/v1/commands", json.dumps({"name": "output", "value": next(trial.commands)}))

        victim, owner = owner, trial.site.other(owner)
        trial.grid.switch_to(owner.host)
        trial.settle_on(owner)
        victim.thaw()
        assert api.getresponse().status in (502, 503)
        api.close()
        trial.site.wait_until_ready()
        assert not any(map(victim.owns, DUTIES))
    trial.audit()


def test_planned_switchovers_lose_nothing(trial):
    owner = trial.site.nodes[0]
    trial.settle_on(owner)
    for _ in range(ROUNDS):
        heir = trial.site.other(owner)
        trial.grid.wait_for_standby(heir.host)
        trial.strike(owner, lambda: owner.cli("switchover").check_returncode())
        trial.settle_on(owner := heir)
    trial.audit()
    assert len(trial.source.acknowledged) == trial.source.sent
