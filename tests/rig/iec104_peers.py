"""c104 on one connection, in either role, with every type that it has."""

import datetime
from typing import NamedTuple

import c104

from .iec104_master import CONFIRMATION, NEGATIVE, TERMINATION
from .site import IEC104
from .wait import until


def number(value):
    """Of one of c104's many types."""
    if isinstance(value, c104.Byte32):
        return int.from_bytes(bytes(value), "little")
    return float(value) if isinstance(value, float | c104.NormalizedFloat) else int(value)


def millis(time):
    return time and round(time.replace(tzinfo=datetime.UTC).timestamp() * 1000)


class Item(NamedTuple):
    kind: int
    cause: int
    station: int
    address: int
    value: float
    quality: int
    time: int | None


class Client:
    def __init__(self, host, stations=(1,)):
        self.items, self.replies = [], []
        self.client = c104.Client(tick_rate_ms=50, command_timeout_ms=50)
        self.connection = self.client.add_connection(ip=host, port=IEC104, init=c104.Init.MUTED)
        self.stations = {station: self.connection.add_station(common_address=station) for station in stations}

        def on_new_point(client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type) -> None:
            pass

        def on_message(connection: c104.Connection, message: c104.IncomingMessage, cause: c104.Umc) -> None:
            message.first()
            while cause == c104.Umc.UNKNOWN_IOA and int(message.type) < 45 and message.next():
                info, head = message.info, (int(message.type), int(message.cot), message.common_address)
                quality = info.quality.value if info.quality else 0
                self.items.append(
                    Item(*head, message.io_address, number(info.value), quality, millis(info.recorded_at))
                )

        def on_frame(connection: c104.Connection, data: bytes) -> None:
            if data[2] & 1 == 0 and data[6] >= 45:
                self.replies.append((data[6], data[8]))

        self.client.on_new_point(on_new_point)
        self.connection.on_unexpected_message(on_message)
        self.connection.on_receive_raw(on_frame)
        self.client.start()
        until(lambda: self.connection.state == c104.ConnectionState.OPEN_MUTED, "c104 to connect")
        self.connection.unmute()
        until(lambda: self.connection.state == c104.ConnectionState.OPEN, "c104 to start data transfer")

    def ask(self, kind, send, last=TERMINATION):
        """Gives the causes of its replies, up to `last` or a refusal, and the values that came meanwhile."""
        seen, first = len(self.replies), len(self.items)
        send()

        def causes():
            causes = [cause for reply, cause in self.replies[seen:] if reply == kind]
            return causes if last in causes or any(cause & NEGATIVE for cause in causes) else None

        return until(causes, f"the last reply of type {kind}"), self.items[first:]

    def interrogate(self, group=20, station=1):
        options = {"qualifier": c104.Qoi(group), "wait_for_response": False}
        causes, items = self.ask(100, lambda: self.connection.interrogation(station, **options))
        assert causes == [CONFIRMATION, TERMINATION]
        return {item.address: item for item in items if item.cause == group}

    def count(self, group=5, freeze=0):
        options = {"qualifier": c104.Rqt(group), "freeze": c104.Frz(freeze), "wait_for_response": False}
        causes, items = self.ask(101, lambda: self.connection.counter_interrogation(1, **options))
        assert causes == [CONFIRMATION, TERMINATION]
        return {item.address: item for item in items if item.cause >= 37}

    def command(self, address, kind, info, station=1):
        """Gives the causes of the replies."""
        point = self.stations[station].add_point(io_address=address, type=c104.Type(kind))
        point.info = info
        causes, _ = self.ask(kind, lambda: point.transmit(cause=c104.Cot.ACTIVATION))
        self.stations[station].remove_point(address)
        return causes

    def close(self):
        self.client.stop()


class Station:
    """Answers each command with `verdict`."""

    def __init__(self, host, stations=(1,), port=IEC104, tls=None):
        self.commands, self.requests, self.times, self.verdict = [], [], [], c104.ResponseState.SUCCESS
        self.server = c104.Server(ip=host, port=port, tick_rate_ms=50, transport_security=tls)
        self.stations = {station: self.server.add_station(common_address=station) for station in stations}

        def on_frame(server: c104.Server, data: bytes) -> None:
            if data[2] & 1 == 0:
                self.requests.append((data[6], data[15:]))

        def on_clock(server: c104.Server, ip: str, date_time: datetime.datetime) -> c104.ResponseState:
            self.times.append(millis(date_time))
            return c104.ResponseState.SUCCESS

        self.server.on_receive_raw(on_frame)
        self.server.on_clock_sync(on_clock)

    def add(self, address, kind, info=None, station=1, **options):
        point = self.stations[station].add_point(io_address=address, type=c104.Type(kind), **options)

        def on_command(
            point: c104.Point, previous_info: c104.Information, message: c104.IncomingMessage
        ) -> c104.ResponseState:
            if not message.is_select_command:
                self.commands.append((address, number(point.value), int(getattr(point.info, "qualifier", 0))))
            return self.verdict

        if kind >= 45:
            point.on_receive(on_command)
        elif info:
            point.info = info
        return point

    def change(self, address, info, station=1):
        point = self.stations[station].get_point(address)
        point.info = info
        assert point.transmit(cause=c104.Cot.SPONTANEOUS)

    def start(self):
        self.server.start()
        return self

    def close(self):
        self.server.stop()
