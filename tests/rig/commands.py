"""Numbered commands, and the audit of what the device made of them."""

import http.client
import itertools
import queue
import threading
import time
from collections import Counter

from .dnp3_master import setpoint
from .wait import PATIENCE

POINT = "output,analog-output,plc,holding:0,0,4001\n"
# The value of a command is its number, and must fit in a register.
MOST = 65_535


class Operator:
    """Gives command after command, through the API of each node and through both masters."""

    def __init__(self, nodes, scada, grid):
        self.accepted, self.refused, self.given = set(), set(), 0
        self._numbers, self._is_closing = itertools.count(1), False
        turns = itertools.cycle(nodes)
        ways = [lambda number: self._by_api(next(turns), number)]
        ways += [lambda number: self._by_dnp3(scada, number), lambda number: self._by_iec104(grid, number)]
        self._threads = [threading.Thread(target=self._run, args=[way], daemon=True) for way in ways]
        for thread in self._threads:
            thread.start()

    def _run(self, way):
        while not self._is_closing and (number := next(self._numbers)) <= MOST:
            self.given = number
            verdict = way(number)
            if verdict is not None:
                (self.accepted if verdict else self.refused).add(number)
            time.sleep(0.05)

    @staticmethod
    def _by_api(node, number):
        try:
            code, _ = node.request("POST", "/api/v1/commands", {"name": "output", "value": number}, timeout=0.5)
        except (OSError, http.client.HTTPException):
            return None
        return None if code == 504 else code == 200

    # Neither protocol tells a refusal from an outcome that is unknown.
    @staticmethod
    def _by_dnp3(master, number):
        try:
            return master.begin(0, setpoint(number)).get(timeout=0.5) == "SUCCESS" or None
        except queue.Empty:
            return None

    @staticmethod
    def _by_iec104(master, number):
        return master.try_operate(4001, float(number), patience=0.5) or None

    def close(self):
        self._is_closing = True
        for thread in self._threads:
            thread.join(PATIENCE)

    def audit(self, plc):
        runs = Counter(value for _, _, value in plc.writes)
        assert [number for number, count in runs.items() if count > 1] == [], "commands ran twice"
        assert not (unrun := self.accepted - set(runs)), f"{unrun} were reported as done, and never ran"
        assert self.refused & set(runs) == set(), "commands were reported as refused, and ran"
        return f"{self.given} commands: {len(self.accepted)} accepted, {len(runs)} run, none twice"
