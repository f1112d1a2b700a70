"""A field device, served by pymodbus."""

import asyncio
import threading

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from .site import MODBUS
from .wait import PATIENCE

SIZE = 320
TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 3: "holding", 6: "holding", 16: "holding", 4: "input"}


class Plc:
    """Unit 1, with SIZE cells in each table. It notes every request."""

    def __init__(self, host):
        self.host = host
        self.cells = {table: [0] * SIZE for table in TABLES.values()}
        self.reads, self.writes = [], []
        # Called with (table, address, values). It gives a delay in seconds, or a Modbus exception.
        self.quirk = lambda table, address, values: None
        self._server, self._loop = None, asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.start()

    def set(self, table, address, *values):
        self.cells[table][address : address + len(values)] = values

    def start(self):
        async def serve():
            bits = [[SimData(0, count=SIZE, values=False, datatype=DataType.BITS)] for _ in range(2)]
            registers = [[SimData(0, count=SIZE, values=0, datatype=DataType.REGISTERS)] for _ in range(2)]
            device = SimDevice(1, simdata=(*bits, *registers), action=self._serve)
            self._server = ModbusTcpServer(device, address=(self.host, MODBUS))
            await self._server.serve_forever(background=True)

        self._run(serve())

    def stop(self):
        if self._server:
            self._run(self._server.shutdown())
            self._server = None

    def close(self):
        async def drop_late_replies():
            for task in asyncio.all_tasks() - {asyncio.current_task()}:
                task.cancel()

        self.stop()
        self._run(drop_late_replies())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join(PATIENCE)

    def _run(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(PATIENCE)

    async def _serve(self, function, _start, address, count, registers, values):
        table = TABLES[function]
        # pymodbus reads a single write back in order to echo it.
        is_echo = values is None and function > 4
        if values is not None:
            self.writes.append((table, address, *values))
        elif not is_echo:
            self.reads.append((table, address, count))
        quirk = None if is_echo else self.quirk(table, address, values)
        if quirk and not isinstance(quirk, float):
            return quirk
        if values is not None:
            self.set(table, address, *values)
        cells = list(self.cells[table])
        if quirk:
            await asyncio.sleep(quirk)
        if table in ("coil", "discrete"):
            cells = [sum(bit << place for place, bit in enumerate(cells[at : at + 16])) for at in range(0, SIZE, 16)]
        registers[: len(cells)] = cells
        return None
