"""What has gone wrong in other DNP3 outstations."""

import itertools

import pytest

from rig import numbered
from rig.dnp3_master import Dnp3Master
from rig.wait import until
from rig.wire import Dnp3Wire as Wire

LINK_ACK, LINK_STATUS, ASKS_FOR_STATUS, RESPONSE, UNSOLICITED_RESPONSE = 0x00, 0x0B, 0x49, 129, 130


def events(numbers):
    return [(number, numbered.START_MS + number) for number in numbers]


def enable_unsolicited(wire):
    start = wire.fragment()
    assert (start.function, start.objects) == (UNSOLICITED_RESPONSE, b"")
    wire.confirm(start)
    assert wire.ask(Wire.ENABLE_UNSOLICITED, Wire.EVENT_CLASSES).function == RESPONSE


def test_an_event_is_offered_again_until_it_is_confirmed(new_site, keep):
    a, b = new_site(numbered.POINT_LIST).start().nodes
    a.post(numbered.updates(range(1, 11)))
    for node in [a, a, b]:
        if node is b:
            a.kill()
        wire = keep(Wire(node.host))
        response = wire.ask(Wire.READ, Wire.EVENT_CLASSES)
        assert response.events() == events(range(1, 11))
        if node is a:
            wire.close()
    wire.confirm(response)
    assert wire.ask(Wire.READ, Wire.EVENT_CLASSES).events() == []


def test_a_backlog_drains_unsolicited_with_no_new_event_to_push_it(new_site, keep):
    (node,) = new_site(numbered.POINT_LIST, nodes="a", scada={"unsolicited": True}).start().nodes
    node.post(numbered.updates(range(1, 3001)))
    wire, received = keep(Wire(node.host)), []
    enable_unsolicited(wire)
    while len(received) < 3000:
        fragment = wire.fragment()
        assert fragment.function == UNSOLICITED_RESPONSE
        received += fragment.events()
        wire.confirm(fragment)
    assert received == events(range(1, 3001))
    until(lambda: node.waiting("scada") == 0, "the last confirmation to count")


@pytest.mark.parametrize("confirms", [True, False])
def test_a_read_behind_an_unsolicited_response_is_answered_at_its_confirmation_or_timeout(new_site, keep, confirms):
    settings = {"unsolicited": True, "timeout": "60s" if confirms else "300ms", "unsolicited_attempts": 100}
    (node,) = new_site(numbered.POINT_LIST, nodes="a", scada=settings).start().nodes
    wire = keep(Wire(node.host))
    enable_unsolicited(wire)
    node.post(numbered.updates([1]))
    unsolicited = wire.fragment()
    wire.request(Wire.READ, Wire.EVENT_CLASSES)
    if confirms:
        wire.send_frame(Wire.REQUEST_STATUS)
        assert wire.frame() == (LINK_STATUS, b""), "the read must wait"
        wire.confirm(unsolicited)
    response = next(fragment for fragment in iter(wire.fragment, None) if fragment != unsolicited)
    assert (response.function, response.control & 0x0F) == (RESPONSE, wire.sequence)
    assert response.events() == ([] if confirms else events([1]))


def test_a_master_that_never_confirms_the_start_up_message_can_still_poll(new_site, keep):
    (node,) = new_site(numbered.POINT_LIST, nodes="a", scada={"unsolicited": True, "timeout": "60s"}).start().nodes
    wire = keep(Wire(node.host))
    assert wire.fragment().function == UNSOLICITED_RESPONSE
    for number in [1, 2]:
        node.post(numbered.updates([number]))
        response = wire.ask(Wire.READ, Wire.EVENT_CLASSES)
        assert response.events() == events([number])
        wire.confirm(response)


def test_the_keep_alive_closes_a_silent_connection_and_the_link_state_follows(new_site, keep):
    site = new_site(numbered.POINT_LIST, scada={"keep_alive": "1s", "timeout": "1s"}).start()
    wire = keep(Wire(site.hosts[0]))
    wire.ask(Wire.READ, Wire.CLASS_0)
    until(lambda: all(node.link("route.scada")["up"] for node in site.nodes), "both nodes to show the link up")
    assert wire.rest() == [(ASKS_FOR_STATUS, b"")]
    for node in site.nodes:
        until(lambda: "keep-alive" in (node.link("route.scada")["reason"] or ""), "the link to show as down")

    master = keep(Dnp3Master(site.hosts)).wait_until_started()
    until(lambda: all(node.link("route.scada")["up"] for node in site.nodes), "the link to come back")
    assert master.read_all()


@pytest.mark.parametrize("confirmed_frames", [False, True])
@pytest.mark.parametrize("old_connection_closes", [False, True])
def test_a_restarted_master_meets_nothing_left_from_its_old_connection(
    new_site, keep, confirmed_frames, old_connection_closes
):
    (node,) = new_site(numbered.POINT_LIST, nodes="a").start().nodes
    node.post(numbered.updates([1]))
    for _ in range(3):
        wire = keep(Wire(node.host))
        if confirmed_frames:
            wire.send_frame(Wire.RESET_LINK)
            assert next(frame for frame in iter(wire.frame, None) if frame[0] != ASKS_FOR_STATUS) == (LINK_ACK, b"")
        # Each life sends the same sequence numbers and frame count bit, which must not pass for repeats.
        wire.request(Wire.READ, Wire.EVENT_CLASSES, Wire.CONFIRMED_DATA | 0x20 if confirmed_frames else Wire.DATA)
        assert wire.fragment().events() == events([1])
        wire.send_frame(Wire.DATA, bytes([0x41, 0xC5, Wire.READ]))
        wire.socket.sendall(bytes([5, 0x64, 200]))
        if old_connection_closes:
            wire.close()


def test_sequence_numbers_wrap_in_the_middle_of_a_response(new_site, keep):
    points = "name,kind,scada\n" + "".join(f"p{at},analog,{at}\n" for at in range(9000))
    (node,) = new_site(points, nodes="a").start().nodes
    node.post([{"name": f"p{at}", "value": at} for at in range(9000)])

    wire = keep(Wire(node.host))
    fragments = [wire.ask(Wire.READ, Wire.CLASS_0)]
    while not fragments[-1].control & Wire.FINAL:
        wire.confirm(fragments[-1])
        fragments.append(wire.fragment())
    for numbers, modulus in [([fragment.control & 0x0F for fragment in fragments], 16), (wire.segment_numbers, 64)]:
        assert len(numbers) > modulus
        assert all(after == (before + 1) % modulus for before, after in itertools.pairwise(numbers))
    wire.close()

    master = keep(Dnp3Master([node.host])).wait_until_started()
    assert {point: report.value for point, report in master.read_all().items()} == {
        ("Analog", at): at for at in range(9000)
    }


def test_a_selection_dies_with_its_node(new_site, keep):
    a, b = new_site("name,kind,scada\nbreaker,binary-output,0\n").start().nodes
    latch_on = bytes([12, 1, 0x17, 1, 0, 3, 1]) + bytes(9)
    select, operate, no_select = 3, 4, 2
    first = keep(Wire(a.host))
    assert first.ask(select, latch_on).objects[-1] == 0
    a.kill()
    second = keep(Wire(b.host))
    second.sequence = first.sequence
    assert second.ask(operate, latch_on).objects[-1] == no_select
    assert b.point("breaker")["value"] is None
