"""A field device, served by pymodbus."""

import asyncio
import threading
import time

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer, ModbusUdpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from .site import MODBUS
from .wait import PATIENCE

SIZE = 320
TABLES = {2: "discrete", 4: "input"} | dict.fromkeys([1, 5, 15], "coil") | dict.fromkeys([3, 6, 16, 22, 23], "holding")


class Plc:
    """One unit, with SIZE cells in each table. It notes every request. On a serial line, `host` is a path."""

    def __init__(self, host, carrier="tcp", unit=1):
        self.host, self.carrier, self.unit = host, carrier, unit
        self.cells = {table: [0] * SIZE for table in TABLES.values()}
        self.reads, self.writes, self.write_times, self.functions = [], [], [], set()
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
            device = SimDevice(self.unit, simdata=(*bits, *registers), action=self._serve)
            if self.carrier == "serial":
                self._server = ModbusSerialServer(device, port=self.host, ignore_missing_devices=True)
            else:
                server = ModbusUdpServer if self.carrier == "rtu-udp" else ModbusTcpServer
                framer = FramerType.SOCKET if self.carrier == "tcp" else FramerType.RTU
                self._server = server(device, address=(self.host, MODBUS), framer=framer)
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
        self.functions.add(function)
        if values is not None:
            self.write_times.append(time.monotonic())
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
