"""Schedules on a pair, whose clock the tests set."""

import pytest

from rig.plc import Plc
from rig.site import tandem
from rig.wait import until

pytestmark = pytest.mark.light

POINTS = """name,kind,device,address,profile
level,analog,,,8
lamp,binary-output,plc,coil:0,1
starts,counter,,,2
error,analog,system,schedules.error,
"""
LIMITS = """01001e053c000300 0000 0000fa44 00007a44 00007a44 00007a44
002d 00007a44 0000fa43 0000fa43 00004843  010f 00007a44 0000fa43 0000fa43 0000a041"""
FILES = {
    "PROFILE_008_1.DAT": bytes.fromhex(LIMITS),
    "PROFILE_001_0": bytes.fromhex("0100010200010200 061e80 120000"),
    "PROFILE_002_0.csv": b"time,count,count_limit\n00:00,5,100000\n",
    "PROFILE_077_0": b"of no point",
}


def start(new_site, keep, now):
    site = new_site(POINTS, plc={}, cluster={"time_source": "api"})
    site.settings["time_zone"] = "Europe/Berlin"
    site.write()
    plc = keep(Plc(site.plc_host))
    a, _ = site.start().nodes
    a.wait_for("error", value=1024)
    set_time(a, now)
    for name, content in FILES.items():
        assert a.request("POST", f"/api/v1/files/{name}", content)[0] == 200
    return site, plc


def set_time(node, time):
    assert node.cli("set-time", time).returncode == 0


def limits(node):
    given = (node.get("attributes/level") or {}).get("attributes", {})
    return [given.get(name) for name in ("high2", "high1", "low1", "low2")]


def test_records_are_applied_in_local_time_and_a_takeover_repeats_none(new_site, keep):
    site, plc = start(new_site, keep, "2024-07-07T01:00:00+02:00")
    a, b = site.nodes
    report = b.cli("schedule", "reload").stdout
    assert "PROFILE_077_0, since no point" in report and "error" not in report and len(a.get("files")) == 4
    assert (limits(a), a.point("level")["value"], a.point("starts")["value"]) == (
        ["1000", "500", "500", "200"],
        None,
        5,
    )
    a.wait_for("error", value=0)
    a.set(starts=9)
    set_time(a, "2024-07-07T01:14:57+02:00")
    until(lambda: limits(b)[3] == "20", "the record of 01:15")
    set_time(a, "2024-07-07T06:29:58+02:00")
    b.wait_for("lamp", value=True)
    assert b.point("lamp")["time"].startswith("2024-07-07T04:30:0")

    assert b.operate("lamp", 0)[0] == 200
    assert b.request("POST", "/api/v1/files/PROFILE_001_0", b"spoilt")[0] == 200
    a.kill()
    site.owner("device.plc")
    set_time(b, "2024-07-07T06:31:00+02:00")
    until(lambda: b.status()["time"]["now"] > "2024-07-07T04:31:02", "the new owner to have looked")
    assert (b.get("schedules")["problems"], b.point("starts")["value"]) == ([], 9)
    assert plc.writes == [("coil", 0, True), ("coil", 0, False)]

    # A clock that goes back to before the day's first record has that applied again, in its time.
    set_time(b, "2024-07-07T06:28:00+02:00")
    until(lambda: b.status()["time"]["now"] > "2024-07-07T04:28:02", "it to have looked")
    set_time(b, "2024-07-07T06:29:58+02:00")
    b.wait_for("lamp", value=True)

    set_time(b, "2024-07-07T23:59:59+02:00")
    b.wait_for("starts", value=5)
    assert [problem["code"] for problem in b.get("schedules")["problems"]] == [1021, 1024]
    assert "schedule" in b.alarms()


def test_a_restart_applies_what_is_in_force_but_keeps_a_count_and_a_force_refuses(new_site, keep):
    site, plc = start(new_site, keep, "2024-01-08T07:00:00+01:00")
    a, _ = site.nodes
    a.cli("schedule", "reload")
    a.wait_for("lamp", value=True)
    a.set(starts=9)
    assert [node.stop() for node in site.nodes] == [0, 0]
    plc.set("coil", 0, False)
    site.start()
    until(lambda: plc.cells["coil"][0], "the record in force")
    assert (a.point("starts")["value"], limits(a)) == (9, [None] * 4)
    a.cli("force", "lamp", "off")
    assert "error 1025  lamp was not set: the point is forced" in a.cli("schedule", "reload").stdout


def test_the_two_forms_are_converted(tmp_path):
    binary, text, again = (tmp_path / name for name in ("PROFILE_008_1.DAT", "a.csv", "again"))
    binary.write_bytes(FILES[binary.name])
    assert [
        tandem("schedule", "convert", *pair).returncode for pair in [(binary, text), (text, again), (text, again)]
    ] == [0, 0, 1]
    assert (again.read_bytes(), text.read_text().splitlines()[2]) == (FILES[binary.name], "00:45,1000,500,500,200")
