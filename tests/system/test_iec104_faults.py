"""What has gone wrong in other IEC 60870-5-104 stations."""

import struct

import pytest

from rig import numbered
from rig.iec104_master import Iec104Master
from rig.wait import until
from rig.wire import Iec104Wire as Wire

POINTS = numbered.POINT_LIST + "trip,binary,,,,2001\nbreaker,binary-output,,,,3001\n"
END_OF_INITIALISATION, INTERROGATION, READ, SINGLE_COMMAND = 70, 100, 102, 45
REQUEST, ACTIVATION, CONFIRMATION, TERMINATION, INTERROGATED = 5, 6, 7, 10, 20


@pytest.fixture
def node(new_site):
    return new_site(POINTS, nodes="a").start().nodes[0]


@pytest.fixture
def wire(node, keep):
    """A started connection with nothing outstanding."""
    wire = keep(Wire(node.host)).start()
    assert wire.information().asdu[0] == END_OF_INITIALISATION
    wire.acknowledge()
    return wire


def read_events(wire, count):
    values = []
    while len(values) < count:
        values += wire.information().events()
        wire.acknowledge()
    return values


def test_a_link_carries_more_than_65536_frames_each_way(node, wire):
    node.set(n0=7)
    assert read_events(wire, 1) == [7]
    while wire.sent <= 66_000:
        for _ in range(8):
            wire.send(READ, REQUEST, 100, b"")
        replies = [wire.information() for _ in range(8)]
        assert {struct.unpack_from("<f", reply.asdu, 9) for reply in replies} == {(7,)}
        assert replies[-1].received == wire.sent % 32768
    assert wire.received > 65_536


def test_acknowledging_a_frame_never_sent_closes_the_link_and_loses_nothing(node, wire, keep):
    node.post(numbered.updates(range(1, 4)))
    assert wire.information().events() == [1, 2, 3]
    wire.acknowledge(wire.received + 1)
    assert wire.rest() == []
    until(lambda: "not among those sent" in (node.link("route.grid")["reason"] or ""), "the reason to be shown")
    assert read_events(keep(Wire(node.host)).start(), 3) == [1, 2, 3]


def test_sending_pauses_at_k_and_resumes_on_either_kind_of_frame(node, wire):
    node.post(numbered.updates(range(1, 2001)))
    resumptions = [wire.acknowledge, lambda: wire.send(READ, REQUEST, 2001, b""), wire.acknowledge]
    for resume in resumptions:
        assert len([wire.information() for _ in range(12)] + wire.pending()) == 12
        resume()
    assert wire.information()


def test_a_thousand_connections_come_and_go_beside_the_master(node, keep):
    master = keep(Iec104Master([node.host])).wait_until_started()
    link = master.active
    for number in range(1000):
        visitor = Wire(node.host)
        if number % 2:
            assert visitor.pending() == []
        visitor.close()
    idlers = [keep(Wire(node.host)) for _ in range(40)]
    assert idlers[-1].pending() == []
    node.set(trip=True)
    until(lambda: master.shows(2001, True), "the event")
    assert master.active is link


@pytest.mark.parametrize("frame", ["command", "acknowledgement"])
@pytest.mark.parametrize("when", ["before the start", "after the stop"])
def test_a_numbered_frame_in_the_stopped_state_closes_the_connection(node, wire, keep, frame, when):
    if when == "before the start":
        wire = keep(Wire(node.host))
    else:
        wire.send_function(Wire.STOP)
        assert wire.frame().control == Wire.STOPPED
    if frame == "command":
        wire.send(SINGLE_COMMAND, ACTIVATION, 3001, b"\x01")
    else:
        wire.acknowledge()
    assert wire.rest() == []
    assert node.point("breaker")["value"] is None

    started = keep(Wire(node.host)).start()
    started.send(SINGLE_COMMAND, ACTIVATION, 3001, b"\x01")
    node.wait_for("breaker", value=True)


def test_an_interrogation_is_confirmed_answered_without_time_tags_and_terminated(wire):
    wire.send(INTERROGATION, ACTIVATION, 0, bytes([INTERROGATED]))
    replies = [wire.information().kind_and_cause for _ in range(4)]
    assert (replies[0], replies[3]) == ((INTERROGATION, CONFIRMATION), (INTERROGATION, TERMINATION))
    assert sorted(replies[1:3]) == [(1, INTERROGATED), (13, INTERROGATED)]
    assert wire.pending() == []


def test_a_large_interrogation_arrives_whole(new_site, keep):
    points = "name,kind,grid\n" + "".join(f"p{at},analog,{at}\n" for at in range(1, 10_001))
    (node,) = new_site(points, nodes="a").start().nodes
    node.post([{"name": f"p{at}", "value": at} for at in range(1, 10_001)])
    everything = keep(Iec104Master([node.host])).wait_until_started().read_all()
    assert {point: report.value for point, report in everything.items()} == {at: at for at in range(1, 10_001)}
