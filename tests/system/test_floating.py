"""A master that knows one address, which follows the route."""

import pytest

from rig import numbered
from rig.dnp3_master import Dnp3Master
from rig.iec104_master import Iec104Master
from rig.network import FLOATING, SWITCH, Network
from rig.site import DNP3, IEC104
from rig.wait import until

FAULTS = {
    "its plant cable is pulled": lambda network, node: network.unplug(node, ["plant"]),
    "all its cables are pulled": lambda network, node: network.unplug(node),
    "it is cut off silently": lambda network, node: network.isolate(node),
    "it is killed": lambda _, node: node.kill(),
    "it hangs": lambda _, node: node.freeze(),
    "it hands over": lambda _, node: node.cli("switchover").check_returncode(),
}


def floating_site(new_site, network, port, number):
    site = new_site(numbered.POINT_LIST, network=network, cluster={"tiebreak": SWITCH}, scada={"unsolicited": True})
    site.tables[port] = {"listen": f"{FLOATING}:{number}", "floating": "plant"}
    site.write()
    return site


@pytest.mark.parametrize("fault", FAULTS)
def test_a_dnp3_master_gets_events_again_without_waiting_for_its_timeout(keep, new_site, fault):
    network = keep(Network())
    a, b = floating_site(new_site, network, "port.dnp", DNP3).start().nodes
    master = keep(Dnp3Master([FLOATING])).wait_until_started()
    assert (network.has_address(a, FLOATING), network.has_address(b, FLOATING)) == (True, False)
    a.post(numbered.updates([1]))
    until(lambda: b.point("n1").get("value") == 1 and not b.waiting("scada"), "the first event to be confirmed")

    # The master has nothing to send, so by itself it would notice only at its keep-alive, after a minute.
    FAULTS[fault](network, a)
    until(lambda: b.owns("route.scada"), "the route to move")
    b.post(numbered.updates([2]))
    until(lambda: 2 in numbered.numbers_seen(master, numbered.DNP3_POINTS), "the second event")
    until(lambda: not network.has_address(a, FLOATING), "the address to leave the old owner")
    assert network.has_address(b, FLOATING)


def test_an_iec104_master_follows_it_too(keep, new_site):
    network = keep(Network())
    a, b = floating_site(new_site, network, "port.iec", IEC104).start().nodes
    master = keep(Iec104Master([FLOATING])).wait_until_started()
    network.unplug(a, ["plant"])
    until(lambda: b.owns("route.grid"), "the route to move")
    assert "port" in b.alarms()
    b.post(numbered.updates([2]))
    until(lambda: 2 in numbered.numbers_seen(master, numbered.IEC104_POINTS), "the event", patience=10)


def test_a_node_without_the_privilege_says_what_it_needs(keep, new_site):
    site = floating_site(new_site, keep(Network()), "port.dnp", DNP3)
    a, b = site.nodes
    a.start(under=["setpriv", "--bounding-set=-net_admin,-net_raw"])
    b.start()
    until(lambda: b.owns("route.scada"), "the route to go to the node that can have the address")
    until(lambda: any("CAP_NET_ADMIN" in alarm["message"] for alarm in b.status()["alarms"]), "the alarm")
