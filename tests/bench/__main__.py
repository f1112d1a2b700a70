"""Measures Tandem on this machine, and prints tables."""

import argparse
import os
import tempfile

from . import gaps, logic, nodes, peers, polling, scale, soak, telemetry, wear
from .figures import heading

TARGETS = {
    "dnp3": peers.dnp3_reads,
    "iec104": peers.iec104,
    "latency": peers.latency,
    "commits": peers.commits,
    "takeover": scale.takeover,
    "memory": scale.memory,
    "idle": scale.idle,
    "crowd": scale.crowd,
}
OTHERS = {
    "nodes": nodes.run,
    "wear": wear.run,
    "soak": soak.run,
    "gaps": gaps.run,
    "floating": gaps.floating,
    "busy": gaps.busy,
    "polling": polling.run,
    "logic": logic.run,
    "telemetry": telemetry.run,
}

parser = argparse.ArgumentParser(prog="tests/run bench", description=__doc__)
choices = f"by default those with targets: {', '.join(TARGETS)}; also {', '.join(OTHERS)}"
parser.add_argument("measures", nargs="*", metavar="MEASURE", help=choices, default=list(TARGETS))
parser.add_argument("--rounds", type=int, default=100, help="how many gaps of each kind to time")
parser.add_argument("--minutes", type=int, default=60, help="how long `soak` and `busy` go on")
options = parser.parse_args()
if unknown := set(options.measures) - {*TARGETS, *OTHERS}:
    parser.error(f"there is no measure {', '.join(unknown)}")
print(f"{os.cpu_count()} cores, shared by the nodes and their peers; data in {tempfile.gettempdir()}")
if set(options.measures) & set(TARGETS):
    heading("Measure", "Tandem", "Beside", "Target", "Met")
for name, measure in (TARGETS | OTHERS).items():
    if name in options.measures:
        measure(options)
