"""The host's wall clock is stepped under running nodes."""

import glob
import time

import pytest

from rig.wait import until
from rig.wire import Dnp3Wire, Iec104Wire

DAY = 86_400


@pytest.mark.parametrize("step", [-DAY, DAY])
def test_a_step_changes_time_tags_and_no_timer(new_site, keep, tmp_path, step):
    libraries = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
    assert libraries, "libfaketime is not installed; tests/run installs it"
    offset, fresh = tmp_path / "offset", tmp_path / "fresh"
    offset.write_text("+0")
    env = {"LD_PRELOAD": libraries[0], "FAKETIME_TIMESTAMP_FILE": str(offset), "FAKETIME_NO_CACHE": "1"}
    env |= {"FAKETIME_DONT_FAKE_MONOTONIC": "1", "FAKETIME_FORCE_MONOTONIC_FIX": "0"}
    timers = {"scada": {"keep_alive": "3s", "timeout": "1s"}, "grid": {"t1": "2s", "t2": "1s", "t3": "3s"}}
    site = new_site("name,kind,scada,grid\nlevel,analog,0,1\n", cluster={"failover": "2s"}, **timers)
    a, b = (node.start(env) for node in site.nodes)
    site.wait_until_ready()
    a.set(level=1)

    quiet_since = time.monotonic()
    dnp3, iec104 = keep(Dnp3Wire(a.host)), keep(Iec104Wire(a.host))
    dnp3.ask(Dnp3Wire.READ, Dnp3Wire.CLASS_0)
    fresh.write_text(f"{step:+}")
    fresh.rename(offset)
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
