"""DNP3 Secure Authentication on single frames, with OpenSSL's key wrap and HMAC."""

import hmac
import os
import struct

from cryptography.hazmat.primitives.keywrap import aes_key_unwrap, aes_key_wrap

from .wire import Dnp3DeviceWire, Dnp3Wire

KEY = bytes(range(16))
AUTHENTICATE, RESPONSE, AUTHENTICATION_RESPONSE = 32, 129, 131
CHALLENGE, REPLY, STATUS, KEY_CHANGE, ERROR = 1, 2, 5, 6, 7
OK, NOT_INIT, AUTH_FAIL = 1, 2, 4
HMACS = {1: ("sha1", 4), 2: ("sha1", 10), 3: ("sha256", 8), 4: ("sha256", 16)}
STATUS_REQUEST = bytes([120, 4, 7, 1, 1, 0])


def message(variation, sequence, body, user=1):
    return struct.pack("<BBBBHIH", 120, variation, 0x5B, 1, 6 + len(body), sequence, user) + body


def parse(objects):
    """Gives the variation, the sequence number and what follows the user."""
    group, variation, qualifier, count, size, sequence, _ = struct.unpack_from("<BBBBHIH", objects)
    assert (group, qualifier, count, size) == (120, 0x5B, 1, len(objects) - 6), objects.hex()
    return variation, sequence, objects[12:]


def sign(key, code, *parts):
    name, size = HMACS[code]
    return hmac.digest(key, b"".join(parts), name)[:size]


def whole(fragment):
    return struct.pack("<BBH", fragment.control, fragment.function, fragment.iin) + fragment.objects


class SecureMaster(Dnp3Wire):
    """`said` has every fragment that it has sent."""

    def __init__(self, host, **addresses):
        super().__init__(host, **addresses)
        self.said, self.control_key, self.basis = [], bytes(16), None

    def say(self, fragment):
        self.said.append(fragment)
        self.send_frame(self.DATA, b"\xc0" + fragment)

    def header(self, function):
        self.sequence = (self.sequence + 1) % 16
        return bytes([0xC0 | self.sequence, function])

    def exchange(self, fragment):
        self.say(fragment)
        answer = self.fragment()
        assert answer.control & 0x0F == fragment[0] & 0x0F
        return answer

    def key_status(self, objects=STATUS_REQUEST):
        """Gives its state, and keeps the rest."""
        answer = self.exchange(self.header(AUTHENTICATE) + objects)
        variation, self.key_sequence, body = parse(answer.objects)
        assert (answer.function, variation, body[0]) == (AUTHENTICATION_RESPONSE, STATUS, 1)
        end = 17 + int.from_bytes(body[3:5], "little")
        self.status, self.status_proof, self.code = answer.objects[6:end], answer.objects[end:], body[2]
        return body[1]

    def change_keys(self, update_key=KEY, size=16):
        self.key_status()
        self.control_key, self.monitor_key = os.urandom(size), os.urandom(size)
        plain = struct.pack("<H", size) + self.control_key + self.monitor_key + self.status
        state = self.key_status(
            message(KEY_CHANGE, self.key_sequence, aes_key_wrap(update_key, plain + bytes(-len(plain) % 8)))
        )
        assert state != OK or self.status_proof == sign(self.monitor_key, self.code, self.said[-1])
        return state

    def prove(self, function, objects, meant=None):
        """Sends a request, and answers its challenge as if that had been `meant`. Gives what comes then."""
        header = self.header(function)
        challenge = self.exchange(header + objects)
        variation, sequence, (code, reason, *_) = parse(challenge.objects)
        assert (challenge.function, variation, reason) == (AUTHENTICATION_RESPONSE, CHALLENGE, 1)
        self.basis = [whole(challenge), sequence, code]
        proof = sign(self.control_key, code, whole(challenge), header, meant or objects)
        return self.exchange(bytes([header[0], AUTHENTICATE]) + message(REPLY, sequence, proof))

    def aggressive(self, function, objects):
        """The fragment of such a request."""
        self.basis[1] += 1
        challenge, sequence, code = self.basis
        front = self.header(function) + struct.pack("<BBBBIH", 120, 3, 7, 1, sequence, 1) + objects
        front += struct.pack("<BBBBH", 120, 9, 0x5B, 1, HMACS[code][1])
        return front + sign(self.control_key, code, challenge, front)


def error_code(answer):
    variation, _, body = parse(answer.objects)
    assert (answer.function, variation) == (AUTHENTICATION_RESPONSE, ERROR)
    return body[2]


class SecureDevice(Dnp3DeviceWire):
    """Challenges every request but a read. `served` has the function and objects of each that was proved, and how."""

    def __init__(self, listener, update_key=KEY, code=4):
        super().__init__(listener)
        self.update_key, self.code, self.served, self.key_changes = update_key, code, [], 0
        self.control_key, self.count, self.status, self.challenge = None, 0, b"", b""

    def answer(self, objects):
        fragment = bytes([0xC0 | self.sequence, AUTHENTICATION_RESPONSE, 0, 0]) + objects
        self.send_frame(0x44, bytes([0xC0 | self.segment]) + fragment)
        self.segment = (self.segment + 1) % 64
        return fragment

    def give_status(self, state, proof=b""):
        status = message(STATUS, 7, bytes([1, state, self.code if proof else 0, 4, 0]) + os.urandom(4) + proof)
        self.status = status[6:21]
        self.answer(status)

    def take_keys(self, fragment):
        try:
            plain = aes_key_unwrap(self.update_key, parse(fragment[2:])[2])
        except Exception:
            return self.give_status(AUTH_FAIL)
        size = int.from_bytes(plain[:2], "little")
        assert plain[2 + 2 * size :].startswith(self.status)
        self.control_key, self.key_changes = plain[2 : 2 + size], self.key_changes + 1
        self.give_status(OK, sign(plain[2 + size : 2 + 2 * size], self.code, fragment))

    def next(self):
        request = self.fragment()
        return bytes([request.control, request.function]) + request.objects

    def serve_one(self):
        fragment, size = self.next(), HMACS[self.code][1]
        if fragment[1] == self.READ:
            return self.respond()
        if fragment[1] == AUTHENTICATE:
            return self.give_status(NOT_INIT) if fragment[2:] == STATUS_REQUEST else self.take_keys(fragment)
        self.count += 1
        if fragment[2:6] == bytes([120, 3, 7, 1]):
            (sequence,), how, objects = struct.unpack_from("<I", fragment, 6), "aggressive", fragment[12 : -6 - size]
            signed, proof = fragment[:-size], fragment[-size:]
        else:
            self.challenge = self.answer(message(CHALLENGE, self.count, bytes([self.code, 1]) + os.urandom(4), user=0))
            (_, sequence, proof), how, objects, signed = parse(self.next()[2:]), "challenged", fragment[2:], fragment
        if not self.control_key or (sequence, proof) != (
            self.count,
            sign(self.control_key, self.code, self.challenge, signed),
        ):
            return self.answer(message(ERROR, sequence, bytes([0, 0, 1, 0, 0, 0, 0, 0, 0])))
        self.served.append((fragment[1], objects, how))
        self.respond(objects if fragment[1] in (3, 4, 5) else b"")
