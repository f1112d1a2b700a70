"""Every group, variation and function of the outstation, against opendnp3 over TCP and a serial line, and tshark."""

import datetime
import struct
import time
from xml.etree import ElementTree

import opendnp3 as dnp3
import pytest

from rig import carriers
from rig.capture import Capture
from rig.dnp3_master import Dnp3Master, latch
from rig.line import Line
from rig.plc import Plc
from rig.site import tandem
from rig.wait import until
from rig.wire import Dnp3Wire

POINTS = """name,kind,device,address,raw_min,raw_max,eng_min,eng_max,deadband,deadband_type,\
scada,scada.class,scada.variation,scada.command_class
door,binary,,,,,,,,,0,,,
switch,double,,,,,,,,,0,,,
pump,binary-output,,,,,,,,,0,1,,3
litres,counter,,,,,,,,,0,,,
level,analog,,,0,10000,0,200,,,0,,,
target,analog-output,,,0,10000,0,200,,,0,2,,3
<gate>,analog,,,0,10000,0,200,1,percent,300,0,2,
starts,counter,plc,input:0,,,,,,,1,0,6,
"""
TIME = 1_704_067_200_123
RESTART, NO_FUNCTION, PARAMETER_ERROR = 0x80, 0x100, 0x400
OK = dnp3.TaskCompletion.SUCCESS
ON = dnp3.DoubleBit.DETERMINED_ON
all_of = dnp3.Header.AllObjects


class Bench:
    def __init__(self, site, keep, line=None, **options):
        self.site, self.plc = site, keep(Plc(site.plc_host))
        self.plc.set("input", 0, 40)
        if line:
            site.tables["port.dnp"] = {"serial": {name: line.plug(name) for name in "ab"}}
            site.write()
        self.a, self.b = site.start().nodes
        self.b.wait_for("starts", value=40)
        hosts = [carriers.serial(line.plug("master"))] if line else site.hosts
        self.scada = keep(Dnp3Master(hosts, **options)).wait_until_started()

    def change(self, **values):
        when = datetime.datetime.fromtimestamp(TIME / 1000, datetime.UTC).isoformat()
        self.b.post([{"name": name, "value": value, "time": when} for name, value in values.items()])

    def read(self, header):
        return [(report.point[1], report.value) for report in self.scada.poll(header)]

    def events(self, group, variation, count=1):
        """A command's event may come a moment after its answer."""
        reports = []
        until(lambda: reports.extend(self.scada.poll(all_of(group, variation))) or len(reports) >= count, "the events")
        return reports

    def take_over(self):
        self.a.kill()
        until(lambda: self.b.owns("route.scada"), "the takeover")
        if len(self.scada.channels) > 1:
            self.scada.wait_until_started(self.b.host)
            until(lambda: len(self.scada.active.tasks) >= 3, "the master's start-up")
        until(lambda: self.b.link("route.scada")["reason"] != "it has not been tried yet", "the port to open")


@pytest.fixture(params=["tcp", "serial"])
def new_bench(request, new_site, keep, tmp_path):
    line = keep(Line(tmp_path)) if request.param == "serial" else None

    def new(cluster=None, scada=None, **options):
        return Bench(
            new_site(POINTS, plc={}, cluster=cluster, scada={"location": "Riverside"} | (scada or {})),
            keep,
            line,
            **options,
        )

    return new


def test_values_and_events_come_in_every_variation(new_bench):
    bench = new_bench()
    bench.change(door=1, switch=2, pump=1, litres=70_000, level=50.5, target=-20.5)
    assert bench.scada.perform("IMMED_FREEZE", all_of(20, 0))
    wrapped = 70_000 - 65_536
    for group, values in {
        1: [True] * 2,
        3: [ON] * 2,
        10: [True] * 2,
        20: {1: 70_000, 2: wrapped, 5: 70_000, 6: wrapped},
        21: {1: 70_000, 2: wrapped, 5: 70_000, 6: wrapped, 9: 70_000, 10: wrapped},
        30: [2525] * 4 + [50.5] * 2,
        40: [-1025] * 2 + [-20.5] * 2,
    }.items():
        for variation, value in values.items() if isinstance(values, dict) else enumerate(values, 1):
            (report,) = bench.scada.poll(dnp3.Header.Range8(group, variation, 0, 0))
            assert (report.variation, report.value, report.is_good) == (f"Group{group}Var{variation}", value, True)

    analogs = [(variation, variation in (3, 4, 7, 8), 50 if variation < 5 else 1) for variation in range(1, 9)]
    counts = [(variation, variation > 2, 1) for variation in (1, 2, 5, 6)]
    states = [(variation, variation > 1, 1) for variation in (1, 2, 3)]
    for group, name, variations in [
        (2, "door", states),
        (4, "switch", states),
        (11, "pump", states[:2]),
        (22, "litres", counts),
        (23, "litres", counts),
        (32, "level", analogs),
        (42, "target", analogs),
    ]:
        bench.scada.poll()
        for step, (variation, is_timed, scale) in enumerate(variations):
            value = step % 2 if group < 20 else step + group
            bench.change(**{name: value})
            assert group != 23 or bench.scada.perform("IMMED_FREEZE", dnp3.Header.Range8(20, 0, 0, 0))
            (report,) = bench.scada.poll(all_of(group, variation))
            assert (report.variation, report.is_good) == (f"Group{group}Var{variation}", True)
            assert getattr(report.value, "value", report.value) == value * scale
            assert not is_timed or report.time == (
                TIME if group != 23 else pytest.approx(time.time() * 1000, abs=60_000)
            )


def test_every_control_is_carried_out_and_makes_a_command_event(new_bench):
    bench, pulse = new_bench(), dnp3.OperationType.PULSE_ON
    set_points = [(dnp3.AnalogOutputInt32(100), 2), (dnp3.AnalogOutputInt16(150), 3)]
    set_points += [(dnp3.AnalogOutputFloat32(4.5), 4.5), (dnp3.AnalogOutputDouble64(0.1), 0.1)]
    for select in (False, True):
        for command, value in set_points:
            assert (bench.scada.operate(0, command, select), bench.b.point("target")["value"]) == ("SUCCESS", value)
        assert (bench.scada.operate(0, latch(not select), select), bench.b.point("pump")["value"]) == (
            "SUCCESS",
            not select,
        )
    assert [event.value for event in bench.events(43, 8, 8)] == [value for _, value in set_points] * 2
    assert [event.value for event in bench.events(13, 2, 2)] == [True, False]

    assert bench.scada.operate(0, dnp3.ControlRelayOutputBlock(pulse, count=2, onTime=20, offTime=20)) == "SUCCESS"
    until(lambda: len(bench.b.get("events?point=pump")["events"]) == 6, "two pulses")
    no_ack = dnp3.Header.Raw(bytes([41, 3, 0x17, 1, 0]) + struct.pack("<fB", 7, 0))
    bench.scada.active.stack.PerformFunction("no ack", dnp3.FunctionCode.DIRECT_OPERATE_NR, [no_ack])
    bench.b.wait_for("target", value=7)


def test_command_events_tell_of_other_givers_and_of_refusals(new_bench):
    bench = new_bench()
    for variation in range(1, 9):
        assert bench.b.operate("target", variation)[0] == 200
        assert [event.value for event in bench.events(43, variation)] == [variation * (50 if variation < 5 else 1)]
    bench.b.cli("force", "pump", "off").check_returncode()
    for variation in (1, 2):
        assert bench.b.operate("pump", 1)[0] == 409
        (report,) = bench.events(13, variation)
        assert (report.value, report.flags) == (True, dnp3.CommandStatus.LOCAL.value)


def test_freezes_presets_deadbands_and_classes_outlive_the_node(new_bench):
    bench = new_bench()
    scada, b = bench.scada, bench.b
    bench.change(litres=9, **{"<gate>": 100})
    assert ("FrozenCounter", 0) not in scada.read_all()
    assert scada.perform("FREEZE_CLEAR", all_of(20, 0))
    bench.plc.set("input", 0, 42)
    b.wait_for("starts", value=2)
    bands = [dnp3.IndexedAnalogInputDeadband(dnp3.AnalogInputDeadband(10), 300)]
    assert scada.call("WriteDeadBands", bands, copy=lambda result: result.summary == OK)
    assert scada.perform(
        "ASSIGN_CLASS", all_of(60, 2), dnp3.Header.Range16(30, 0, 300, 300), all_of(60, 1), all_of(20, 0)
    )

    bench.take_over()
    scada.poll()
    values = scada.read_all()
    assert [values[kind, index].value for kind in ("Counter", "FrozenCounter") for index in (0, 1)] == [0, 2, 9, 40]
    for value in (109, 110):
        bench.change(litres=value, **{"<gate>": value})
    assert [(report.variation, report.value) for report in scada.poll()] == [("Group32Var4", 5500)]
    assert b.get("attributes/%3Cgate%3E")["attributes"]["deadband"] == "5"

    assert scada.perform("WRITE", dnp3.Header.Raw(bytes([20, 5, 0x17, 1, 1]) + struct.pack("<I", 1000)))
    assert b.point("starts")["value"] == 1000
    assert scada.perform("INITIALIZE_DATA", all_of(20, 0))
    assert bench.read(all_of(20, 0)) == [(0, 0), (1, 0)]

    # It would poll the event away as it reconnects.
    scada.close()
    assert b.stop() == 0
    bench.site.start()
    bench.change(**{"<gate>": 150})
    assert b.waiting("scada") == 1


@pytest.mark.parametrize("kind", ["WARM", "COLD"])
def test_a_restart_is_told_to_its_master_and_loses_no_event(new_bench, kind):
    bench = new_bench(scada={"unsolicited": True})
    seen = len(bench.scada.indications)
    assert bench.scada.call("Restart", getattr(dnp3.RestartType, kind), copy=lambda result: result.summary == OK)
    bench.change(level=7)
    until(lambda: bench.scada.values(("Analog", 0)) == [7], "the event")
    assert any(iin & RESTART for iin in bench.scada.indications[seen:])


@pytest.mark.parametrize("method", ["LAN", "NonLAN"])
def test_the_time_is_set_either_way(new_bench, method):
    bench = new_bench(cluster={"time_source": "route.scada"}, sets_time=getattr(dnp3.TimeSyncMode, method))
    # The clock of opendnp3's Python binding stands still at the start of 1970.
    until(lambda: bench.b.status()["time"]["now"].startswith("1970"), "the master's time")


def test_files_go_both_ways_and_to_the_other_node(new_bench, tmp_path):
    bench, content = new_bench(), bytes(range(256)) * 40
    scada, b = bench.scada, bench.b

    def read(name):
        return scada.call("ReadFile", name, copy=lambda result: bytes(result.data) or result.statusCode.name)

    def write(name):
        return scada.call(
            "WriteFile", name, content, dnp3.FilePermissions(), copy=lambda result: result.statusCode.name
        )

    assert (write("/logs/day 1.bin"), write("../escape")) == ("SUCCESS", "PERMISSION_DENIED")
    (tmp_path / "note.txt").write_text("hello")
    b.cli("files", "put", tmp_path / "note.txt").check_returncode()
    bench.take_over()
    assert (read("logs/day 1.bin"), read("note.txt"), read("/etc/passwd")) == (content, b"hello", "FILE_NOT_FOUND")
    assert b.fetch("/api/v1/files/logs/day%201.bin") == content and b.cli("files", "get", "note.txt").stdout == "hello"
    assert scada.call("GetFileInfo", "note.txt", copy=lambda result: result.info.size) == 5
    entries = scada.call(
        "ReadDirectory", "/", copy=lambda result: [(it.fileName, it.type.value) for it in result.entries]
    )
    assert entries == [("logs", 0), ("note.txt", 1)]
    assert scada.call("DeleteFile", "note.txt", copy=lambda result: result.statusCode.name) == "SUCCESS"
    assert [line.split("  ")[0] for line in b.cli("files", "list").stdout.splitlines()] == ["FILE", "logs/day 1.bin"]
    assert [b.cli("files", "remove", "logs/day 1.bin").returncode for _ in range(2)] == [0, 1]
    assert read("dnpDPCfg.xml").decode() == b.cli("dnp3", "profile", "--node", "b").stdout


def test_attributes_describe_the_route(new_bench):
    scada = new_bench().scada
    scada.poll(all_of(0, 254))
    assert {245: "Riverside", 250: "Tandem", 232: 300, 233: 2, 240: 2048, 216: 16}.items() <= scada.attributes.items()


def test_tshark_reads_the_rest_as_it_was_meant(new_site, keep):
    site = new_site(POINTS, nodes="a", plc={}, scada={"location": "Riverside"})
    (node,), capture = site.start().nodes, keep(Capture(site))
    node.set(litres=5)
    wire = keep(Dnp3Wire(node.host))
    for objects in ["22 01 06", "22 02 06", "22 03 06", "00 FE 06", "32 01 07 01", "50 01 00 00 0F"]:
        assert wire.ask(Dnp3Wire.READ, bytes.fromhex(objects)).iin >> 8 == 0
    assert wire.ask(2, bytes.fromhex("22 03 00 00 00 0000C07F")).iin & PARAMETER_ERROR
    assert wire.ask(11, bytes.fromhex("14 00 06")).iin & NO_FUNCTION
    for function, frozen in [(8, 5), (10, 5), (8, 0)]:
        wire.request(function, bytes.fromhex("14 00 00 00 00"))
        assert wire.ask(Dnp3Wire.READ, bytes.fromhex("15 09 00 00 00")).objects[-4:] == struct.pack("<I", frozen)
    details = capture.details("dnp3.al.func == 129")
    expected = [
        "Point Number 300, Value: 100",
        "Point Number 300, Value: 2",
        "Riverside",
        "Number of analog input points (Obj:00, Var:233) (0x00e9), 1 point, Value: 2",
    ]
    assert [text for text in expected if text not in details] == []
    assert not capture.faulty_frames()
    # tshark cannot read a list of attributes.
    listed = wire.ask(Dnp3Wire.READ, bytes.fromhex("00 FF 06")).objects
    assert (listed[5], listed[6], listed[7:11]) == (254, len(listed) - 7, bytes([216, 0, 217, 0]))


def test_the_profile_has_the_settings_and_the_points_of_its_route(new_site):
    site = new_site(POINTS, plc={}, scada={"unsolicited": True, "fragment_size": 249, "link_confirm": "always"})
    root = ElementTree.fromstring(tandem("dnp3", "profile", site.folder, check=True).stdout)

    def find(path):
        return root.find(".//" + "/".join("{*}" + part for part in path.split("/")))

    settings = ["dataLinkAddress", "masterDataLinkAddress", "maxTransmittedFragmentSize", "ipAddress"]
    assert [find(f"{name}/currentValue/value").text for name in settings] == ["10", "1", "249", site.hosts[0]]
    assert find("sendsConfirmedUserDataFrames/currentValue/always") is not None
    assert [field.text for field in find("analogInputPoints/dataPoints")[1]] == [
        "300",
        "<gate>",
        "2",
        "4",
        "none",
        "always",
    ]
    assert "--route: scada" in tandem("dnp3", "profile", site.folder, "--route", "grid").stderr
