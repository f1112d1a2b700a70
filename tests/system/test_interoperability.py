"""A pair between a pymodbus device, an opendnp3 master and a c104 client, with tshark listening."""

import struct
import time

import pytest
from pymodbus.constants import ExcCodes

from rig.capture import Capture
from rig.dnp3_master import Dnp3Master, latch, setpoint
from rig.iec104_master import Iec104Master
from rig.plc import Plc
from rig.wait import until

POINTS = """\
name,kind,device,address,type,deadband,scada,grid
level,analog,plc,holding:0,u16,2,0,1001
temperature,analog,plc,holding:1,i16,,1,1002
flow,analog,plc,input:0,f32,,2,1003
energy,analog,plc,input:2,i32,,3,1004
starts,counter,plc,input:4,u32,,0,
running,binary,plc,discrete:0,,,0,2001
run,binary-output,plc,coil:0,,,0,3001
limit,analog-output,plc,holding:10,u16,,0,4001
gain,analog-output,plc,holding:11,f32,,1,4002
target,analog-output,,,,,2,4003
"""
RESTART = 0x80


def registers(layout, value):
    packed = struct.pack(f">{layout}", value)
    return struct.unpack(f">{len(packed) // 2}H", packed)


class Plant:
    def __init__(self, site, keep):
        self.site, self.capture, self.plc = site, keep(Capture(site)), keep(Plc(site.plc_host))
        site.start().nodes[0].wait_for("level", quality="good")
        self.scada = keep(Dnp3Master(site.hosts)).wait_until_started()
        self.grid = keep(Iec104Master(site.hosts)).wait_until_started()


@pytest.fixture
def plant(new_site, keep):
    plant = Plant(new_site(POINTS, plc={}, scada={"unsolicited": True}), keep)
    yield plant
    assert plant.capture.faulty_frames() == []


def test_device_changes_reach_both_masters(plant):
    plc, scada, grid = plant.plc, plant.scada, plant.grid
    before = int(time.time() * 1000)
    plc.set("holding", 0, 65535, *registers("h", -40))
    plc.set("input", 0, *registers("f", 31.5), *registers("i", -100_000), *registers("I", 4_000_000_000))
    plc.set("discrete", 0, 1)
    analogs = [65535, -40, 31.5, -100_000]
    on_scada = {("Analog", at): value for at, value in enumerate(analogs)}
    on_scada |= {("Counter", 0): 4_000_000_000, ("Binary", 0): True}
    on_grid = dict(enumerate(analogs, 1001)) | {2001: True}

    for master, expected in [(scada, on_scada), (grid, on_grid)]:
        for point, value in expected.items():
            until(lambda: master.shows(point, value), f"{point} to be {value}")
            assert before <= master.events(point)[-1].time <= time.time() * 1000
        everything = master.read_all()
        assert {point: everything[point].value for point in expected} == expected
    assert scada.events(("Binary", 0))[-1].time == grid.events(2001)[-1].time
    for layer in ["dnp3.al.obj == 0x2007", "iec60870_asdu.typeid == 36", "modbus.func_code == 4"]:
        assert plant.capture.frames(layer), f"tshark saw no {layer}"


def test_reads_are_grouped_and_a_change_within_the_deadband_is_no_event(plant):
    blocks = {("holding", 0, 2), ("holding", 10, 3), ("input", 0, 6), ("discrete", 0, 1), ("coil", 0, 1)}
    until(lambda: set(plant.plc.reads) == blocks, "one read of each block")
    for level in [1, 2]:
        plant.plc.set("holding", 0, level)
        plant.site.nodes[0].wait_for("level", value=level)
    until(lambda: plant.grid.shows(1001, 2), "the event")
    assert plant.grid.values(1001) == [0, 2]


@pytest.mark.parametrize("device_node", ["a", "b"])
def test_each_command_reaches_the_device_exactly_once(plant, device_node):
    site, scada, grid = plant.site, plant.scada, plant.grid
    assert site.nodes[0].cli("switchover", "device.plc", "--to", device_node).returncode == 0
    assert (site.owner("device.plc").name, site.owner("route.scada").name) == (device_node, "a")

    expected = []
    for select in [False, True]:
        assert scada.operate(0, latch(True), select) == "SUCCESS"
        assert grid.operate(3001, False, select)
        assert scada.operate(0, setpoint(120), select) == "SUCCESS"
        assert grid.operate(4002, 1.5, select)
        expected += [("coil", 0, True), ("coil", 0, False), ("holding", 10, 120), ("holding", 11, *registers("f", 1.5))]
        assert plant.plc.writes == expected
    until(lambda: scada.read_all()["AnalogOutputStatus", 1].value == 1.5, "the output to be read back")
    assert plant.plc.writes == expected


def test_a_command_succeeds_only_if_the_device_accepts_it(plant):
    scada, grid, plc = plant.scada, plant.grid, plant.plc
    assert scada.operate(0, setpoint(70_000)) == "OUT_OF_RANGE"
    assert scada.operate(9, latch(True)) == "NOT_SUPPORTED"
    assert not grid.operate(4001, -1.0)
    assert plc.writes == []

    plc.quirk = lambda table, address, values: values and ExcCodes.ILLEGAL_VALUE
    assert scada.operate(0, setpoint(5)) != "SUCCESS"
    assert not grid.operate(4001, 6.0)
    assert plc.writes == [("holding", 10, 5), ("holding", 10, 6)]


def test_a_master_writes_a_memory_point_that_both_nodes_then_hold(plant):
    assert plant.scada.operate(2, setpoint(12.5)) == "SUCCESS"
    assert [node.point("target")["value"] for node in plant.site.nodes] == [12.5, 12.5]
    assert plant.grid.operate(4003, -3.25)
    assert plant.scada.read_all()["AnalogOutputStatus", 2].value == -3.25


@pytest.mark.parametrize("how", ["kill", "stop", "switchover"])
def test_a_takeover_is_not_a_restart(plant, how):
    (a, b), scada, grid = plant.site.nodes, plant.scada, plant.grid
    assert scada.indications[0] & RESTART
    assert scada.operate(0, latch(True)) == "SUCCESS"
    a.wait_for("run", value=True)
    # Enough frames to make c104 acknowledge the ones before them.
    for target in range(12):
        assert grid.operate(4003, float(target))
    until(lambda: b.waiting("scada") == b.waiting("grid") == 0, "both masters to confirm everything")
    seen = len(scada.reports), len(grid.reports), len(scada.indications)

    {"kill": a.kill, "stop": a.stop, "switchover": lambda: a.cli("switchover")}[how]()
    scada.wait_until_started(b.host)
    grid.wait_until_started(b.host)
    until(lambda: b.owns("device.plc") and b.link("device.plc")["up"], "b to read the device")
    plant.plc.set("discrete", 0, 1)
    until(lambda: scada.shows(("Binary", 0), True) and grid.shows(2001, True), "the next change")

    assert [report.point for report in scada.reports[seen[0] :] if report.is_event] == [("Binary", 0)]
    assert [report.point for report in grid.reports[seen[1] :]] == [2001]
    assert not any(iin & RESTART for iin in scada.indications[seen[2] :])
    assert not grid.active.initialisations, "an end of initialisation was sent"
    assert plant.plc.writes == [("coil", 0, True)]


def test_starting_data_transfer_on_the_standby_moves_only_that_route(plant):
    (a, b), grid = plant.site.nodes, plant.grid
    grid.switch_to(b.host)
    assert grid.read_all()[1001].is_good
    assert b.status()["owners"] == {"device.plc": a.name, "route.scada": a.name, "route.grid": b.name}
