"""GPIO on a stand-in for its character device, IIO on a stand-in for sysfs, and the simulator."""

import time

from rig.hardware import Hardware
from rig.wait import seconds_between, until

GPIO_POINTS = """name,kind,device,address,type,debounce,invert
door,binary,board,17,pull-up,,
float,binary,board,4,,500ms,
meter,counter,board,5,pull-down,,
relay,binary-output,board,22,open-drain,,yes
"""
INPUT, OUTPUT, RISING, FALLING, OPEN_DRAIN, PULL_UP, PULL_DOWN = 4, 8, 16, 32, 64, 256, 512
MILLISECOND = 1_000_000


def gpio_site(new_site, boards):
    site = new_site(GPIO_POINTS, nodes="".join(boards))
    site.tables["device.board"] = {
        "protocol": "gpio",
        "chip": {name: it.chip for name, it in boards.items()},
        "poll": "1h",
    }
    site.write()
    for node in site.nodes:
        node.start(boards[node.name].env)
    site.wait_until_ready()
    site.nodes[-1].wait_for("relay", value=False, quality="good")
    return site


def test_gpio_edges_are_events_with_the_kernels_times(new_site, keep, tmp_path):
    board = keep(Hardware(tmp_path / "board"))
    (node,) = gpio_site(new_site, {"a": board}).nodes
    both = INPUT | RISING | FALLING
    expected = {17: both | PULL_UP, 4: both, 5: INPUT | RISING | PULL_DOWN, 22: OUTPUT | OPEN_DRAIN}
    assert {line: flags for _, line, flags in board.log("flags")} == expected
    time.sleep(1)
    then = time.monotonic_ns() - 800 * MILLISECOND
    board.edges(17, (1, then), (0, then + 250_000), (1, then + 100 * MILLISECOND))
    board.edges(4, (1, then), (0, then + MILLISECOND), (1, then + 200 * MILLISECOND))
    board.edges(5, (1, then), (1, then + 1), dropped=40)
    node.wait_for("meter", value=42)
    node.wait_for("float", value=True)
    door, float_ = (node.get(f"events?point={name}")["events"][-2::-1] for name in ("door", "float"))
    times = [(event["value"], round(seconds_between(door[0]["time"], event["time"]), 5)) for event in door]
    assert times == [(True, 0), (False, 0.00025), (True, 0.1)]
    assert [round(seconds_between(door[0]["time"], event["time"]), 1) for event in float_] == [0.2]


def test_gpio_outputs_hold_through_a_takeover_and_are_off_after_a_restart(new_site, keep, tmp_path):
    boards = {name: keep(Hardware(tmp_path / name)) for name in "ab"}
    a, b = gpio_site(new_site, boards).nodes
    levels = lambda name: [level for _, _, level in boards[name].log("set")]
    boards["a"].edges(5, (1, time.monotonic_ns()))
    b.wait_for("meter", value=1)
    assert (b.operate("relay", 1)[0], levels("a"), levels("b")) == (200, [1, 0], [])
    a.kill()
    assert until(lambda: levels("b"), "the takeover") == [0]
    boards["b"].edges(5, (1, time.monotonic_ns()))
    b.wait_for("meter", value=2)
    assert b.stop() == 0
    b.start(boards["b"].env)
    b.wait_for("relay", value=False, quality="good")
    assert (levels("b"), b.point("meter")["value"]) == ([0, 1], 2)


def test_a_node_that_is_deposed_amid_a_pulse_puts_its_own_line_to_rest(new_site, keep, tmp_path):
    boards = {name: keep(Hardware(tmp_path / name)) for name in "ab"}
    a, b = gpio_site(new_site, boards).nodes
    assert a.cli("operate", "relay", "on", "--pulse", "1h").returncode == 0
    a.freeze()
    until(lambda: boards["b"].log("set"), "the takeover")
    a.thaw()
    until(lambda: [level for *_, level in boards["a"].log("set")] == [1, 0, 1], "the rest")
    assert {level for *_, level in boards["b"].log("set")} == {1} and b.owns("device.board")


def test_iio_channels_are_read_and_written_in_the_kernels_units(new_site, tmp_path):
    points = """name,kind,device,address,type,raw_min,raw_max,eng_min,eng_max
level,analog,adc,voltage0,,1000,5000,0,10
counts,analog,adc,voltage1,raw,,,,
heat,analog,adc,temp,,,,,
missing,analog,adc,voltage7,,,,,
valve,analog-output,adc,voltage0,,,,,
"""
    site, folder = new_site(points, nodes="a"), tmp_path / "iio:device0"
    files = {"in_voltage0_raw": 1400, "in_voltage0_offset": 100, "in_voltage1_raw": -7, "in_voltage_scale": "2.0"}
    folder.mkdir()
    for name, text in (files | {"in_temp_input": 21500, "out_voltage0_raw": 99, "out_voltage0_scale": 0.5}).items():
        (folder / name).write_text(f"{text}\n")
    site.tables["device.adc"] = {"protocol": "iio", "path": str(folder), "poll": "20ms"}
    site.write()
    (node,) = site.start().nodes
    node.wait_for("level", value=5)
    assert [point["value"] for point in node.get("points")["points"]] == [5, -7, 21500, None, 0]
    assert node.point("missing")["flags"] == ["no-data", "invalid"]
    assert (node.operate("valve", 100.2)[0], (folder / "out_voltage0_raw").read_text()) == (200, "200\n")
    assert node.point("valve")["value"] == 100
    folder.rename(tmp_path / "unplugged")
    node.wait_for("level", value=5, flags=["comm-lost"])
    assert "port" in node.alarms() and node.operate("valve", 1)[0] == 502
    (tmp_path / "unplugged").rename(folder)
    node.wait_for("level", quality="good")
    assert node.point("valve")["value"] == 100


def test_the_simulator_moves_its_points_and_a_takeover_does_not_show(new_site):
    site = new_site("""name,kind,device,address
ramp,analog,sim,ramp 0 10 1s
sine,analog,sim,sine -1 1 1s
noise,analog,sim,noise 5 6
blink,binary,sim,toggle 100ms
n,counter,sim,count 10ms
out,analog-output,sim,
""")
    site.tables["device.sim"] = {"protocol": "simulator", "poll": "10ms"}
    site.write()
    a, b = site.start().nodes
    values = lambda name: [event["value"] for event in b.get(f"events?point={name}&limit=1000")["events"]][::-1]
    assert b.operate("out", 3.5)[0] == 200
    until(lambda: len(values("blink")) > 12, "a whole period")
    a.kill()
    count = len(values("blink"))
    until(lambda: len(values("blink")) > count + 3, "the takeover")
    for name, low, high in [("ramp", 0, 10), ("sine", -1, 1), ("noise", 5, 6)]:
        assert low <= min(values(name)) < (2 * low + high) / 3 < (low + 2 * high) / 3 < max(values(name)) <= high
    counts = values("n")
    assert (values("out"), counts) == ([0, 3.5], sorted(counts))
