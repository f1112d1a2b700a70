"""Numbered events, and the audit of what a master made of them."""

import datetime
import http.client
import json
import threading
import time

from .wait import PATIENCE, until

POINTS, RATE, TIMEOUT = 4, 1000, 0.5
# 2024-01-01. Event n has the value n and happened n milliseconds after this, on point n % POINTS.
START_MS = 1_704_067_200_000
POINT_LIST = "name,kind,device,address,scada,grid\n" + "".join(
    f"n{at},analog,,,{at},{100 + at}\n" for at in range(POINTS)
)
DNP3_POINTS = [("Analog", at) for at in range(POINTS)]
IEC104_POINTS = [100 + at for at in range(POINTS)]
# A confirmation that is older than this at a fault must have counted.
CONFIRMATION_GRACE = 0.1


def updates(numbers):
    def happened(number):
        return datetime.datetime.fromtimestamp((START_MS + number) / 1000, datetime.UTC).isoformat()

    return [{"name": f"n{number % POINTS}", "value": number, "time": happened(number)} for number in numbers]


class Source:
    """Posts `rate` events a second to one node, and turns to the next when that fails.

    It never sends a number twice, so one whose fate it does not learn may or may not exist.
    """

    def __init__(self, nodes, seconds=400, rate=RATE):
        self.nodes, self.seconds, self.rate = nodes, seconds, rate
        self.acknowledged, self.sent, self._is_closing = set(), 0, False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        began, turn = time.monotonic(), 0
        connection = self.nodes[0].connect(TIMEOUT)
        while not self._is_closing and time.monotonic() < began + self.seconds:
            time.sleep(2 / self.rate)
            numbers = range(self.sent + 1, int((time.monotonic() - began) * self.rate) + 1)
            self.sent += len(numbers)
            try:
                connection.request("POST", "/api/v1/points", json.dumps(updates(numbers)))
                response = connection.getresponse()
                if response.read() and response.status == 200:
                    self.acknowledged.update(numbers)
                    continue
            except (OSError, http.client.HTTPException):
                pass
            connection.close()
            turn += 1
            connection = self.nodes[turn % len(self.nodes)].connect(TIMEOUT)
        connection.close()

    def wait_for_more(self, count):
        goal = len(self.acknowledged) + count
        until(lambda: len(self.acknowledged) >= goal, f"{count} more events to be acknowledged")

    def close(self):
        self._is_closing = True
        self._thread.join(PATIENCE)


def numbers_seen(master, points):
    return {int(report.value) for report in master.reports if report.is_event and report.point in points}


def audit(master, points, acknowledged, faults):
    """Checks order, times and repeats, and gives the number of repeats.

    `faults` are the monotonic times at which a node was struck, each with its host, or None for any.
    """
    repeats = 0
    for place, point in enumerate(points):
        latest, highest, owes_current_value = {}, 0, False
        for event in master.events(point):
            number = int(event.value)
            assert (number % POINTS, event.time, event.is_good) == (place, START_MS + number, True), event
            is_restated = owes_current_value and number == highest
            if number in latest and not is_restated:
                repeats += 1
                assert _may_repeat(latest[number], event.message, faults), (
                    f"{event} had been confirmed in good time: {vars(latest[number])}, {vars(event.message)}, {faults}"
                )
            elif number < highest:
                # Only a node that wakes up can bring an older event, which nobody had been told of.
                assert number not in acknowledged, f"{event} came after {highest}"
                owes_current_value = True
            else:
                highest, owes_current_value = number, False
            latest[number] = event.message
        assert not owes_current_value, f"{point} was left with an older value than {highest}"
    return repeats


def _may_repeat(first, again, faults):
    def was_unconfirmed(fault):
        return first.confirmed_by is None or first.confirmed_by > fault - CONFIRMATION_GRACE

    # What a node wrote as it froze can arrive after its partner has sent the same.
    hosts = {first.host, again.host}
    relevant = [at for at, host in faults if host is None or (host in hosts and len(hosts) == 2)]
    return any(at < again.arrived and was_unconfirmed(at) for at in relevant)
