"""Masters that send and read single frames, for the faults that no well-behaved peer commits."""

import datetime
import socket
import struct
from typing import NamedTuple

from .site import DNP3, IEC104
from .wait import PATIENCE, until


class Closed(Exception):
    pass


class _Socket:
    def __init__(self, host, port, source=None):
        """`host` may be a socket that is connected already."""

        def connect():
            if isinstance(host, socket.socket):
                return host
            try:
                return socket.create_connection((host, port), PATIENCE, source and (source, 0))
            except ConnectionRefusedError:
                return None

        self.socket = until(connect, f"port {port} to open")
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._buffer = b""

    def _read(self, count):
        while len(self._buffer) < count:
            try:
                piece = self.socket.recv(4096)
            except ConnectionResetError:
                piece = b""
            if not piece:
                raise Closed
            self._buffer += piece
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken

    def rest(self):
        """Every frame until the other end closes the connection."""
        frames = []
        try:
            while len(frames) < 10_000:
                frames.append(self.frame())
        except Closed:
            return frames
        raise AssertionError("the connection was not closed")

    def close(self):
        self.socket.close()


def _with_crc(block):
    crc = 0
    for byte in block:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA6BC if crc & 1 else 0)
    return block + struct.pack("<H", crc ^ 0xFFFF)


def dnp3_frame(control, destination, source, data=b""):
    header = _with_crc(struct.pack("<BBBBHH", 5, 0x64, 5 + len(data), control, destination, source))
    return header + b"".join(_with_crc(data[at : at + 16]) for at in range(0, len(data), 16))


class Fragment(NamedTuple):
    control: int
    function: int
    iin: int
    objects: bytes

    def events(self):
        """The values and times of its analog events, which must be all that it holds."""
        events, rest = [], self.objects
        while rest:
            assert rest[:2] == bytes([32, 7]), rest
            width = {0x17: 1, 0x28: 2}[rest[2]]
            count, rest = int.from_bytes(rest[3 : 3 + width], "little"), rest[3 + width :]
            for _ in range(count):
                event, rest = rest[width : width + 11], rest[width + 11 :]
                events.append((struct.unpack("<f", event[1:5])[0], int.from_bytes(event[5:], "little")))
        return events


class Dnp3Wire(_Socket):
    RESET_LINK, CONFIRMED_DATA, DATA, REQUEST_STATUS = 0xC0, 0xD3, 0xC4, 0xC9
    FIRST, FINAL, CONFIRM, UNSOLICITED = 0x80, 0x40, 0x20, 0x10
    READ, ENABLE_UNSOLICITED = 1, 20
    EVENT_CLASSES, CLASS_0 = bytes([60, 2, 6, 60, 3, 6, 60, 4, 6]), bytes([60, 1, 6])

    def __init__(self, host, address=10, master=1):
        super().__init__(host, DNP3)
        self.sequence, self.segment_numbers, self.addresses = 0, [], (address, master)

    def send_frame(self, control, data=b""):
        self.socket.sendall(dnp3_frame(control, *self.addresses, data))

    def frame(self):
        header = self._read(10)
        assert header == _with_crc(header[:8])
        data, size = b"", header[2] - 5
        while len(data) < size:
            block = self._read(min(16, size - len(data)) + 2)
            assert block == _with_crc(block[:-2])
            data += block[:-2]
        return header[3], data

    def request(self, function, objects=b"", link=DATA):
        self.sequence = (self.sequence + 1) % 16
        self.send_frame(link, bytes([0xC0, 0xC0 | self.sequence, function]) + objects)

    def confirm(self, fragment):
        self.send_frame(self.DATA, bytes([0xC0, 0xC0 | fragment.control & 0x1F, 0]))

    def _whole(self):
        body = b""
        while True:
            _, data = self.frame()
            if data:
                self.segment_numbers.append(data[0] & 0x3F)
                body += data[1:]
                if data[0] & 0x80:
                    return body

    def fragment(self):
        body = self._whole()
        return Fragment(body[0], body[1], int.from_bytes(body[2:4], "little"), body[4:])

    def ask(self, function, objects=b""):
        self.request(function, objects)
        return self.fragment()


class Dnp3DeviceWire(Dnp3Wire):
    """The outstation 20, on the next connection to `listener`."""

    def __init__(self, listener):
        connection, _ = listener.accept()
        connection.settimeout(PATIENCE)
        super().__init__(connection, address=1, master=20)
        self.segment = 0

    def fragment(self):
        body = self._whole()
        self.sequence = body[0] & 0x0F
        return Fragment(body[0], body[1], 0, body[2:])

    def respond(self, objects=b"", iin=0, control=0xC0):
        body = (
            bytes([control | self.sequence, 130 if control & self.UNSOLICITED else 129])
            + struct.pack("<H", iin)
            + objects
        )
        for at in range(0, len(body), 249):
            self.send_frame(
                0x44, bytes([0x40 * (at == 0) | 0x80 * (at + 249 >= len(body)) | self.segment]) + body[at : at + 249]
            )
            self.segment = (self.segment + 1) % 64

    def until(self, function, objects=None):
        """Gives empty responses until that request has come."""
        for _ in range(100):
            request = self.fragment()
            if request.function == function and objects in (None, request.objects):
                return request
            if request.function:
                self.respond()
        raise AssertionError(f"function {function} did not come")


def time_tag(millis):
    time = datetime.datetime.fromtimestamp(millis // 1000, datetime.UTC)
    fields = time.second * 1000 + millis % 1000, time.minute, time.hour, time.day, time.month, time.year - 2000
    return struct.pack("<HBBBBB", *fields)


def tag_millis(tag):
    """As if it were in UTC."""
    millis, minute, hour, day, month, year = struct.unpack("<HBBBBB", tag)
    time = datetime.datetime(2000 + year, month, day & 31, hour & 31, minute & 63, tzinfo=datetime.UTC)
    return int(time.timestamp()) * 1000 + millis


class Frame(NamedTuple):
    """An IEC 104 frame. `control` is its first control octet."""

    control: int
    sent: int
    received: int
    asdu: bytes

    @property
    def kind_and_cause(self):
        return self.asdu[0], self.asdu[2]

    def objects(self):
        """The address and the rest of each. They must not be in sequence."""
        size = (len(self.asdu) - 6) // self.asdu[1]
        parts = [self.asdu[at : at + size] for at in range(6, len(self.asdu), size)]
        return [(int.from_bytes(part[:3], "little"), part[3:]) for part in parts]

    def events(self):
        assert self.kind_and_cause == (36, 3), self
        return [struct.unpack_from("<f", self.asdu, 9 + 15 * place)[0] for place in range(self.asdu[1])]


class Iec104Wire(_Socket):
    START, STARTED, STOP, STOPPED, TEST, TESTED = 0x07, 0x0B, 0x13, 0x23, 0x43, 0x83

    def __init__(self, host, source=None, port=IEC104):
        super().__init__(host, port, source)
        self.sent, self.received = 0, 0

    def send_function(self, function):
        self.socket.sendall(bytes([0x68, 4, function, 0, 0, 0]))

    def acknowledge(self, count=None):
        self.socket.sendall(struct.pack("<BBHH", 0x68, 4, 1, (self.received if count is None else count) % 32768 << 1))

    def send(self, kind, cause, address, element, station=1):
        self.send_asdu(struct.pack("<BBHH", kind, 1, cause, station) + address.to_bytes(3, "little") + element)

    def send_asdu(self, asdu):
        """Sends an I-frame, which acknowledges all that has been read."""
        numbers = self.sent % 32768 << 1, self.received % 32768 << 1
        self.socket.sendall(struct.pack("<BBHH", 0x68, 4 + len(asdu), *numbers) + asdu)
        self.sent += 1

    def frame(self):
        start, length = self._read(2)
        assert start == 0x68
        body = self._read(length)
        sent, received = (number >> 1 for number in struct.unpack_from("<HH", body))
        if body[0] & 1 == 0:
            assert sent == self.received % 32768
            self.received += 1
        return Frame(body[0], sent, received, body[4:])

    def information(self):
        """The next I-frame."""
        return next(frame for frame in iter(self.frame, None) if frame.asdu)

    def start(self):
        self.send_function(self.START)
        assert self.frame().control == self.STARTED
        return self

    def pending(self):
        """The I-frames that the node had sent by the time it answered a test frame."""
        self.send_function(self.TEST)
        frames = []
        while (frame := self.frame()).control != self.TESTED:
            frames += [frame] if frame.asdu else []
        return frames

    def ask(self, kind, address, element, cause=6, last=10, station=1):
        """The I-frames up to the reply with the `last` cause, or a refusal. It acknowledges them."""
        self.send(kind, cause, address, element, station)
        frames = []
        while not frames or frames[-1].asdu[0] != kind or not (frames[-1].asdu[2] == last or frames[-1].asdu[2] & 0x40):
            frames.append(self.information())
            self.acknowledge()
        return frames

    def causes(self, kind, *arguments, **options):
        return [frame.asdu[2] for frame in self.ask(kind, *arguments, **options) if frame.asdu[0] == kind]


class Iec104DeviceWire(Iec104Wire):
    """A station, on the next connection to `listener`, that has confirmed the start of data transfer."""

    def __init__(self, listener):
        connection, _ = listener.accept()
        connection.settimeout(PATIENCE)
        super().__init__(connection)
        assert self.frame().control == self.START
        self.send_function(self.STARTED)

    def mirror(self, request, *causes):
        for cause in causes:
            self.send_asdu(request.asdu[:2] + bytes([cause]) + request.asdu[3:])

    def answer_interrogation(self, *values):
        """Takes the type, the address and the element of each."""
        request = self.information()
        assert request.kind_and_cause == (100, 6)
        self.mirror(request, 7)
        for kind, address, element in values:
            self.send(kind, 20, address, element)
        self.mirror(request, 10)
        return self
