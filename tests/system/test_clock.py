"""One time for the site, whatever the hosts' wall clocks do."""

import contextlib
import datetime
import glob
import itertools
import subprocess
import time

import pytest

from rig.dnp3_master import Dnp3Master
from rig.iec104_master import Iec104Master
from rig.wait import until
from rig.wire import Dnp3Wire, Iec104Wire

pytestmark = pytest.mark.light

DAY = 86_400
LEVELS = itertools.count(1)
POINTS = "name,kind,scada,grid\nlevel,analog,0,1\n"
NEED_TIME = 0x10


class HostClock:
    def __init__(self, path, offset):
        libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
        assert libraries, "libfaketime is not installed; tests/run installs it"
        self.path, self.env = path, {"LD_PRELOAD": libraries[0], "FAKETIME_TIMESTAMP_FILE": str(path)}
        self.env |= {"FAKETIME_NO_CACHE": "1", "FAKETIME_DONT_FAKE_MONOTONIC": "1", "FAKETIME_FORCE_MONOTONIC_FIX": "0"}
        self.step_to(offset)

    def step_to(self, offset):
        self.path.with_suffix(".new").write_text(f"{offset:+}")
        self.path.with_suffix(".new").rename(self.path)


def days_ahead(node):
    """By how many days the time that `node` tags a change with is ahead of this host's."""
    node.set(level=next(LEVELS))
    return round((datetime.datetime.fromisoformat(node.point("level")["time"]).timestamp() - time.time()) / DAY)


@pytest.mark.parametrize("step", [-DAY, DAY])
def test_a_step_changes_time_tags_and_no_timer(new_site, keep, tmp_path, step):
    clock = HostClock(tmp_path / "clock", 0)
    timers = {"scada": {"keep_alive": "3s", "timeout": "1s"}, "grid": {"t1": "2s", "t2": "1s", "t3": "3s"}}
    site = new_site(POINTS, cluster={"failover": "2s"}, **timers)
    a, b = (node.start(clock.env) for node in site.nodes)
    site.wait_until_ready()
    a.set(level=1)

    quiet_since = time.monotonic()
    dnp3, iec104 = keep(Dnp3Wire(a.host)), keep(Iec104Wire(a.host))
    dnp3.ask(Dnp3Wire.READ, Dnp3Wire.CLASS_0)
    clock.step_to(step)
    # A timer on the wall clock would now fire at once, or a day late.
    assert iec104.frame().control == Iec104Wire.TEST
    assert time.monotonic() - quiet_since >= 3
    assert (len(dnp3.rest()), iec104.rest()) == (1, [])
    assert time.monotonic() - quiet_since >= 5
    assert set(b.status()["owners"].values()) == {"a"}

    b.set(level=2)
    a.wait_for("level", value=2)
    (first, before), (second, after) = keep(Dnp3Wire(a.host)).ask(Dnp3Wire.READ, Dnp3Wire.EVENT_CLASSES).events()
    assert (first, second, round((after - before) / 1000 / DAY)) == (1, 2, step // DAY)
    a.kill()
    until(lambda: b.owns("route.scada"), "the takeover")


def test_all_nodes_tag_alike_when_a_host_clock_is_wrong(new_site, tmp_path):
    site = new_site(POINTS, nodes="abw", cluster={"failover": "500ms"})
    a, b, w = site.nodes
    a.start()
    w.start()
    until(a.is_ready, "the first node to serve")
    b.start(HostClock(tmp_path / "clock", 3 * DAY).env)
    site.wait_until_ready()
    assert (days_ahead(a), days_ahead(b)) == (0, 0)
    until(lambda: "clock" in a.alarms(), "the alarm")


def test_a_dnp3_master_sets_the_time_for_good_and_another_master_cannot(new_site, keep, tmp_path):
    site = new_site(POINTS, cluster={"time_source": "route.scada", "failover": "500ms"})
    clocks = [HostClock(tmp_path / f"clock{days}", days * DAY) for days in (-3, 5)]

    def start():
        for node, clock in zip(site.nodes, clocks, strict=True):
            node.start(clock.env)
        site.wait_until_ready()

    start()
    # The clock of opendnp3's Python binding stands still at the start of 1970.
    (a, b), then = site.nodes, pytest.approx(-time.time() / DAY, abs=1)
    assert "clock" in a.alarms() and days_ahead(a) != then
    scada = keep(Dnp3Master(site.hosts, sets_time=True)).wait_until_started()
    until(lambda: (days_ahead(a), days_ahead(b)) == (then, then) and not b.alarms(), "the master's time")
    scada.poll()
    assert scada.indications[0] & NEED_TIME and not scada.indications[-1] & NEED_TIME
    until(lambda: all("the site's time has stepped" in node.log for node in site.nodes), "the step to be logged")

    with contextlib.closing(Iec104Master(site.hosts)) as grid:
        assert not grid.wait_until_started().set_time()
    assert a.status()["time"]["refused"] == 1 and "not api" in a.cli("set-time").stderr
    scada.close()
    until(lambda: all((node.data / "clock").exists() for node in site.nodes), "the corrections to be stored")
    site.close()
    start()
    assert (days_ahead(a), days_ahead(b)) == (then, then)
    clocks[0].step_to(9 * DAY)
    assert days_ahead(a) == then


def test_an_iec104_master_sets_the_time(new_site, keep, tmp_path):
    site = new_site(POINTS, nodes="a", cluster={"time_source": "route.grid"})
    a = site.nodes[0].start(HostClock(tmp_path / "clock", -400 * DAY).env)
    site.wait_until_ready()
    assert days_ahead(a) == -400
    assert keep(Iec104Master(site.hosts)).wait_until_started().set_time()
    assert days_ahead(a) == 0


def test_setting_the_time_back_reorders_no_event(new_site, keep):
    site = new_site(POINTS, cluster={"time_source": "api"}).start()
    a, b = site.nodes
    a.set(level=1)
    b.cli("set-time", "2001-01-01T00:00:00Z").check_returncode()
    until(lambda: a.status()["time"]["now"].startswith("2001"), "the time to spread")
    a.set(level=2)
    (first, before), (second, after) = keep(Dnp3Wire(a.host)).ask(Dnp3Wire.READ, Dnp3Wire.EVENT_CLASSES).events()
    assert (first, second, after < before, b.point("level")["value"]) == (1, 2, True, 2)


class Chrony:
    """Serves this host's time, and leaves its clock alone. Without a `stratum`, it says that it has no time."""

    def __init__(self, folder, host, port, stratum=None):
        lines = [f"bindaddress {host}", f"port {port}", "allow 127.0.0.0/8", "cmdport 0", "bindcmdaddress /"]
        lines += [f"pidfile {folder}/chrony{port}.pid", *([f"local stratum {stratum}"] if stratum else [])]
        self.process = subprocess.Popen(["chronyd", "-4", "-d", "-x", "-u", "root", *lines], stderr=subprocess.DEVNULL)

    def close(self):
        self.process.kill()
        self.process.wait()


def test_the_time_comes_from_the_first_server_that_knows_it(new_site, keep, tmp_path):
    points = "name,kind,device,address\nlevel,analog,,\n"
    points += "offset,analog,ntp,offset\nstratum,analog,ntp,stratum\nrounds,counter,ntp,rounds\n"
    site = new_site(points, cluster={"time_source": "device.ntp"})
    for name, port in {"near": 12123, "far": 12124}.items():
        site.tables[f"port.{name}"] = {"connect": f"{site.plc_host}:{port}", "transport": "udp"}
    device = {"protocol": "sntp", "port": ["near", "far"], "poll": "300ms", "samples": 4, "spacing": "20ms"}
    site.tables["device.ntp"] = device
    site.write()
    keep(Chrony(tmp_path, site.plc_host, 12123))
    a, b = site.start(HostClock(tmp_path / "clock", DAY).env).nodes
    b.wait_for("stratum", flags=["no-data", "comm-lost"])
    assert days_ahead(b) == 1 and "clock" in b.alarms()

    keep(Chrony(tmp_path, site.plc_host, 12124, stratum=3))
    b.wait_for("stratum", value=3, quality="good")
    until(lambda: (days_ahead(a), days_ahead(b)) == (0, 0) and "clock" not in b.alarms(), "the time to be set")
    until(lambda: abs(b.point("offset")["value"]) < 0.005, "the site to agree with the server")
    rounds = b.point("rounds")["value"]
    a.kill()
    until(lambda: b.point("rounds").get("value", 0) > rounds + 1, "the next owner to go on asking")
    assert days_ahead(b) == 0


def test_the_offset_of_a_server_that_sets_nothing_is_how_far_it_is_ahead(new_site, keep, tmp_path):
    site = new_site("name,kind,device,address\noffset,analog,ntp,offset\n", nodes="a")
    site.tables["port.ntp"] = {"connect": f"{site.plc_host}:12123", "transport": "udp"}
    site.tables["device.ntp"] = {"protocol": "sntp", "port": "ntp", "poll": "300ms", "spacing": "20ms"}
    site.write()
    keep(Chrony(tmp_path, site.plc_host, 12123, stratum=3))
    (node,) = site.start(HostClock(tmp_path / "clock", DAY).env).nodes
    node.wait_for("offset", quality="good")
    assert node.point("offset")["value"] == pytest.approx(-86_400, abs=5)
