"""What the kernel says of a node."""

import os
import re
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path

from rig.site import BUS, Node


def _field(node: Node, file: str, name: str) -> int:
    return int(re.search(rf"^{name}:\s*(\d+)", Path(f"/proc/{node.process.pid}/{file}").read_text(), re.M)[1])


def processor_seconds(node: Node) -> float:
    # Linux makes the number of a process's clock from its id.
    return time.clock_gettime(~node.process.pid << 3 | 2)


def shares_of_a_core(nodes: Sequence[Node], seconds: float) -> list[float]:
    """In percent, over the next `seconds`."""
    used = [processor_seconds(node) for node in nodes]
    time.sleep(seconds)
    return [100 * (processor_seconds(node) - before) / seconds for node, before in zip(nodes, used, strict=True)]


def megabytes(node: Node) -> float:
    """Its resident memory, with the pages of the program itself."""
    return _field(node, "status", "VmRSS") * 1024 / 1e6


def peak_megabytes(node: Node) -> float:
    return _field(node, "status", "VmHWM") * 1024 / 1e6


def bytes_dirtied(node: Node) -> int:
    return _field(node, "io", "write_bytes")


def bytes_to_the_disk(path: Path) -> int:
    """All that the device under `path` has been given, by anybody, once the kernel has nothing left to write."""
    os.sync()
    device = path.stat().st_dev
    return 512 * int(Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat").read_text().split()[6])


def open_files(node: Node) -> int:
    return len(os.listdir(f"/proc/{node.process.pid}/fd"))


def disk_megabytes(node: Node) -> float:
    # A file may go while it is counted, of which du only complains.
    return int(subprocess.run(["du", "-sB1", node.data], capture_output=True, text=True).stdout.split()[0]) / 1e6


def bytes_on_the_bus(node: Node) -> int:
    """What it has sent and received on its open connections, less the headers of TCP."""
    ours = ["ss", "-tipOH", f"sport = :{BUS} or dport = :{BUS}"]
    lines = subprocess.run(ours, capture_output=True, text=True, check=True).stdout.splitlines()
    own = "".join(line for line in lines if f"pid={node.process.pid}," in line)
    return sum(map(int, re.findall(r"bytes_(?:sent|received):(\d+)", own)))
