"""HART field devices on a loop. hart-protocol has no such side, so it checks their replies instead."""

import functools
import operator
import struct

MANUFACTURER, DEVICE_TYPE = 0x26, 6
NOT_IMPLEMENTED = 64


def pack(text, length):
    bits = functools.reduce(lambda bits, letter: bits << 6 | ord(letter) & 0x3F, text.ljust(length), 0)
    return bits.to_bytes(length * 3 // 4, "big")


class Transmitter:
    def __init__(self, address, number, tag):
        self.address, self.number = address, number
        self.unique = bytes([MANUFACTURER, DEVICE_TYPE]) + number.to_bytes(3, "big")
        self.label, self.message = pack(tag, 8) + pack("INLET", 16) + bytes([31, 1, 126]), pack("HELLO", 32)
        self.status, self.current, self.variables = 0, 12.0, [(12, 50.0), (32, 21.5)]
        # The response codes of its next replies, which then have no data.
        self.codes, self.is_silent = [], False

    def is_called(self, address, command, data):
        station = bytes([address[0] & 0x3F]) + address[1:]
        if command == 11:
            return station == bytes(5) and data == self.label[:6]
        return station in (bytes([self.address]), self.unique)

    def answer(self, command, data):
        match command:
            case 0 | 11:
                return bytes([254, MANUFACTURER, DEVICE_TYPE, 5, 5, 1, 3, 8, 0]) + self.unique[2:]
            case 2:
                return struct.pack(">2f", self.current, (self.current - 4) / 16 * 100)
            case 3:
                return struct.pack(">f", self.current) + b"".join(struct.pack(">Bf", *it) for it in self.variables)
            case 6:
                self.address = data[0]
                return data
            case 12 | 17:
                self.message = data or self.message
                return self.message
            case 13 | 18:
                self.label = data or self.label
                return self.label
            case 14:
                return struct.pack(">3xB3f", 12, 250, -10, 1)
            case 15:
                return struct.pack(">3B3f2B", 0, 0, 12, 100, 0, 0.5, 0, MANUFACTURER)
            case 16:
                return bytes([0, 1, 2])


class Loop:
    """Has `devices` answer what is said on a `Line`, and keeps each request with its reply."""

    def __init__(self, line, *devices):
        self.line, self.devices, self.exchanges, self._heard = line, devices, [], b""
        line.listener = self._hear

    def _hear(self, burst):
        self._heard += burst.data
        frame = self._heard.lstrip(b"\xff")
        head = 8 if frame[:1] == b"\x82" else 4
        if len(frame) < head or len(frame) <= head + frame[head - 1]:
            return
        request, self._heard = self._heard, b""
        address, command, data = frame[1 : head - 2], frame[head - 2], frame[head:-1]
        for device in (it for it in self.devices if it.is_called(address, command, data) and not it.is_silent):
            code = device.codes.pop(0) if device.codes else 0
            answer = b"" if code else device.answer(command, data)
            body = bytes([NOT_IMPLEMENTED if answer is None else code, device.status]) + (answer or b"")
            body = bytes([frame[0] | 4]) + address + bytes([command, len(body)]) + body
            reply = b"\xff" * 5 + body + bytes([functools.reduce(operator.xor, body)])
            self.exchanges.append((command, request, reply))
            self.line.say(reply)
