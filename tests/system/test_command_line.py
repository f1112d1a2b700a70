"""The commands, as a person types them."""

import json
import os
import re
import signal
import socket
import subprocess

from rig.dnp3_master import Dnp3Master, latch
from rig.plc import Plc
from rig.site import DNP3, TANDEM, tandem
from rig.wait import PATIENCE, until

POINTS = """\
name,kind,device,address,units
level,analog,,,cm
pump,binary-output,plc,coil:0,
"""


class Running:
    """A command that goes on until it is stopped."""

    def __init__(self, folder, *arguments):
        self.path = folder / "output"
        with open(self.path, "w") as output:
            env = os.environ | {"TMPDIR": str(folder)}
            self.process = subprocess.Popen([TANDEM, *arguments], stdout=output, stderr=output, env=env)

    def find(self, pattern):
        return re.search(pattern, self.path.read_text(), re.DOTALL)

    def wait_for(self, pattern):
        return until(lambda: self.find(pattern), f"{pattern!r} in {self.path}")

    def close(self):
        self.process.kill()
        self.process.wait(PATIENCE)


def is_alive(pid):
    try:
        with open(f"/proc/{pid}/stat") as stat:
            return stat.read().split()[2] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def test_init_writes_a_sound_site_and_overwrites_nothing(tmp_path):
    assert tandem("init", tmp_path / "new").returncode == 0
    checked = tandem("check", tmp_path / "new/site.toml")
    assert (checked.returncode, "is sound" in checked.stdout) == (0, True)
    again = tandem("init", tmp_path / "new")
    assert (again.returncode, "exists already" in again.stderr) == (1, True)


def test_check_reports_every_error_with_file_line_and_cure(tmp_path):
    tandem("init", tmp_path)
    for name, right, wrong in [("site.toml", "poll =", "pol ="), ("points.csv", "flow,analog", "flow,anlog")]:
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(right, wrong))
    checked = tandem("check", tmp_path, "--json")
    errors = [problem for problem in json.loads(checked.stdout)["problems"] if problem["severity"] == "error"]
    assert checked.returncode == 1
    assert [(os.path.basename(error["file"]), error["line"]) for error in errors] == [
        ("site.toml", 33),
        ("points.csv", 3),
    ]
    assert ("poll" in errors[0]["cure"], "analog" in errors[1]["cure"]) == (True, True)
    refused = tandem("run", tmp_path, "--node", "a")
    assert (refused.returncode, "points.csv:3" in refused.stderr) == (1, True)


def test_an_operator_reads_sets_operates_and_switches_over(new_site, keep, tmp_path):
    site = new_site(POINTS, plc={})
    plc, (a, b) = keep(Plc(site.plc_host)), site.start().nodes
    assert re.search(r"route\.scada +a", b.cli("status").stdout)
    assert b.cli("set", "level", "-12.5").stdout == "committed\n"
    assert re.search(r"level +-12.5 cm +good", a.cli("points").stdout)
    assert json.loads(a.cli("points", "lev", "--json").stdout)[0]["value"] == -12.5
    assert b.cli("operate", "pump", "on").stdout == "accepted\n"
    assert plc.writes == [("coil", 0, True)]
    assert b.cli("switchover").stdout == "moved to node b\n"
    assert set(json.loads(a.cli("status", "--json").stdout)["owners"].values()) == {"b"}

    watch, values = keep(Running(tmp_path, "watch", "level", "--api", a.api)), iter(range(10_000))
    until(lambda: b.set(level=next(values)) or watch.find(r"level +\d+ cm +good"), "a change to be shown")
    assert a.stop() == 0
    assert watch.process.wait(PATIENCE) == 1


def test_mistakes_are_explained(new_site):
    site = new_site(POINTS, plc={})
    a, b = site.nodes
    a.start()
    until(lambda: a.owns("device.plc"), "a to run alone")
    cases = [
        (b.cli("status"), "no node answers"),
        (a.cli("set", "pump", "on"), "send it a command"),
        (a.cli("operate", "level", "1"), "not an output"),
        (a.cli("operate", "pump", "on"), "cannot be reached"),
        (a.cli("switchover"), "node b is down"),
        (tandem("run", site.folder), "--node a or b"),
        (tandem("run", site.folder, "--node", "a"), "running already"),
    ]
    for result, words in cases:
        assert (result.returncode, words in result.stderr) == (1, True), result


def test_a_port_that_is_taken_raises_an_alarm_and_opens_once_it_is_free(new_site, keep):
    site = new_site(POINTS, nodes="a", plc={})
    with socket.create_server((site.hosts[0], DNP3)):
        (node,) = site.start().nodes
        until(lambda: node.alarms() == {"port"}, "the alarm")
    keep(Dnp3Master(site.hosts)).wait_until_started()
    assert node.alarms() == set()


def test_the_demo_serves_a_master_shows_a_takeover_and_leaves_nothing_behind(keep, tmp_path):
    demo = keep(Running(tmp_path, "demo"))
    first = int(demo.wait_for(r"kill -9 (\d+)")[1])
    demo.wait_for(r"node a runs .*level +\d+ cm")
    ports = [int(port) for port in demo.find(r"DNP3 +\S+:(\d+) and \S+:(\d+)").groups()]
    master = keep(Dnp3Master(["127.0.0.1"], port=ports[1]))

    os.kill(first, signal.SIGKILL)
    demo.wait_for("node a is down; node b runs")
    assert master.wait_until_started().operate(0, latch(True)) == "SUCCESS"
    until(lambda: master.shows(("Binary", 0), True), "the pump to run")
    until(lambda: master.shows(("Binary", 2), True), "the logic to have chosen the first as the lead")
    demo.wait_for("node a stands by; node b runs")

    nodes = children_of(demo.process.pid)
    demo.process.send_signal(signal.SIGINT)
    assert demo.process.wait(PATIENCE) == 0
    assert (len(nodes), any(map(is_alive, nodes))) == (2, False)
    assert not list(tmp_path.glob("tandem-demo-*"))


def test_the_nodes_of_a_killed_demo_stop_by_themselves(keep, tmp_path):
    demo = keep(Running(tmp_path, "demo"))
    demo.wait_for("node a runs")
    nodes = children_of(demo.process.pid)
    demo.close()
    assert len(nodes) == 2
    until(lambda: not any(map(is_alive, nodes)), "the nodes to stop")


def children_of(pid):
    return subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True).stdout.split()
