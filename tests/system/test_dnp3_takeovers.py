"""opendnp3 outstation → a pair → opendnp3 master and c104 client, while the owner dies over and over."""

import itertools
import subprocess
import threading
import time
from collections import Counter

import pytest

from rig import carriers
from rig.dnp3_master import Dnp3Master, setpoint
from rig.dnp3_outstation import Dnp3Outstation
from rig.iec104_master import Iec104Master
from rig.site import DNP3
from rig.wait import PATIENCE, until

EVENTS, TAKEOVERS, POINTS = 100_000, 10, 4
POINT_LIST = "name,kind,device,address,scada,grid\noutput,analog-output,rtu,0,0,4001\n" + "".join(
    f"n{at},analog,rtu,{at},{at},{100 + at}\n" for at in range(POINTS)
)


def start(new_site, keep, unsolicited, failover="150ms"):
    site = new_site(POINT_LIST, scada={"unsolicited": True}, cluster={"failover": failover})
    site.tables["port.field"] = {"connect": f"{site.plc_host}:{DNP3}"}
    site.tables["device.rtu"] = {"protocol": "dnp3", "port": "field", "address": 20, "master": 1}
    site.tables["device.rtu"] |= {"poll": "1s" if unsolicited else "10ms", "unsolicited": unsolicited, "timeout": "1s"}
    site.write()
    rtu = keep(Dnp3Outstation(carriers.listen(site.plc_host, DNP3), buffer=60_000, unsolicited=unsolicited))
    rtu.update([("Analog", at, 0) for at in range(POINTS)])
    return site.start(), rtu


def test_a_node_that_dies_amid_replicating_brings_no_event_back(new_site, keep):
    site, rtu = start(new_site, keep, unsolicited=True, failover="1s")
    a, b = site.nodes
    b.wait_for("n0", quality="good")
    sends = "sendto,sendmsg,writev"
    slow_sends = ["strace", "-f", "-o", "/dev/null", "-e", f"trace={sends}", "-e", f"inject={sends}:delay_enter=200ms"]
    with subprocess.Popen([*slow_sends, "-p", str(a.process.pid)], stderr=subprocess.PIPE) as strace:
        assert b"attached" in strace.stderr.readline()
        rtu.set("Analog", 0, 7)
        # Time enough for the disk, but not for the other node.
        time.sleep(0.1)
        a.kill()
    b.wait_for("n0", value=7, quality="good")
    a.start()
    site.wait_until_ready()
    grid = keep(Iec104Master([site.owner("route.grid").host])).wait_until_started()
    grid.read_all()
    assert [event.value for event in grid.events(100) if event.is_good].count(7) == 1


@pytest.mark.parametrize("unsolicited", [False, True])
def test_no_event_is_lost_or_passed_on_twice_and_each_command_goes_down_once(new_site, keep, unsolicited):
    site, rtu = start(new_site, keep, unsolicited)
    scada, grid = keep(Dnp3Master(site.hosts)).wait_until_started(), keep(Iec104Master(site.hosts)).wait_until_started()
    commands, accepted, share = itertools.count(1), [], EVENTS // TAKEOVERS

    def feed(first):
        for low in range(first, first + share, 20):
            rtu.update([("Analog", number % POINTS, number) for number in range(low, low + 20)])
            time.sleep(0.002)

    for first in range(1, EVENTS, share):
        owner = site.owner("device.rtu")
        survivor, feeder = site.other(owner), threading.Thread(target=feed, args=[first])
        feeder.start()
        until(lambda: (survivor.point("n0").get("value") or 0) > first + share / 3, "events to flow")
        with grid.holding_still():
            owner.kill()
        for master in (scada, grid):
            master.wait_until_started(survivor.host)
        feeder.join(PATIENCE)
        # This outstation can lose a request that crosses an unsolicited response, so commands wait for a lull.
        survivor.wait_for("n0", value=first + share - 1)
        values = list(itertools.islice(commands, 2))
        assert (scada.operate(0, setpoint(values[0])), grid.operate(4001, float(values[1]))) == ("SUCCESS", True)
        accepted += values
        owner.start()
        site.wait_until_ready()

    assert [value for _, value in rtu.commands] == accepted
    for master, points in [(scada, [("Analog", at) for at in range(POINTS)]), (grid, range(100, 100 + POINTS))]:
        until(
            lambda: all(master.shows(point, EVENTS - (-at % POINTS)) for at, point in enumerate(points)),
            "the last events",
            120,
        )
        for at, point in enumerate(points):
            # A repeat to a master has the time of the first. A second copy from the outstation would have another.
            events = dict.fromkeys(
                (event.value, event.time) for event in master.events(point) if event.value and event.is_good
            )
            numbers = [int(value) for value, _ in events]
            assert [number for number, count in Counter(numbers).items() if count > 1] == []
            assert numbers == list(range(at or POINTS, EVENTS + 1, POINTS))
