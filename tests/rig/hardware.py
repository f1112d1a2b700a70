"""The other side of `hardware.c`: one node's modem control lines and GPIO chip."""

import collections
import os
import struct
import subprocess
from pathlib import Path


class Hardware:
    def __init__(self, folder):
        folder.mkdir()
        self.folder, self.chip, self._edges = folder, str(folder / "levels"), collections.Counter()
        source = Path(__file__).with_suffix(".c")
        subprocess.run(["cc", "-Wall", "-Werror", "-shared", "-fPIC", "-o", folder / "shim.so", source], check=True)
        self.env = {"LD_PRELOAD": str(folder / "shim.so"), "HARDWARE": str(folder)}
        (folder / "log").touch()
        (folder / "levels").write_bytes(bytes(64))
        os.mkfifo(folder / "edges")
        self._pipe = os.open(folder / "edges", os.O_RDWR)

    def log(self, what):
        """The time and the two numbers of each such entry."""
        entries = [line.split() for line in (self.folder / "log").read_text().split("\n")[:-1]]
        return [(float(time), int(first), int(second)) for time, kind, first, second in entries if kind == what]

    def set_signal(self, name, is_on):
        path = self.folder / name
        path.touch() if is_on else path.unlink(missing_ok=True)

    def edges(self, line, *edges, dropped=0):
        """Each is a level and a time in nanoseconds of the monotonic clock. The kernel has `dropped` so many before."""
        self._edges[line] += dropped
        events = b""
        for level, time in edges:
            self._edges[line] += 1
            events += struct.pack("=QIIII24x", time, 2 - level, line, 0, self._edges[line])
        with open(self.chip, "r+b") as levels:
            os.write(self._pipe, events)
            os.pwrite(levels.fileno(), bytes([edges[-1][0]]), line)

    def close(self):
        os.close(self._pipe)
