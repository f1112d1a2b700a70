"""tshark, as a second opinion on every frame."""

import contextlib
import socket
import subprocess

from .site import DNP3, IEC104, MODBUS
from .wait import PATIENCE, until

MARKER_PORT = 9
DECODERS = {DNP3: "dnp3", IEC104: "iec60870_104", MODBUS: "mbtcp"}


class Capture:
    """Records what a site's nodes exchange with masters and devices."""

    def __init__(self, site):
        self.path, self.host = site.folder / "capture.pcapng", site.plc_host
        ports = " or ".join(f"port {port}" for port in [*DECODERS, MARKER_PORT])
        subnet = self.host.rsplit(".", 1)[0]
        command = ["tshark", "-q", "-i", "lo", "-f", f"net {subnet}.0/24 and ({ports})", "-w", self.path]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        self._await_marker(b"first")

    def _await_marker(self, text):
        """tshark says that it has started before it has, and writes its file late."""

        def is_recorded():
            assert self.process.poll() is None, f"tshark cannot capture on lo: {self.process.stderr.read()}"
            with socket.socket(type=socket.SOCK_DGRAM) as marker, contextlib.suppress(FileNotFoundError):
                marker.sendto(text, (self.host, MARKER_PORT))
                return text in self.path.read_bytes()

        until(is_recorded, "tshark to record a marker", patience=60)

    def close(self):
        if self.process.poll() is None:
            self._await_marker(b"the last")
            self.process.terminate()
            self.process.communicate(timeout=PATIENCE)

    def frames(self, condition, *options):
        self.close()
        decoders = [word for port, name in DECODERS.items() for word in ("-d", f"tcp.port=={port},{name}")]
        command = ["tshark", "-r", self.path, *decoders, "-o", f"mbtcp.tcp.port:{MODBUS}", "-Y", condition, *options]
        return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout.splitlines()

    def details(self, condition):
        """How tshark puts the DNP3 frames that meet `condition`."""
        return "\n".join(self.frames(condition, "-O", "dnp3"))

    def fields(self, condition, *names):
        """Those IEC 104 fields of each packet that meets `condition`. One that occurs again is joined with commas."""
        options = [word for name in names for word in ("-e", f"iec60870_asdu.{name}")]
        return [tuple(line.split("\t")) for line in self.frames(condition, "-T", "fields", *options)]

    def faulty_frames(self):
        bad_checksum = "dnp.hdr.CRC.status == 0 || dnp.data_chunk.CRC.status == 0"
        # The markers are UDP, and tshark guesses their protocol from a source port that is random.
        return self.frames(f"tcp && (_ws.malformed || _ws.expert.severity == error || {bad_checksum})")
