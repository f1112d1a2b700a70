"""A motor starter that is described only by its profile: pymodbus on one side, and opendnp3 on the other."""

import json
import urllib.parse
from pathlib import Path

import opendnp3 as dnp3
import pytest

from rig.dnp3_master import ONLINE, Dnp3Master, latch, setpoint
from rig.plc import Plc
from rig.site import MODBUS, tandem
from rig.wait import until

pytestmark = pytest.mark.light

SAMPLES = Path(__file__).parents[2] / "cluster-config/profile/samples"
PROFILE, ROOT = SAMPLES / "QV-SS40.xml", SAMPLES / "motor-starter-root.xml"
POINTS = """name,kind,scada
pump1.Running,,0
pump1.Motor current,,0
pump1.Load,,1
pump1.Starter,,2
pump1.Heatsink temperature,,3
pump1.Last trip.Count,,4
pump1.Run time,counter,0
pump1.Run,,0
pump1.Clear trip,,1
pump1.Fetch last trip,,2
pump1.Ramp time,,0
"""
COMMAND, RUN, TRIP_RESET = 100, 1, 4
COMM_LOST, OVER_RANGE, REFERENCE_ERROR = 0x04, 0x20, 0x40


@pytest.fixture
def starter(new_site, keep):
    """Starts a site that has the sample binding, and gives it with its starter."""

    def start(nodes="a", hold="200ms", **device):
        site = new_site(POINTS, nodes=nodes)
        site.files |= {path.name: path.read_text() for path in (PROFILE, ROOT)}
        site.tables["port.field"] = {"connect": f"{site.plc_host}:{MODBUS}"}
        site.tables["device.pump1"] = {
            "protocol": "modbus",
            "port": "field",
            "binding": "ss40",
            "poll": "20ms",
        } | device
        with open(site.write() / "site.toml", "a") as settings:
            settings.write((SAMPLES / "ss40.toml").read_text().replace("200ms", hold))
        plc = keep(Plc(site.plc_host, "rtu-tcp" if "framing" in device else "tcp"))
        plc.set("input", 0, 0x0388, 0x0300, 353, 298, 300, 302)
        plc.set("input", 20, 0x0102, 0x040B, 0xFB2E, 0xE240, 0x0001, 0x0000, 0xBF40)
        plc.set("input", 30, 0x5353, 0x3430, 0x2D42, 0)
        plc.set("holding", 200, 400, 18)
        site.start().nodes[0].wait_for(point("Ramp time"), value=10, quality="good")
        return site, plc

    return start


def point(name):
    return urllib.parse.quote(f"pump1.{name}")


def commands(plc):
    return [value for _, address, value in plc.writes if address == COMMAND]


@pytest.mark.parametrize("device", [{}, {"framing": "rtu", "timeout": "500ms"}], ids=["tcp", "line"])
def test_a_master_reads_and_commands_a_starter(starter, keep, device):
    site, plc = starter(**device)
    node, master = site.nodes[0], keep(Dnp3Master(site.hosts)).wait_until_started()
    analogs = lambda: [(it.value, it.flags) for (kind, _), it in sorted(master.read_all().items()) if kind == "Analog"]
    assert analogs() == [(pytest.approx(value), ONLINE) for value in (35.3, 85, 3, 63.5, 0)]
    values = master.read_all()
    assert (values["Binary", 0].value, values["Counter", 0].value) == (True, 123456)
    # Integers carry the raw value, as for any scaled point.
    assert master.poll(dnp3.Header.Range8(30, 1, 0, 0))[0].value == 353
    assert {"value": 29.8, "units": "A"}.items() <= node.point(point("Phase currents[1]")).items()

    assert master.operate(0, latch(True), select=True) == "SUCCESS"
    assert master.operate(1, latch(True)) == "SUCCESS"
    until(lambda: commands(plc) == [RUN, RUN | TRIP_RESET, RUN], "the pulse to end, with the motor still running")
    assert [master.operate(0, setpoint(value)) for value in (10.25, 61)] == ["SUCCESS", "OUT_OF_RANGE"]
    assert plc.writes[3:] == [("holding", 201, 19)]
    node.wait_for(point("Ramp time"), value=10.5)

    # This block is polled once an hour.
    plc.set("input", 10, 0x0203, 261)
    assert master.operate(2, latch(True)) == "SUCCESS"
    assert analogs()[4] == (261, ONLINE)

    plc.set("input", 0, 0x12F4, 0x0900, 0xFFFF)
    node.wait_for(point("Load"), value=152.5)
    invalid = REFERENCE_ERROR
    assert analogs()[:3] == [(pytest.approx(35.3), invalid), (152.5, ONLINE | OVER_RANGE), (3, invalid)]
    plc.stop()
    until(lambda: {flags for _, flags in analogs()} == {COMM_LOST}, "every value to be lost")
    assert len(plc.writes) == 4


def test_a_device_of_another_model_is_not_commanded_and_not_believed(starter):
    site, plc = starter()
    node = site.nodes[0]
    plc.set("input", 32, 0x2D43)
    code, answer = node.operate("pump1.Run", True)
    assert code != 200 and 'its Order code is \\"SS40-C\\"' in json.dumps(answer)
    node.wait_for(point("Motor current"), flags=["suspect"])
    assert "SS40-C" in node.link("device.pump1")["reason"]
    assert plc.writes == []

    plc.set("input", 32, 0x2D42)
    assert node.operate("pump1.Run", True)[0] == 200
    node.wait_for(point("Motor current"), quality="good")


def test_a_takeover_clears_a_pulse_and_disturbs_nothing_else(starter):
    site, plc = starter(nodes="ab", hold="60s")
    owner = site.owner("device.pump1")
    other = site.other(owner)
    assert [other.operate(f"pump1.{name}", True)[0] for name in ("Run", "Clear trip")] == [200, 200]
    # Its bit is up already, so this would not be a call.
    assert other.operate("pump1.Trip reset", True)[0] != 200
    assert commands(plc) == [RUN, RUN | TRIP_RESET]
    steady = [point(name) for name in ("Motor current", "Starter", "Limits", "Ramp time", "Run")]
    other.wait_for(point("Run"), value=True)
    before = [other.point(name) for name in steady]

    owner.kill()
    other.wait_for(point("Trip reset"), value=False)
    assert commands(plc) == [RUN, RUN | TRIP_RESET, RUN]
    assert [other.point(name) for name in steady] == before


def test_a_write_amid_a_pulse_never_raises_its_trigger_again(starter):
    site, plc = starter(hold="60s")
    assert [site.nodes[0].operate(f"pump1.{name}", True)[0] for name in ("Clear trip", "Run")] == [200, 200]
    assert commands(plc) == [TRIP_RESET, RUN]


def test_a_profile_is_checked_and_shown(tmp_path):
    done = tandem("profile", "check", PROFILE)
    assert done.returncode == 0 and "unchecked against P(EXAMPLE MS-1)10001 V001" in done.stdout
    done = tandem("profile", "check", PROFILE, "--parent", ROOT, "--json")
    assert json.loads(done.stdout) == {"ok": True, "checked_against_parent": True, "problems": []}

    wrong = tmp_path / "wrong.xml"
    wrong.write_text(PROFILE.read_text().replace("Bit>9<", "Bit>0<"), encoding="utf-16")
    for command in ("check", "show"):
        done = tandem("profile", command, wrong)
        assert done.returncode == 1 and "share bit 0 of byte 0 [overlap]\n  cure: " in done.stdout + done.stderr

    lines = [" ".join(line.split()) for line in tandem("profile", "show", PROFILE).stdout.splitlines()]
    assert any(line.startswith("Heatsink temperature D UINT R -40 to 150 °C (raw - 400) × 0.1") for line in lines)  # noqa: RUF001
    assert "1 2-7 Load" in lines
    shown = json.loads(tandem("profile", "show", PROFILE, "--json").stdout)
    assert shown["assemblies"][0]["members"][-1] == {"parameter": "Load", "byte": 1, "bit": 2, "bits": 6}
