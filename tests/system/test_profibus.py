"""The DP slave, between pyprofibus's master and c104."""

import datetime
import fcntl
import os
import struct
from concurrent.futures import ThreadPoolExecutor

import pytest

from rig.iec104_master import Iec104Master
from rig.line import Line
from rig.profibus import DpMaster, MailboxMaster
from rig.wait import until

pytestmark = pytest.mark.light

ADDRESS = 14
TCGETS2 = 0x802C542A
CYCLIC = """name,kind,device,address,type,on_failure,plc,plc.type,grid
tripped,binary,plc,word:200.3,,,,,1001
outflow,analog,plc,word:201,f32,reset,,,1301
horn,binary-output,plc,word:0.1,,,,,2001
target,analog-output,plc,word:1,i16,,,,2201
rain,analog,,,,,word:2,i16,
"""
MAILBOX = """name,kind,device,address,type,inhibit,plc.event,grid
relay,binary,plc,word:400.15,,yes,single 2,112
level,analog,plc,word:412,i16,,,510
target,analog-output,plc,word:505,i16,,,5510
"""


@pytest.fixture
def on_bus(new_site, keep, tmp_path):
    def new(points, nodes="ab", cluster=None, **device):
        site, line = new_site(points, nodes=nodes, cluster=cluster), keep(Line(tmp_path))
        site.tables["port.dp"] = {"serial": {name: line.plug(name) for name in nodes}, "format": "8E1", "mode": "rs485"}
        site.tables["device.plc"] = {
            "protocol": "profibus",
            "port": "dp",
            "address": ADDRESS,
            "silence": "10s",
        } | device
        site.write()
        return site.start(), line

    return new


def test_values_and_commands_cross_between_the_masters_and_hold_through_a_takeover(on_bus, keep):
    site, line = on_bus(CYCLIC, timeout="10s")
    plc = keep(DpMaster(site.folder, line.plug("plc"), ADDRESS, 3, 3)).cycle()
    grid = keep(Iec104Master(site.hosts)).wait_until_started()
    plc.outputs = struct.pack("<Hf", 8, 12.5)
    until(lambda: grid.shows(1001, 1) and grid.shows(1301, 12.5), "the PLC's values")
    assert grid.operate(2201, -300.0)
    assert plc.inputs == struct.pack("<3h", 0, -300, 0)
    site.nodes[1].set(rain=42)
    until(lambda: plc.inputs == struct.pack("<3h", 0, -300, 42), "the point that is shown")
    assert site.nodes[0].cli("operate", "horn", "on", "--pulse", "1ms").returncode == 0
    until(lambda: [image[0] for image in plc.seen[-2:]] == [2, 0], "both edges of the pulse")
    plc.cycle()

    owner, images = site.owner("device.plc"), len(plc.seen)
    survivor = site.other(owner)
    events = survivor.get("events")["events"]
    owner.kill()
    until(
        lambda: survivor.owns("device.plc") and survivor.link("device.plc")["up"], "data exchange with the next owner"
    )
    plc.cycle()
    assert (len(plc.seen), survivor.get("events")["events"]) == (images, events)
    plc.outputs = struct.pack("<Hf", 0, 13.5)
    until(lambda: grid.shows(1001, 0) and grid.shows(1301, 13.5), "values through the next owner")


def test_sync_and_freeze_and_a_master_that_falls_silent(on_bus, keep):
    site, line = on_bus(CYCLIC, nodes="a", silence="2s")
    plc, (node,) = keep(DpMaster(site.folder, line.plug("plc"), ADDRESS, 3, 3)), site.nodes
    plc.outputs = struct.pack("<Hf", 8, 1)
    node.wait_for("outflow", value=1, quality="good")

    def control(*commands):
        with plc.cycle().turn:
            for command in commands:
                command(1)
        plc.cycle(5)

    control(plc.stack.syncMode, plc.stack.freezeMode)
    plc.outputs = struct.pack("<Hf", 8, 2)
    node.set(rain=7)
    plc.cycle(30)
    assert (node.point("outflow")["value"], plc.inputs) == (1, bytes(6))
    control(plc.stack.syncModeCancel, plc.stack.freezeModeCancel)
    node.wait_for("outflow", value=2)
    until(lambda: plc.inputs == struct.pack("<3h", 0, 0, 7), "live inputs")

    with plc.turn:
        node.wait_for("outflow", value=0, flags=["comm-lost"])
        node.wait_for("tripped", value=True, flags=["comm-lost"])
        code, answer = node.operate("target", 5)
        assert code != 200 and "exchanges no data" in str(answer)
    node.wait_for("outflow", value=2, quality="good")
    assert plc.cycle().inputs == struct.pack("<3h", 0, 0, 7)


def test_a_mailbox_event_keeps_its_time_and_is_not_repeated_after_a_takeover(on_bus, keep):
    site, line = on_bus(MAILBOX, mailbox=True, from_master=3000, to_master=3100, time_zone="CET-1", timeout="10s")
    plc = keep(MailboxMaster(site.folder, line.plug("plc"), ADDRESS))
    grid = keep(Iec104Master(site.hosts)).wait_until_started()
    assert plc.transfer(412, [1830], 412) == [1830]
    until(lambda: grid.shows(510, 1830), "the words that were written")
    with ThreadPoolExecutor() as pool:
        accepted = pool.submit(grid.operate, 5510, 77.0)
        until(lambda: plc.transfer(read_at=505) == [77], "the command")
        assert accepted.result()

    moment = datetime.datetime(2024, 3, 1, 0, 10, 59, 999_000)
    plc.send_event(100, 2, 1, moment, b"\1")
    owner = site.owner("device.plc")
    survivor = site.other(owner)
    until(lambda: grid.events(112), "the event")
    # The request confirms it.
    assert not grid.read_all()[112].value
    until(lambda: survivor.waiting("grid") == 0, "the confirmation to reach the standby")
    owner.kill()
    until(
        lambda: survivor.owns("device.plc") and survivor.link("device.plc")["up"], "data exchange with the next owner"
    )
    plc.cycle(10)
    plc.send_event(101, 2, 1, moment + datetime.timedelta(seconds=1), b"\0", qualifier=0x80)
    until(lambda: grid.values(112)[-1] == 0, "the next event")
    assert [(event.value, event.is_good, event.time) for event in grid.events(112)] == [
        (1, True, 1709248259999),
        (0, False, 1709248260999),
    ]
    assert [plc.transfer(read_at=word) for word in (412, 505)] == [[1830], [77]]
    assert grid.values(510)[-1:] == [1830] and survivor.point("level")["quality"] == "good"


def test_the_plc_can_be_the_source_of_time(on_bus, keep):
    site, line = on_bus(MAILBOX, nodes="a", cluster={"time_source": "device.plc"}, mailbox=True, time_zone="CET-1")
    plc = keep(MailboxMaster(site.folder, line.plug("plc"), ADDRESS))
    assert struct.unpack_from("<5H", plc.post(200, 201, struct.pack("<6H", 2031, 5, 6, 7, 8, 0))) == (2031, 5, 6, 7, 8)
    assert site.nodes[0].status()["time"]["now"].startswith("2031-05-06T06:08")
    assert struct.unpack_from("<7H", plc.post(0, 202)) == (100,) * 7


def rate_of(path):
    port = os.open(path, os.O_RDONLY | os.O_NOCTTY)
    settings = fcntl.ioctl(port, TCGETS2, bytes(44))
    os.close(port)
    return struct.unpack_from("I", settings, 40)[0]


def test_noise_moves_the_slave_on_to_its_next_rate(on_bus, keep):
    site, line = on_bus(CYCLIC, nodes="a", rates=[19200, 9600])
    until(lambda: rate_of(line.folder / "tty-a") == 19200, "the first rate")
    until(lambda: line.say(b"\x55\x3f") or rate_of(line.folder / "tty-a") == 9600, "the second rate")
    keep(DpMaster(site.folder, line.plug("plc"), ADDRESS, 3, 3)).cycle()
    assert site.nodes[0].link("device.plc")["counters"]["bad_frames"] > 0
