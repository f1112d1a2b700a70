"""Frames from port to port."""

import socket

import pytest

from rig import carriers
from rig.dnp3_master import Dnp3Master, latch
from rig.dnp3_outstation import Dnp3Outstation
from rig.line import Line
from rig.site import DNP3
from rig.wait import PATIENCE, until
from rig.wire import Dnp3Wire as Wire
from rig.wire import dnp3_frame

pytestmark = pytest.mark.light

POINTS = "name,kind,scada\nlevel,analog,0\n"
LEVEL = ("Analog", 0)


@pytest.fixture
def line(keep, tmp_path):
    return keep(Line(tmp_path, echoes="ab"))


@pytest.fixture
def site(new_site, line):
    site = new_site(POINTS)
    site.tables["port.radio"] = {"serial": {name: line.plug(name) for name in "ab"}}
    site.tables["forward.field"] = {"from": "dnp", "destination": "20-29", "to": "radio"}
    site.write()
    return site


def test_a_master_on_tcp_reaches_a_serial_outstation_before_and_after_a_takeover(site, line, keep):
    rtu = keep(Dnp3Outstation(carriers.serial(line.plug("unit"))))
    a, b = site.start().nodes
    local, routed = (keep(Dnp3Master(site.hosts, address=address)).wait_until_started() for address in (10, 20))
    for number, owner in enumerate([a, b], 1):
        [master.wait_until_started(owner.host) for master in (local, routed)]
        rtu.set("Analog", 0, number)
        until(lambda: number in routed.values(LEVEL), "the unsolicited event")
        owner.set(level=10 * number)
        assert (routed.read_all()[LEVEL].value, local.read_all()[LEVEL].value) == (number, 10 * number)
        assert routed.operate(number, latch(True), select=True) == "SUCCESS"
        assert owner.owns("router") and owner.link("router")["up"] and bool(line.sent("b")) == (owner is b)
        a.kill()
    assert [index for index, _ in rtu.commands] == [1, 2]


def test_a_learned_way_back_moves_with_the_router(site, line, keep):
    site.tables["port.dnp"]["transport"] = "both"
    site.write()
    a, b = site.start().nodes
    master = keep(socket.socket(type=socket.SOCK_DGRAM))
    master.bind((site.plc_host, DNP3))
    master.settimeout(PATIENCE)
    request, report = dnp3_frame(Wire.REQUEST_STATUS, 20, 7), dnp3_frame(0x44, 7, 20, bytes([0xC0, 0xF0, 130, 0, 0]))
    until(lambda: "no frame" in a.link("router")["reason"], "the ports to open")
    for frame in [
        dnp3_frame(Wire.DATA, 30, 7),
        dnp3_frame(Wire.DATA, 0xFFFF, 7),
        dnp3_frame(Wire.DATA, 10, 7),
        request,
    ]:
        master.sendto(frame, (a.host, DNP3))
    assert [burst.data for burst in until(lambda: line.sent("a"), "the frame")] == [request]
    until(lambda: len(b.get("dnp3/forwards")) == 2, "the dynamic row")
    a.kill()
    until(lambda: b.owns("router") and "no frame" in b.link("router")["reason"], "the takeover")
    line.say(report)
    assert master.recvfrom(300) == (report, (b.host, DNP3))
    assert (
        b.cli("dnp3", "forwards").stdout.splitlines()[2].split()
        == f"- dynamic radio 0-65519 7 dnp 7 at udp {site.plc_host}:{DNP3}".split()
    )


def test_a_serial_master_reaches_an_outstation_that_a_fixed_row_connects_to(site, line, keep):
    site.tables["port.far"] = {"connect": f"{site.plc_host}:{DNP3}"}
    site.tables["port.dead"] = {"connect": f"{site.plc_host}:{DNP3 + 1}"}
    site.tables["forward.spare"] = {"from": "radio", "destination": 40, "to": "dead", "on": False}
    site.tables["forward.far"] = {"from": "radio", "destination": 40, "to": "far", "kind": "fixed"}
    site.write()
    rtu = keep(Dnp3Outstation(carriers.listen(site.plc_host, DNP3), address=40))
    a, _ = site.start().nodes
    until(lambda: "no frame" in a.link("router")["reason"], "the ports to open")
    master = keep(Dnp3Master([carriers.serial(line.plug("master"))], address=40)).wait_until_started()
    rtu.set("Analog", 0, 5)
    until(lambda: master.values(LEVEL) == [5], "the unsolicited event")


def test_the_router_and_all_that_share_its_ports_move_when_one_of_them_fails(site, line):
    a, b = site.start().nodes
    line.unplug("a")
    until(lambda: b.owns("router") and b.owns("route.scada"), "the duty to move")
    assert a.owns("route.grid")
