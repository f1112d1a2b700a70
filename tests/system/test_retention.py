"""What the journal keeps while nobody listens, and what it does when it cannot keep it all."""

import re

from rig import numbered
from rig.dnp3_master import Dnp3Master
from rig.iec104_master import Iec104Master
from rig.plc import Plc
from rig.wait import until

OVERFLOW = 0x0800


def post(node, numbers):
    for first in range(0, len(numbers), 5000):
        node.post(numbered.updates(numbers[first : first + 5000]))


def assert_arrive_whole(site, keep, numbers):
    scada, grid = (
        keep(Dnp3Master(site.hosts)),
        keep(Iec104Master([node.host for node in site.nodes if node.is_running])),
    )
    for master, points in [(scada, numbered.DNP3_POINTS), (grid, numbered.IEC104_POINTS)]:
        until(lambda: numbered.numbers_seen(master, points) == set(numbers), "every event", patience=90)
        assert numbered.audit(master, points, set(numbers), faults=[]) == 0


def test_40000_events_survive_killing_both_nodes(new_site, keep):
    site, numbers = new_site(numbered.POINT_LIST).start(), range(1, 40_001)
    post(site.nodes[0], numbers[:20_000])
    post(site.nodes[1], numbers[20_000:])
    for node in site.nodes:
        node.process.kill()
    site.close()
    site.start()
    assert [node.waiting(route) for node in site.nodes for route in ("scada", "grid")] == [40_000] * 4
    assert_arrive_whole(site, keep, numbers)


def test_a_wiped_node_is_refilled_and_can_then_serve_the_backlog_alone(new_site, keep):
    site, numbers = new_site(numbered.POINT_LIST).start(), range(1, 10_001)
    a, b = site.nodes
    post(a, numbers)
    # After a restart, a has its history only as stored state, so b needs a snapshot.
    site.close()
    b.wipe()
    site.start()
    a.kill()
    a.wipe()
    assert_arrive_whole(site, keep, numbers)


def test_one_of_a_pair_runs_alone_with_an_alarm_until_the_other_comes(new_site):
    site = new_site(numbered.POINT_LIST)
    a, b = site.nodes
    b.start()
    until(lambda: b.owns("route.scada"), "b to run alone")
    assert b.alarms() == {"alone", "node-down"}
    b.set(n0=5)
    a.start()
    site.wait_until_ready()
    assert (a.point("n0")["value"], a.alarms(), b.alarms()) == (5, set(), set())
    assert site.owner("route.scada") is b


def test_what_each_node_gathered_alone_is_merged(new_site, keep):
    site = new_site(numbered.POINT_LIST)
    for node, numbers in zip(site.nodes, [range(1, 101), range(101, 201)], strict=True):
        node.start()
        until(lambda: node.owns("route.scada"), "the node to run alone")
        post(node, numbers)
        node.kill()
    site.start()
    assert_arrive_whole(site, keep, range(1, 201))


def test_a_full_buffer_is_counted_alarmed_and_signalled(new_site, keep):
    site = new_site(numbered.POINT_LIST, scada={"buffer": 100}, grid={"buffer": 100, "overflow_address": 999}).start()
    a, b = site.nodes
    post(a, range(1, 301))
    until(lambda: b.status()["buffers"]["route.scada"]["lost"] >= 200, "the loss to be counted on both nodes")
    assert "overflow" in a.alarms()

    scada, grid = keep(Dnp3Master(site.hosts)).wait_until_started(), keep(Iec104Master(site.hosts))
    assert scada.indications[0] & OVERFLOW
    until(lambda: 300 in numbered.numbers_seen(grid, numbered.IEC104_POINTS), "the newest event")
    assert grid.values(999)[0] is True
    for route, master, points in [("scada", scada, numbered.DNP3_POINTS), ("grid", grid, numbered.IEC104_POINTS)]:
        lost = a.status()["buffers"][f"route.{route}"]["lost"]
        assert numbered.numbers_seen(master, points) == set(range(lost + 1, 301))
    scada.poll()
    assert not scada.indications[-1] & OVERFLOW


def test_a_flood_of_analogs_pushes_no_breaker_change_out(new_site, keep):
    points = "name,kind,scada,grid\nbreaker,binary,0,1\nflow,analog,0,2\n"
    site = new_site(points, scada={"buffer": 50}, grid={"buffer": 50}).start()
    a, b = site.nodes
    for state in (1, 0, 1):
        a.post([{"name": "breaker", "value": state}] + [{"name": "flow", "value": n} for n in range(5000)])
    until(lambda: [buffer["lost"] for buffer in b.status()["buffers"].values()] == [15_003 - 50] * 2, "the count")
    a.kill()
    scada, grid = keep(Dnp3Master([b.host])), keep(Iec104Master([b.host]))
    until(lambda: scada.shows(("Analog", 0), 4999) and grid.shows(2, 4999), "the newest event")
    assert scada.values(("Binary", 0)) == grid.values(1) == [True, False, True]


def test_disk_use_stays_bounded_while_events_pour_through_a_full_buffer(new_site):
    site = new_site(numbered.POINT_LIST, nodes="a", scada={"buffer": 1000}, grid={"buffer": 1000})
    site.tables["history"] = {"size": "4MB"}
    site.write()
    (node,), sizes = site.start().nodes, []
    body = numbered.updates(range(1, 20_001))
    for _ in range(200):
        node.post(body)
        sizes.append(disk_use(node))
    print(f"MB on disk: {[size >> 20 for size in sizes[::10]]}")
    assert max(sizes[100:]) < 64 << 20


def disk_use(node):
    try:
        return sum(path.stat().st_blocks * 512 for path in node.data.rglob("*"))
    except FileNotFoundError:
        return disk_use(node)


def test_a_source_is_acknowledged_only_after_a_real_sync(new_site, tmp_path):
    site, calls = new_site(numbered.POINT_LIST, nodes="a"), tmp_path / "calls"
    tracer = ["strace", "-f", "-y", "-s", "40", "-o", calls, "-e", "trace=recvfrom,sendto,writev,fsync,fdatasync"]
    node = site.nodes[0].start(under=tracer)
    site.wait_until_ready()
    for value in range(1, 21):
        node.set(n0=value)
    node.process.stdin.close()
    node.process.wait(20)

    steps, syncing = "", set()
    for line in calls.read_text().splitlines():
        thread = line.split()[0]
        if re.search(r"fdatasync\(\d+<.*/journal/log>", line) and steps.endswith("P"):
            syncing.add(thread)
        if "POST /api/v1/points" in line:
            steps += "P"
        elif "HTTP/1.1 200" in line and steps:
            steps += "A"
        elif thread in syncing and line.endswith(" = 0"):
            syncing.remove(thread)
            steps += "s"
    assert steps == "PsA" * 20


def test_values_from_before_a_restart_are_stale_until_the_device_is_read(new_site, keep):
    site = new_site(
        "name,kind,device,address\nlevel,analog,plc,holding:0\nnote,analog,,\n", nodes="a", plc={"timeout": "60s"}
    )
    plc, (node,) = keep(Plc(site.plc_host)), site.nodes
    plc.set("holding", 0, 77)
    site.start()
    node.wait_for("level", value=77, quality="good")
    node.set(note=3)
    node.kill()
    plc.quirk = lambda *_: 60.0
    site.start()
    assert [(point["value"], point["flags"]) for point in map(node.point, ["level", "note"])] == [
        (77, ["stale"]),
        (3, []),
    ]
