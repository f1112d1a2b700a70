"""Redundancy groups, several masters, and what must hold while connections and nodes come and go."""

import itertools
import struct
import threading
import time

from rig import numbered
from rig.plc import Plc
from rig.wait import PATIENCE, until
from rig.wire import Iec104Wire as Wire
from rig.wire import tag_millis

ACCEPTED, REFUSED = [7, 10], [0x47]
TWO_MASTERS = "name,kind,grid,other\nlevel,analog,1,ca5:71\nstate,binary,2,72\nrun,binary-output,3,73\n"


def started(keep, host, **options):
    return keep(Wire(host, **options)).start()


def events(wire, count):
    """The next events of floats, which it acknowledges."""
    values = []
    while len(values) < count:
        frame = wire.information()
        values += frame.events() if frame.asdu[0] == 36 else []
        wire.acknowledge()
    return values


def two_masters(new_site, **other):
    """They share a port. Gives the site, and the address of each."""
    site = new_site(TWO_MASTERS, grid={"buffer": 100})
    subnet = site.network.subnet
    site.tables["route.grid"]["allow"] = [f"{subnet}.64/28"]
    site.tables["route.other"] = {"protocol": "iec104", "port": "iec", "address": 2, "allow": f"{subnet}.80"} | other
    site.write()
    return site.start(), f"{subnet}.70", f"{subnet}.80"


def test_masters_on_one_port_have_their_own_maps_zones_and_places_in_the_stream(new_site, keep):
    site, one, two = two_masters(new_site, time_zone="Asia/Kolkata", connections=2)
    a, b = site.nodes
    assert keep(Wire(a.host, source=f"{site.network.subnet}.81")).rest() == []
    grid, other = started(keep, a.host, source=one), started(keep, b.host, source=two)
    assert [other.information().asdu[4] for _ in range(2)] + [grid.information().asdu[4]] == [2, 5, 1]
    a.post([{"name": "level", "value": 1, "time": "2024-01-01T00:00:00Z"}])
    for wire, place, offset in [(grid, (1, 1), 0), (other, (5, 71), 19_800_000)]:
        frame = wire.information()
        ((address, rest),) = frame.objects()
        assert ((frame.asdu[4], address), tag_millis(rest[5:])) == (place, numbered.START_MS + offset)
        wire.acknowledge()

    spare = keep(Wire(b.host, source=two))
    assert (spare.pending(), keep(Wire(b.host, source=two)).rest(), other.pending()) == ([], [], [])
    assert b.link("route.other")["counters"]["turned_away"] >= 1
    other.close()
    a.post([{"name": "level", "value": value} for value in range(2, 52)])
    assert events(grid, 50) == list(range(2, 52))
    until(lambda: (a.waiting("grid"), a.waiting("other")) == (0, 50), "one master to have them all")
    assert events(spare.start(), 50) == list(range(2, 52))
    until(lambda: a.waiting("other") == 0, "the other to have them too")


def test_a_point_that_one_master_has_selected_refuses_the_others(new_site, keep):
    site, one, two = two_masters(new_site)
    a, b = site.nodes
    grid, other = started(keep, a.host, source=one), started(keep, b.host, source=two)

    def other_is_refused():
        return other.causes(45, 73, b"\x00", station=2) == REFUSED

    for release in [lambda: grid.causes(45, 3, b"\x01"), lambda: grid.causes(45, 3, b"\x81", cause=8, last=9), a.kill]:
        assert grid.causes(45, 3, b"\x81", last=7) == [7]
        until(other_is_refused, "the other master to be refused", patience=5)
        release()
        until(lambda: not other_is_refused(), "the selection to end", patience=5)
    a.start()
    site.wait_until_ready()
    started(keep, a.host, source=one)
    assert not other_is_refused()


def test_a_freeze_and_a_reset_that_come_together_keep_their_order(new_site, keep):
    (node,) = new_site("name,kind,grid\ncount,counter,9\n", nodes="a", grid={"counter_mode": "C"}).start().nodes
    wire = started(keep, node.host)
    for count in range(1, 21):
        node.set(count=count)
        wire.send(101, 6, 0, b"\x45")
        wire.send(101, 6, 0, b"\xc5")
        wire.send(101, 6, 0, b"\x05")
        frames = iter(wire.information, None)
        ((_, rest),) = next(frame for frame in frames if frame.asdu[0] == 15).objects()
        assert (rest[0], next(frames).kind_and_cause) == (count, (101, 10))


def test_a_flood_of_measurements_never_pushes_out_a_breaker_change(new_site, keep):
    site, one, _ = two_masters(new_site)
    a = site.nodes[0]
    a.set(state=True)
    a.post([{"name": "level", "value": value} for value in range(1000)])
    until(lambda: a.waiting("grid") <= 100, "the buffer to overflow")
    frames = started(keep, a.host, source=one).ask(100, 0, b"\x14")
    singles = [(at, rest[0]) for frame in frames if frame.asdu[0] == 30 for at, rest in frame.objects()]
    assert singles[:2] == [(0xFFFFFF, 1), (2, 1)] and a.status()["buffers"]["route.grid"]["lost"] >= 900


def test_an_always_started_route_feeds_its_oldest_connection_and_can_clear_on_close(new_site, keep):
    (node,) = (
        new_site(numbered.POINT_LIST, nodes="a", grid={"always_started": True, "clear_on_close": True}).start().nodes
    )
    first = keep(Wire(node.host))
    assert first.information().asdu[0] == 70
    second, third = keep(Wire(node.host)), keep(Wire(node.host))
    node.post(numbered.updates([1]))
    assert (events(first, 1), second.pending(), first.pending()) == ([1], [], [])
    third.start()
    node.post(numbered.updates([2]))
    assert (third.information().events(), first.pending()) == ([2], [])
    third.close()
    until(lambda: "1 waiting events are dropped" in node.log, "the event to be dropped")
    node.post(numbered.updates([3]))
    assert (events(first, 1), second.pending()) == ([3], [])


def test_a_reset_of_events_drops_those_of_its_sender_alone(new_site, keep):
    (node,) = new_site(numbered.POINT_LIST, nodes="a").start().nodes
    node.post(numbered.updates(range(1, 10_001)))
    wire = started(keep, node.host)
    assert wire.causes(105, 0, b"\x02", last=7) == [7]
    node.post(numbered.updates([10_001]))
    assert (events(wire, 1), node.waiting("scada")) == ([10_001], 10_001)


def test_data_transfer_moves_between_the_nodes_a_hundred_times_under_load(new_site, keep):
    site = new_site(numbered.POINT_LIST).start()
    source, seen = keep(numbered.Source(site.nodes, rate=5000)), []
    wires = [keep(Wire(host)) for host in site.hosts]

    def take(wire, frame):
        seen.extend(frame.events() if frame.asdu[:1] == b"\x24" else [])
        if frame.asdu:
            wire.acknowledge()

    def read_for(wire, seconds):
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            take(wire, wire.frame())

    wires[0].start()
    for turn in range(100):
        old, new = wires[turn % 2], wires[1 - turn % 2]
        read_for(old, 0.05)
        # Every other pair of moves is made with no STOPDT, which closes the old connection.
        if is_polite := turn % 4 < 2:
            old.send_function(Wire.STOP)
            while (frame := old.frame()).control != Wire.STOPPED:
                take(old, frame)
        new.start()
        if is_polite:
            assert old.pending() == []
        else:
            # The old connection has ended before the new one is confirmed, so this does not have to wait.
            old.socket.setblocking(False)
            for frame in old.rest():
                seen.extend(frame.events() if frame.asdu[:1] == b"\x24" else [])
            wires[turn % 2] = keep(Wire(site.hosts[turn % 2]))
    source.close()
    for frame in wires[0].ask(100, 0, b"\x14"):
        seen.extend(frame.events() if frame.asdu[0] == 36 else [])

    assert len(source.acknowledged) > 25_000 and source.acknowledged <= set(seen)
    for point in range(numbered.POINTS):
        firsts = list(dict.fromkeys(number for number in seen if number % numbered.POINTS == point))
        assert firsts == sorted(firsts)
    print(f"{len(source.acknowledged)} events, {len(seen) - len(set(seen))} repeats")


def test_a_freeze_and_reset_that_meets_a_takeover_happens_once_and_loses_no_count(new_site, keep):
    counters = 150
    rows = "".join(f"c{at},counter,plc,holding:{at},u16,{at + 1}\n" for at in range(counters))
    site = new_site("name,kind,device,address,type,grid\n" + rows, plc={}, grid={"counter_mode": "D"})
    plc, total, frozen, outcomes = keep(Plc(site.plc_host)), 0, {}, []
    site.start()

    def take(frames):
        for address, rest in (each for frame in frames if frame.asdu[:1] == b"\x25" for each in frame.objects()):
            assert frozen.setdefault((address, rest[4] & 31), rest) == rest

    for turn, delay in enumerate([0, 0.0005, 0.001, 0.0015, 0.002, 0.003, 0.005, 0.02] * 2):
        total += 10
        plc.set("holding", 0, *[total] * counters)
        keeper = site.owner("device.plc")
        until(lambda: keeper.get(f"attributes/c{counters - 1}")["total"] == total, "the counts")
        # First the node with both the route and the device dies, and then one of the two.
        server = keeper if turn < 8 else site.other(keeper)
        victim, wire = keeper if turn < 8 or turn % 2 else server, started(keep, server.host)
        take(wire.ask(100, 0, b"\x14"))
        wire.send(101, 6, 0, b"\x85")
        time.sleep(delay)
        victim.kill()
        survivor = site.other(victim)
        until(lambda: survivor.owns("device.plc"), "the takeover")
        wire.close()
        before = len(frozen)
        victim.start()
        site.wait_until_ready()
        take(started(keep, survivor.host).ask(100, 0, b"\x14"))
        outcomes.append(len(frozen) - before)
        assert 0 <= outcomes[-1] <= counters

        running = {point["name"]: point["value"] for point in survivor.get("points?limit=1000")["points"]}
        for at in range(counters):
            parts = [struct.unpack_from("<i", rest)[0] for (address, _), rest in frozen.items() if address == at + 1]
            assert sum(parts) + running[f"c{at}"] == total, (turn, at, parts)
    print(outcomes)
    assert counters in outcomes


def test_an_interrogation_of_100_000_points_is_whole_and_overwrites_no_newer_event(new_site, keep):
    count = 100_000
    site = new_site("name,kind,grid\n" + "".join(f"p{at},analog,{at}\n" for at in range(1, count + 1)), nodes="a")
    (node,), is_done = site.start().nodes, threading.Event()

    def change():
        for value in itertools.takewhile(lambda _: not is_done.is_set(), range(1, 100_000)):
            node.post([{"name": f"p{at}", "value": value} for at in range(1, count + 1, 1000)])

    wire, changer = started(keep, node.host), threading.Thread(target=change)
    changer.start()
    try:
        frames = wire.ask(100, 0, b"\x14")
    finally:
        is_done.set()
        changer.join(PATIENCE)
    image, interrogated, interleaved = {}, [], 0
    for frame in (frame for frame in frames if frame.asdu[0] in (13, 36)):
        interleaved += frame.asdu[0] == 36 and bool(interrogated)
        for address, rest in frame.objects():
            (value,) = struct.unpack_from("<f", rest)
            assert value >= image.get(address, 0), (address, frame.kind_and_cause)
            image[address] = value
            interrogated += [address] * (frame.asdu[0] == 13)
    assert interrogated == list(range(1, count + 1)) and interleaved > 10
