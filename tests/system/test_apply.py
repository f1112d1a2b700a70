"""The site changes while it runs."""

import json
import socket

import pytest

from rig import numbered
from rig.dnp3_master import Dnp3Master
from rig.iec104_master import Iec104Master
from rig.plc import Plc
from rig.site import IEC104, tandem
from rig.wait import PATIENCE, until

POINTS = """\
name,kind,device,address,scada,grid
x,analog,,,0,
y,analog,,,1,101
z,analog,,,2,
level,analog,plc,holding:0,,102
"""
# `x` goes, `new` comes, `z` gets another index, and the rows change places. The grid sees none of it.
CHANGED = """\
name,kind,device,address,scada,grid
level,analog,plc,holding:0,,102
new,analog,,,0,
z,analog,,,7,
y,analog,,,1,101
"""
RESTART = 0x80


def versions(site):
    return [node.status()["site_version"] for node in site.nodes]


@pytest.mark.parametrize("nodes", ["a", "ab", "abw"])
def test_what_is_unchanged_is_undisturbed_and_queued_events_keep_their_meaning(new_site, keep, nodes):
    site = new_site(POINTS, nodes=nodes, plc={})
    keep(Plc(site.plc_host))
    a, last = site.start().nodes[0], site.nodes[-1]
    a.wait_for("level", quality="good")
    until(lambda: versions(site) == [1] * len(nodes), "the first version")
    grid = keep(Iec104Master(site.hosts)).wait_until_started()
    connection, logged = grid.active, len(a.log)
    a.set(x=1, y=2, z=3)

    site.points = CHANGED
    changes = "- point x\n+ point new\n~ point z scada: `2` to `7`\nconnections closed: route.scada\n"
    assert site.apply("--dry-run").stdout == f"{changes}nothing was done; version 1 is running\n"
    assert site.apply(through=last).stdout == f"{changes}version 2 is running\n"
    assert versions(site) == [2] * len(nodes)
    site.holders[-1].set(new=4, y=5)
    until(lambda: [event.value for event in grid.events(101)] == [2, 5], "the grid's events")
    assert grid.active is connection and "device.plc" not in a.log[logged:] and "route.grid" not in a.log[logged:]
    assert [event.is_good for event in grid.events(102)] == [True]

    if len(nodes) > 1:
        a.kill()
    scada = keep(Dnp3Master(site.hosts)).wait_until_started()
    events = [(report.point[1], report.value) for report in scada.reports if report.is_event]
    assert events == [(1, 2), (7, 3), (0, 4), (1, 5)]


def test_a_master_whose_points_change_is_told_of_a_restart(new_site, keep):
    site = new_site(numbered.POINT_LIST).start()
    scada = keep(Dnp3Master(site.hosts)).wait_until_started()
    for change, is_restart in [("timeout", False), ("points", True)]:
        scada.first_indications.clear()
        if is_restart:
            site.points += "more,analog,,,9,\n"
        site.tables["route.scada"]["timeout"] = "9s"
        site.apply().check_returncode()
        until(lambda: scada.first_indications, "the master to come back")
        assert bool(scada.first_indications[0] & RESTART) == is_restart, change


def test_a_bad_site_changes_nothing(new_site):
    site = new_site(numbered.POINT_LIST).start()
    a, b = site.nodes
    until(lambda: versions(site) == [1, 1], "the first version")
    site.points += "bad,anlog\n"
    assert "did you mean `analog`?" in site.apply().stderr
    source = {"settings": (site.folder / "site.toml").read_text(), "files": {"points.csv": site.points}}
    code, answer = a.request("POST", "/api/v1/site", {"source": source})
    assert code == 400 and "points.csv:6: error" in answer["error"]

    site.points = numbered.POINT_LIST
    site.tables["port.iec"]["listen"]["b"] = f"{b.host}:{IEC104 + 1}"
    with socket.create_server((b.host, IEC104 + 1)):
        assert "node b refuses: route.grid cannot listen" in site.apply().stderr
    site.add_node("c")
    site.add_node("w")
    assert "one node at a time" in site.apply().stderr
    assert [node.status()["site_version"] for node in (a, b)] == [1, 1]


def test_the_last_version_is_restored_and_the_running_one_fetched(new_site, tmp_path):
    site = new_site(numbered.POINT_LIST).start()
    a, b = site.nodes
    until(lambda: versions(site) == [1, 1], "the first version")
    assert "no other version" in a.cli("apply", "--previous").stderr
    site.points += "more,analog\n"
    site.apply().check_returncode()
    b.cli("fetch", tmp_path / "fetched").check_returncode()
    assert (tmp_path / "fetched/points.csv").read_text() == site.points
    assert "running already" in a.cli("apply", tmp_path / "fetched").stdout

    answer = json.loads(b.cli("apply", "--previous", "--json").stdout)
    assert (answer["changes"], answer["version"], versions(site)) == (["- point more"], 3, [3, 3])
    assert a.request("GET", "/api/v1/points/more")[0] == 404


@pytest.mark.parametrize("is_wiped", [False, True])
def test_a_node_that_was_away_adopts_the_newer_version_and_keeps_it(new_site, is_wiped):
    site = new_site(numbered.POINT_LIST).start()
    a, b = site.nodes
    b.stop()
    if is_wiped:
        b.wipe()
    site.points += "more,analog,,,9,\n"
    assert "to follow when next heard: b" in site.apply().stdout
    a.set(more=1)
    b.start()
    site.wait_until_ready()
    assert (b.point("more")["value"], b.waiting("scada"), versions(site)) == (1, 1, [2, 2])

    a.kill()
    # A standby's disk may lag behind, but a node that is alone acknowledges only what is on its own.
    until(lambda: "alone" in b.alarms(), "b to be alone")
    b.set(n0=1)
    b.kill()
    b.start().wait_for("more", value=1)


def test_edited_files_are_the_next_version_unless_they_were_outdated(new_site):
    site = new_site(numbered.POINT_LIST).start()
    a, b = site.nodes
    until(lambda: versions(site) == [1, 1], "the first version")

    def restart_with(row, *options):
        site.points += row
        site.write()
        b.stop()
        b.start(options=options)
        site.wait_until_ready()

    restart_with("edited,analog\n")
    assert versions(site) == [2, 2] and a.point("edited")
    files, site.points = site.points, site.points + "applied,analog\n"
    site.apply().check_returncode()
    site.points = files
    restart_with("unaware,analog\n")
    assert versions(site) == [3, 3] and b.point("applied") and "site-files" in b.alarms()
    restart_with("", "--use-files")
    assert versions(site) == [4, 4] and a.point("unaware") and not b.alarms()


def test_a_restart_does_not_undo_a_rollback(new_site):
    site = new_site(numbered.POINT_LIST, nodes="a").start()
    (a,) = site.nodes
    site.points += "regretted,analog\n"
    a.cli("apply", site.write()).check_returncode()
    a.cli("apply", "--previous").check_returncode()
    a.stop()
    site.start()
    assert (versions(site), a.point("regretted"), a.alarms()) == ([3], {}, {"site-files"})


def test_a_lone_node_grows_into_a_cluster_and_shrinks_again_under_load(new_site, keep):
    site = new_site(numbered.POINT_LIST, nodes="a", scada={"unsolicited": True}).start()
    (a,) = site.nodes
    scada, source = keep(Dnp3Master(site.hosts)).wait_until_started(), keep(numbered.Source([a], rate=200))
    added = []
    for name in "bwc":
        added.append(site.add_node(name))
        site.apply().check_returncode()
        site.write()
        added[-1].start()
        site.wait_until_ready()
        source.wait_for_more(50)
    b, w, c = added
    # The grid's master has never connected, so each node that holds data must hold all its events.
    count = len(source.acknowledged)
    assert min(node.waiting("grid") for node in site.holders) >= count

    for node in (w, b, c):
        site.remove_node(node)
        site.apply().check_returncode()
        assert node.process.wait(PATIENCE) == 0
        node.kill()
        site.wait_until_ready()
        source.wait_for_more(50)
    assert "has been removed from the site" in tandem("run", site.folder, "--node", "c").stderr
    source.close()
    until(lambda: numbered.numbers_seen(scada, numbered.DNP3_POINTS) == source.acknowledged, "every event")
    assert len(source.acknowledged) == source.sent
    assert numbered.audit(scada, numbered.DNP3_POINTS, source.acknowledged, []) == 0
    assert a.log.count("route.scada runs on") == 1 and "closed" not in a.log


def test_a_node_that_the_site_does_not_have_never_runs_it(new_site):
    site = new_site(numbered.POINT_LIST, nodes="abw").start()
    (a, b, w), files = site.nodes, (site.folder / "site.toml").read_text()
    w.stop()
    site.remove_node(w)
    site.apply().check_returncode()
    b.stop()
    site.remove_node(b)
    site.apply().check_returncode()
    assert (site.folder / "site.toml").read_text() == files

    # It was away when it was removed, and then it loses its disk as well.
    assert b.start().process.wait(PATIENCE) == 0
    b.kill()
    b.wipe()
    assert b.start().process.wait(PATIENCE) == 1
    b.kill()
    assert "the site that is running has no node b" in b.log and "runs on node b" not in b.log
    assert a.owns("route.scada")
