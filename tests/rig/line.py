"""A serial line, made of one pseudo-terminal for each station on it."""

import os
import select
import threading
import time
import tty
from typing import NamedTuple

from pymodbus.framer import FramerRTU

from .wait import PATIENCE


def with_crc(text):
    frame = bytes.fromhex(text)
    return frame + FramerRTU.compute_CRC(frame).to_bytes(2, "big")


class Burst(NamedTuple):
    time: float
    station: str
    data: bytes


class Line:
    """What one station sends, the others hear. But devices, whose names begin with `unit`, hear only masters."""

    def __init__(self, folder, echoes=()):
        self.folder, self.echoes, self.log = folder, echoes, []
        # Called with each burst. It may `say` something.
        self.listener = lambda burst: None
        self._ends, self._lock, self._is_closing = {}, threading.RLock(), False
        self._thread = threading.Thread(target=self._carry, daemon=True)
        self._thread.start()

    def plug(self, station):
        """Gives the path of that station's port."""
        ours, theirs = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        path = self.folder / f"tty-{station}"
        path.symlink_to(os.ttyname(theirs))
        with self._lock:
            self._ends[station] = ours, theirs
        return str(path)

    def unplug(self, station):
        with self._lock:
            (self.folder / f"tty-{station}").unlink()
            for end in self._ends.pop(station):
                os.close(end)

    def say(self, data, station="unit"):
        with self._lock:
            self.log.append(Burst(time.monotonic(), station, data))
            for name, (ours, _) in self._ends.items():
                is_deaf = name not in self.echoes if name == station else station[:4] == name[:4] == "unit"
                # Nobody empties the port of a standby.
                if not is_deaf and select.select([], [ours], [], 0)[1]:
                    os.write(ours, data)

    def sent(self, station):
        return [burst for burst in self.log if burst.station == station]

    def _carry(self):
        while not self._is_closing:
            with self._lock:
                stations = {ours: name for name, (ours, _) in self._ends.items()}
                bursts = [(os.read(end, 4096), stations[end]) for end in select.select(stations, [], [], 0)[0]]
            for data, station in bursts:
                self.say(data, station)
                self.listener(Burst(time.monotonic(), station, data))
            time.sleep(0.001)

    def close(self):
        self._is_closing = True
        self._thread.join(PATIENCE)
        for station in list(self._ends):
            self.unplug(station)
