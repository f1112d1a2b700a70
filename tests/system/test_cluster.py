"""Three nodes and more, and the ways in which an operator moves their work."""

import socket
import time

from rig import commands, numbered
from rig.dnp3_master import Dnp3Master, setpoint
from rig.plc import Plc
from rig.site import DNP3, MODBUS
from rig.wait import until

POINTS = numbered.POINT_LIST + commands.POINT + "level,analog,plc,holding:1,9,9\n"


def owners(node):
    return node.status()["owners"]


def test_a_device_wired_to_one_box_is_served_and_commanded_through_another(new_site, keep):
    site = new_site(POINTS, nodes="abc", plc={"nodes": ["c"]}, scada={"nodes": ["b", "a"], "unsolicited": True})
    plc, (a, b, c) = keep(Plc(site.plc_host)), site.start().nodes
    assert owners(a) == {"device.plc": "c", "route.scada": "b", "route.grid": "a"}
    master = keep(Dnp3Master(site.hosts)).wait_until_started(b.host)
    plc.set("holding", 1, 77)
    until(lambda: 77 in [event.value for event in master.events(("Analog", 9))], "the device's change")
    assert (master.operate(0, setpoint(5)), a.operate("output", 6)[0]) == ("SUCCESS", 200)
    assert plc.writes == [("holding", 0, 5), ("holding", 0, 6)]

    c.kill()
    until(lambda: not master.events(("Analog", 9))[-1].is_good, "the device's points to turn bad")
    assert {"no-owner", "node-down"} <= a.alarms()
    assert a.operate("output", 7)[0] == 502
    c.start()
    until(lambda: master.events(("Analog", 9))[-1].is_good, "them to recover")
    assert len(plc.writes) == 2


def test_sixteen_nodes_run_a_site_and_outlive_its_owner(new_site):
    site = new_site(numbered.POINT_LIST, nodes="abcdefghijklmnow", cluster={"failover": "1s"}).start()
    first, second, *_, last, witness = site.nodes
    last.set(n0=1)
    assert witness.request("GET", "/api/v1/points/n0")[0] == 503
    assert not (witness.data / "journal").exists()
    first.kill()
    until(lambda: second.owns("route.scada"), "the takeover")
    assert [node.point("n0")["value"] for node in site.holders[1:]] == [1] * 14


def test_a_last_survivor_runs_only_on_an_operators_word_and_says_so(new_site):
    site = new_site(numbered.POINT_LIST, nodes="abw").start()
    a, b, w = site.nodes
    a.set(n0=1)
    assert "not cut off" in b.cli("run-alone", "--others-are-off").stderr
    a.kill()
    w.kill()
    until(lambda: "no-majority" in b.alarms() and not b.is_ready(), "the survivor to let go")
    assert b.request("GET", "/api/v1/points/n0")[0] == 503
    assert b.cli("run-alone").returncode == 2

    b.cli("run-alone", "--others-are-off").check_returncode()
    until(lambda: b.owns("route.scada"), "the survivor to run")
    assert "forced" in b.alarms() and "an operator has told this node to run alone" in b.log
    b.set(n1=2)
    # Were these two to meet first, they would be a majority beside b.
    until(a.start().is_ready, "a to join b")
    w.start()
    site.wait_until_ready()
    until(lambda: not b.alarms(), "the order to lapse")
    assert [a.point(name)["value"] for name in ("n0", "n1")] == [1, 2]


def test_a_drained_node_keeps_only_what_no_other_can_take(new_site, keep):
    site = new_site(POINTS, nodes="abw", plc={"nodes": ["a"]})
    keep(Plc(site.plc_host))
    _, b, w = site.start().nodes
    assert w.cli("switchover", "--drain", "a").stdout == "node a is drained, but no other node could take device.plc\n"
    assert owners(w) == {"device.plc": "a", "route.scada": "b", "route.grid": "b"}
    # A new owner names itself only once it has caught up, a moment after the others do.
    until(lambda: owners(b) == owners(w), "the new owner to start")
    assert "drained" in b.cli("switchover", "--to", "a").stderr
    until(lambda: b.alarms() == {"drained"}, "the alarm")

    b.cli("switchover", "--resume", "a").check_returncode()
    assert owners(b)["route.scada"] == "b"
    b.cli("switchover", "route.scada").check_returncode()
    assert owners(b) == {"device.plc": "a", "route.scada": "a", "route.grid": "b"}


def test_duties_leave_the_ports_that_have_failed_and_do_not_come_back(new_site, keep):
    site = new_site(POINTS, plc={})
    a = site.nodes[0]
    site.tables["port.field"]["connect"] = {"a": f"{a.host}:{MODBUS}", "b": f"{site.plc_host}:{MODBUS}"}
    site.write()
    plc = keep(Plc(site.plc_host))
    with socket.create_server((a.host, DNP3)):
        site.start()
        until(lambda: owners(a) == {"device.plc": "b", "route.scada": "b", "route.grid": "a"}, "both duties to move")
    a.wait_for("level", quality="good")

    # The device itself fails. The first node is under its hold-off, so the duty has nowhere to go.
    plc.stop()
    until(lambda: "port" in a.alarms(), "the alarm")
    a.wait_for("level", quality="bad")
    for _ in range(2):
        assert a.operate("output", 1)[0] == 502
        time.sleep(0.8)
    assert a.log.count("device.plc runs on") == 2
