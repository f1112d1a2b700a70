"""Hundreds of Modbus TCP devices in one thread. They note when each read comes."""

import asyncio
import struct
import threading
import time

from .wait import PATIENCE

FIRST_PORT = 21000


class Farm:
    """So many registers of each read are `changing`. Of the dead, half refuse connections and half never answer."""

    def __init__(self, host, count, dead=(), changing=125):
        self.changing = changing
        self.reads = {number: [] for number in range(count) if number not in dead}
        self._loop = asyncio.new_event_loop()
        self._servers = [
            self._loop.run_until_complete(self._loop.create_server(self._device(number), host, FIRST_PORT + number))
            for number in [*self.reads, *dead[::2]]
        ]
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()

    def _device(self, number):
        farm, reads = self, self.reads.get(number)

        class Device(asyncio.Protocol):
            def connection_made(self, transport):
                self.transport = transport

            def data_received(self, request):
                if reads is not None:
                    reads.append(time.monotonic())
                    transaction, unit, count = struct.unpack(">H4xB3xH", request)
                    header = struct.pack(">HHHBBB", transaction, 0, 3 + 2 * count, unit, 3, 2 * count)
                    changed = struct.pack(">H", len(reads) % 65536) * min(count, farm.changing)
                    self.transport.write(header + changed.ljust(2 * count, b"\0"))

        return Device

    def close(self):
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join(PATIENCE)
        for server in self._servers:
            server.close()
