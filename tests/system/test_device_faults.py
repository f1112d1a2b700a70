"""A Modbus device that is slow, silent or gone."""

import itertools

import pytest
from pymodbus.constants import ExcCodes

from rig.dnp3_master import Dnp3Master
from rig.iec104_master import Iec104Master
from rig.plc import Plc
from rig.wait import until

pytestmark = pytest.mark.light

POINTS = """\
name,kind,device,address,on_failure,scada,grid
held,analog,plc,holding:0,,0,1001
reset,analog,plc,holding:100,reset,1,1002
output,analog-output,plc,holding:200,,0,4001
"""


@pytest.fixture
def site(new_site):
    return new_site(POINTS, plc={"timeout": "500ms"}, scada={"unsolicited": True})


@pytest.fixture
def plc(site, keep):
    plc = keep(Plc(site.plc_host))
    plc.set("holding", 0, 11)
    plc.set("holding", 100, 22)
    site.start().nodes[0].wait_for("output", quality="good")
    return plc


def test_a_late_reply_lands_on_no_point(site, plc, keep):
    grid, delays = keep(Iec104Master(site.hosts)), itertools.chain([0.6, None, 0.6], itertools.repeat(None))
    plc.quirk = lambda table, address, values: next(delays) if address == 0 else None
    polls = plc.reads.count(("holding", 0, 1))
    until(lambda: plc.reads.count(("holding", 0, 1)) > polls + 20, "the polls to go on")
    plc.set("holding", 0, 12)
    until(lambda: grid.shows(1001, 12), "the next change")
    assert (grid.values(1001), grid.values(1002)) == ([11, 12], [22])


@pytest.mark.parametrize("fault", ["silent", "gone"])
def test_the_points_of_a_failed_device_turn_bad_for_every_master_and_recover(site, plc, keep, fault):
    scada, grid = keep(Dnp3Master(site.hosts)).wait_until_started(), keep(Iec104Master(site.hosts)).wait_until_started()

    def expect(held, reset, is_good):
        for master, points in [(scada, [("Analog", 0), ("Analog", 1)]), (grid, [1001, 1002])]:
            expected = dict(zip(points, [held, reset], strict=True))
            until(lambda: all(master.shows(*item, is_good) for item in expected.items()), f"{expected}, {is_good}")
            everything = master.read_all()
            assert [(everything[point].value, everything[point].is_good) for point in points] == [
                (held, is_good),
                (reset, is_good),
            ]
        for node in site.nodes:
            node.wait_for("held", flags=[] if is_good else ["comm-lost"])
            until(lambda: node.link("device.plc")["up"] == is_good, "the link state")

    expect(11, 22, True)
    plc.quirk = lambda *_: 2.0
    if fault == "gone":
        plc.stop()
    expect(11, 0, False)
    plc.quirk = lambda *_: None
    if fault == "gone":
        plc.start()
    expect(11, 22, True)


def test_an_address_that_the_device_refuses_spoils_no_other_point(site, plc):
    plc.quirk = lambda table, address, values: ExcCodes.ILLEGAL_ADDRESS if address == 100 else None
    site.nodes[0].wait_for("reset", flags=["invalid"])
    assert site.nodes[0].point("held")["quality"] == "good"


@pytest.mark.parametrize("via", [0, 1])
def test_a_write_that_gets_no_reply_is_reported_as_unknown_and_never_repeated(site, plc, via):
    plc.quirk = lambda table, address, values: values and 2.0
    code, answer = site.nodes[via].operate("output", 5)
    assert (code, answer["outcome"]) == (504, "unknown")
    site.nodes[0].wait_for("output", value=5)
    site.nodes[0].kill()
    until(lambda: site.nodes[1].owns("device.plc") and site.nodes[1].link("device.plc")["up"], "the takeover")
    assert plc.writes == [("holding", 200, 5)]


def test_a_command_for_a_device_that_is_gone_is_refused_and_not_kept_for_later(site, plc):
    plc.stop()
    site.nodes[0].wait_for("output", quality="bad")
    code, answer = site.nodes[1].operate("output", 5)
    assert (code, answer["outcome"]) == (502, "refused")
    plc.start()
    site.nodes[0].wait_for("output", quality="good")
    assert plc.writes == []


def test_a_device_wired_to_one_node_turns_bad_when_that_node_dies(new_site, keep):
    site = new_site(POINTS, plc={"nodes": ["a"]})
    keep(Plc(site.plc_host))
    a, b = site.start().nodes
    b.wait_for("held", quality="good")
    a.kill()
    b.wait_for("held", flags=["comm-lost"])
    assert "no-owner" in b.alarms()
    assert b.operate("output", 1)[0] == 502
    a.start()
    b.wait_for("held", quality="good")
