"""Disks that fill, fail and garble; backups."""

import contextlib
import os
import subprocess
from pathlib import Path

import pytest

from rig import numbered
from rig.dnp3_master import Dnp3Master
from rig.site import tandem
from rig.wait import until

EVENTS = 3000


def post(node, first, last):
    for start in range(first, last + 1, 500):
        node.post(numbered.updates(range(start, min(start + 500, last + 1))))


def assert_served_whole(site, keep, events):
    master = keep(Dnp3Master(site.hosts)).wait_until_started()
    until(lambda: numbered.numbers_seen(master, numbered.DNP3_POINTS) >= set(events), "every event")
    assert numbered.audit(master, numbered.DNP3_POINTS, set(events), []) == 0


def contents(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def ride_out(site, keep, fault, cause):
    """The first node's disk fails under load. It hands over, says why, and comes back whole."""
    a, b = site.holders
    source = keep(numbered.Source(site.holders))
    source.wait_for_more(100)
    # Nobody has asked for this draft to be read.
    (site.folder / "points.csv").write_text("name,kind\nhalf a ro")
    with fault:
        until(lambda: b.owns("route.scada") and "disk" in b.alarms(), "the takeover and the alarm")
        assert any(cause in alarm["message"] for alarm in a.status()["alarms"])
        assert not a.is_ready() and a.request("GET", "/api/v1/points/n0")[0] == 503
        source.wait_for_more(100)
    site.wait_until_ready()
    source.close()
    b.kill()
    assert_served_whole(site, keep, source.acknowledged)


@pytest.mark.parametrize("nodes", ["ab", "abw"])
def test_a_full_disk(new_site, keep, nodes):
    site = new_site(numbered.POINT_LIST, nodes=nodes)
    a = site.nodes[0]
    a.data.mkdir(parents=True)
    mount = f'mount -t tmpfs -o size=64m tmpfs "{a.data}" && exec "$@"'
    a.start(under=["unshare", "--mount", "sh", "-c", mount, "sh"])
    for node in site.nodes[1:]:
        node.start()
    site.wait_until_ready()

    @contextlib.contextmanager
    def full_disk():
        ballast = Path(f"/proc/{a.process.pid}/root{a.data}/ballast")
        with pytest.raises(OSError, match="No space"):
            ballast.write_bytes(bytes(65 << 20))
        yield
        ballast.unlink()

    ride_out(site, keep, full_disk(), "No space left")
    assert "damaged" not in a.alarms()


def test_a_sync_that_fails(new_site, keep):
    site = new_site(numbered.POINT_LIST).start()
    a = site.nodes[0]

    @contextlib.contextmanager
    def failing_syncs():
        inject = ["-e", "trace=fdatasync", "-e", "inject=fdatasync:error=EIO"]
        with subprocess.Popen(["strace", "-qq", "-f", "-o", os.devnull, *inject, "-p", str(a.process.pid)]) as strace:
            try:
                yield
            finally:
                strace.terminate()

    ride_out(site, keep, failing_syncs(), "Input/output error")
    assert "damaged" in a.alarms() and (a.data / "damaged-journal-1").is_dir()


DAMAGE = {
    "cut short": ("journal/log", lambda data: data[: len(data.rstrip(b"\0")) // 2]),
    "garbled": ("journal/log", lambda data: data[:20_000] + b"\x5a" * 100 + data[20_100:]),
    "with garbled settings of sled": ("journal/sled/conf", lambda data: b"\x5a" + data[1:]),
    "with a garbled site": ("site", lambda data: data[:-9]),
}


@pytest.mark.parametrize("how", DAMAGE)
def test_a_damaged_store_is_set_aside_and_refilled(new_site, keep, how):
    site = new_site(numbered.POINT_LIST).start()
    a, b = site.nodes
    post(a, 1, EVENTS)
    a.kill()
    name, damage = DAMAGE[how]
    (a.data / name).write_bytes(damage((a.data / name).read_bytes()))
    a.start()
    site.wait_until_ready()
    aside = a.data / "damaged-journal-1"
    until(lambda: any(str(aside) in alarm["message"] for alarm in b.status()["alarms"]), "the alarm")
    b.kill()
    assert_served_whole(site, keep, range(1, EVENTS + 1))
    for path in a.data.glob("damaged-*"):
        path.rename(site.folder / path.name)
    assert "damaged" not in a.alarms()


def test_a_store_from_a_newer_release_is_refused_untouched(new_site):
    (a,) = (site := new_site(numbered.POINT_LIST, nodes="a").start()).nodes
    post(a, 1, 10)
    a.kill()
    (a.data / "format").write_text("2\n")
    before = contents(a.data)
    refused = tandem("run", site.folder)
    assert refused.returncode == 1 and "it has format 2" in refused.stderr
    assert contents(a.data) == before


def test_a_backup_brings_a_lost_site_back(new_site, keep, tmp_path):
    site = new_site(numbered.POINT_LIST).start()
    (a, b), backup = site.nodes, tmp_path / "backup"
    site.points += "applied,analog\n"
    site.apply().check_returncode()
    a.set(applied=5)
    post(a, 1, 60_000)
    b.cli("backup", backup).check_returncode()
    assert "exists already" in b.cli("backup", backup).stderr
    assert "another process is using it" in tandem("restore", backup, site.folder, "--node", "a").stderr
    a.set(applied=6)
    site.close()
    b.wipe()
    for name in ("site.toml", "points.csv"):
        (site.folder / name).unlink()

    before, whole = contents(a.data), backup.read_bytes()
    for bad, complaint in [
        (whole[:-1], "cut short"),
        (whole[:9000] + b"??" + whole[9002:], "checksum"),
        (b"", "not a"),
    ]:
        (tmp_path / "bad").write_bytes(bad)
        assert complaint in tandem("restore", tmp_path / "bad", site.folder, "--node", "a").stderr
    assert contents(a.data) == before

    tandem("restore", backup, site.folder, "--node", "a").check_returncode()
    assert (a.data / "replaced-journal-1").is_dir()
    site.start()
    assert b.point("applied")["value"] == 5
    # With the same files, it need not wait for their number in order to be ready.
    until(lambda: b.status()["site_version"] == 2, "the version's number to reach the empty node")
    assert_served_whole(site, keep, range(1, 60_001))
