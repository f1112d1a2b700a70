"""An IEC 104 master, on c104, with a redundancy group of one connection to each node."""

import collections
import contextlib
import datetime
import os
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import c104

from .report import Inbox, Message, Report
from .site import IEC104
from .wait import PATIENCE, until

K = 12
RETRY = 0.2
CONFIRMATION, TERMINATION, NEGATIVE = 7, 10, 0x40
END_OF_INITIALISATION = 70
TEST_COMMAND = 107
State = c104.ConnectionState
OPEN = State.OPEN, State.OPEN_MUTED

# c104 takes time tags for local time.
os.environ["TZ"] = "UTC"
time.tzset()


class _Link:
    def __init__(self, master, host):
        self.master, self.host, self.made = master, host, time.monotonic()
        self.initialisations = 0
        self.messages, self.requests, self.replies, self.states, self.has_opened = [], [], [], [], False
        self.elements = []  # of each reply
        # Replies are taken from the frames, since c104 can report a refused command as accepted.
        self.client = c104.Client(tick_rate_ms=50, command_timeout_ms=50)
        self.connection = self.client.add_connection(ip=host, port=IEC104, init=c104.Init.MUTED)
        self.station = self.connection.add_station(common_address=1)

        # c104 would tie a registered point to one type, so every value comes as an unexpected one.
        def on_new_point(client: c104.Client, station: c104.Station, io_address: int, point_type: c104.Type) -> None:
            pass

        def on_message(connection: c104.Connection, message: c104.IncomingMessage, cause: c104.Umc) -> None:
            if cause == c104.Umc.UNKNOWN_IOA:
                self._take(message)

        def on_frame(connection: c104.Connection, data: bytes) -> None:
            # An end of initialisation answers nothing, and may come after the first request has gone.
            if data[2] & 1 == 0 and data[6] == END_OF_INITIALISATION:
                self.initialisations += 1
            elif data[2] & 1 == 0 and data[6] >= 45:
                self.replies.append((data[6], data[8]))
                self.elements.append(data[15:19])

        def on_sent(connection: c104.Connection, data: bytes) -> None:
            if data[2] & 1 == 0:
                self.requests.append(data[6])

        def on_state(connection: c104.Connection, state: c104.ConnectionState) -> None:
            self.states.append(state)

        self.connection.on_state_change(on_state)
        self.connection.on_send_raw(on_sent)
        self.client.on_new_point(on_new_point)
        self.connection.on_unexpected_message(on_message)
        self.connection.on_receive_raw(on_frame)
        self.client.start()

    def _take(self, asdu):
        message = Message(self.host, time.monotonic())
        if len(self.messages) >= K:
            self.messages[-K].confirmed_by = message.arrived
        self.messages.append(message)
        is_event = asdu.cot != c104.Cot.INTERROGATED_BY_STATION
        asdu.first()
        while asdu.next():
            info = asdu.info
            tag = info.recorded_at and round(info.recorded_at.replace(tzinfo=datetime.UTC).timestamp() * 1000)
            report = Report(
                asdu.io_address, info.value, info.quality.is_good(), is_event, tag, message, info.quality.value
            )
            self.master.reports.append(report)

    def count_requests(self):
        """c104 tells of frames late, but in order. So a test command marks how far it has to get."""
        self.connection.test(common_address=1, with_time=True, wait_for_response=False)
        until(lambda: TEST_COMMAND in self.requests, "c104 to tell of its frames")
        self.requests.remove(TEST_COMMAND)
        return len(self.requests)

    def is_spent(self):
        """c104 acknowledges frames before it tells of them, and a stop drops the rest. It tells of the end last."""
        self.has_opened |= self.connection.state in OPEN
        were_open = [state in OPEN for state in self.states]
        if self.has_opened or True in were_open:
            return True in were_open and False in were_open[were_open.index(True) :]
        return time.monotonic() > self.made + RETRY


class Iec104Master(Inbox):
    """Starts data transfer on the first of `hosts`, and on another whenever that connection closes."""

    def __init__(self, hosts):
        super().__init__()
        self.links = {host: _Link(self, host) for host in hosts}
        self.active, self._wanted, self._is_closing = None, hosts[0], False
        self._starting, self._wishes = threading.Lock(), collections.deque(maxlen=1)
        self._undertaker = ThreadPoolExecutor(2)
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def _follow(self):
        while not self._is_closing:
            spent = [link for link in self.links.values() if link.is_spent()]
            wanted = self._wishes.pop() if self._wishes else None
            self._wanted = wanted or self._wanted
            if self._wanted or self.active is None or self.active in spent:
                stopped = [link for link in self.links.values() if link.connection.state == State.OPEN_MUTED]
                candidates = [link for link in stopped if self._wanted in (None, link.host)]
                self.active = min(candidates, key=lambda link: link.made, default=None)
                if self.active:
                    with self._starting:
                        if self.active.connection.state == State.OPEN_MUTED:
                            self.active.connection.unmute()
                    self._wanted = None
            for link in spent:
                self._undertaker.submit(link.client.stop)
                self.links[link.host] = _Link(self, link.host)
            time.sleep(0.002)

    @contextlib.contextmanager
    def holding_still(self):
        """lib60870 crashes if it is told to start a connection that is just closing."""
        with self._starting:
            yield
            time.sleep(0.2)

    def prefer(self, host):
        """Does what a master does when its t1 runs out, without the wait."""
        self._wishes.append(host)

    def switch_to(self, host):
        self.prefer(host)
        return self.wait_until_started(host)

    def wait_until_started(self, host=None):
        def is_started(link):
            return link and link.connection.state == State.OPEN and host in (None, link.host)

        until(lambda: is_started(self.active), "the IEC 104 master to start data transfer")
        return self

    def wait_for_standby(self, host):
        until(lambda: self.links[host].connection.state == State.OPEN_MUTED, f"a stopped connection to {host}")

    def read_all(self):
        link, first = self.active, len(self.reports)
        seen = len(link.replies)
        link.connection.interrogation(common_address=1, wait_for_response=False)
        until(lambda: (100, TERMINATION) in link.replies[seen:], "the interrogation to end")
        return {report.point: report for report in self.reports[first:] if not report.is_event}

    def begin(self, address, value, select=False):
        """Sends a command, and gives a function that says whether it was accepted, once that is known."""
        link = self.active
        kind = c104.Type.C_SC_NA_1 if isinstance(value, bool) else c104.Type.C_SE_NC_1
        point = link.station.get_point(address) or link.station.add_point(io_address=address, type=kind)
        point.command_mode = c104.CommandMode.SELECT_AND_EXECUTE if select else c104.CommandMode.DIRECT
        sent = select and link.count_requests()
        point.value, seen = value, len(link.replies)
        point.transmit(cause=c104.Cot.ACTIVATION)
        # c104 misses one in a hundred confirmations of a select, for coming too soon, and then sends no execute.
        if select and link.count_requests() == sent + 1:
            point.command_mode = c104.CommandMode.DIRECT
            point.transmit(cause=c104.Cot.ACTIVATION)

        def verdict():
            # The answer to an earlier set point, which was given up on, may come only now.
            replies = zip(link.replies[seen:], link.elements[seen:], strict=False)
            own = (
                cause
                for (_, cause), element in replies
                if isinstance(value, bool) or element == struct.pack("<f", value)
            )
            return next((cause for cause in own if cause != CONFIRMATION), None)

        return verdict

    def operate(self, address, value, select=False):
        return until(self.begin(address, value, select), "the command to end") == TERMINATION

    def try_operate(self, address, value, patience):
        """Whether the command is known to have been accepted within that time."""
        with contextlib.suppress(AssertionError, AttributeError, RuntimeError, ValueError):
            return until(self.begin(address, value), "the command to end", patience) == TERMINATION

    def set_time(self):
        """Sends this host's time, and says whether that was confirmed."""
        link, seen = self.active, len(self.active.replies)
        link.connection.clock_sync(common_address=1, wait_for_response=False)
        return until(lambda: link.replies[seen:], "the answer") == [(103, CONFIRMATION)]

    def close(self):
        self._is_closing = True
        self._thread.join(PATIENCE)
        for link in self.links.values():
            link.client.stop()
        self._undertaker.shutdown()
