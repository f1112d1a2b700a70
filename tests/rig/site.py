"""Sites on loopback addresses of their own, and the `tandem` processes that run them."""

import http.client
import itertools
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

from .wait import PATIENCE, until

TANDEM = os.environ.get("TANDEM", str(Path(__file__).parents[2] / "target/debug/tandem"))
API, BUS, MODBUS, DNP3, IEC104 = 18081, 17447, 11502, 20010, 12404

_subnets = itertools.count()


def tandem(*arguments, **options):
    command = [TANDEM, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **options)


def _toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    return json.dumps(value)


class Site:
    """A site with the DNP3 route `scada`, the IEC 104 route `grid` and, if given settings, the device `plc`."""

    def __init__(self, folder, points, nodes="ab", cluster=None, plc=None, scada=None, grid=None):
        subnet = f"127.{1 + os.getpid() % 250}.{next(_subnets) % 256}"
        self.folder, self.plc_host = Path(folder), f"{subnet}.100"
        self.nodes = [Node(self, name, f"{subnet}.{place}") for place, name in enumerate(nodes, 1)]
        self.hosts = [node.host for node in self.nodes]
        tables = {"cluster": cluster or {}}
        for node in self.nodes:
            bus = {"bus": [f"{node.host}:{BUS}"]} if len(nodes) > 1 else {}
            tables[f"node.{node.name}"] = {"api": node.api, "data": f"data/{node.name}"} | bus
        for name, port in [("dnp", DNP3), ("iec", IEC104)]:
            tables[f"port.{name}"] = {"listen": {node.name: f"{node.host}:{port}" for node in self.nodes}}
        if plc is not None:
            tables["port.field"] = {"connect": f"{self.plc_host}:{MODBUS}"}
            tables["device.plc"] = {"protocol": "modbus", "port": "field", "poll": "20ms"} | plc
        tables["route.scada"] = {"protocol": "dnp3", "port": "dnp", "address": 10, "master": 1} | (scada or {})
        tables["route.grid"] = {"protocol": "iec104", "port": "iec", "address": 1} | (grid or {})
        lines = ["format = 1", 'name = "test"', 'points = "points.csv"']
        for name, table in tables.items():
            lines += [f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / "site.toml").write_text("\n".join(lines) + "\n")
        (self.folder / "points.csv").write_text(points)

    def start(self):
        for node in self.nodes:
            node.start()
        self.wait_until_ready()
        return self

    def wait_until_ready(self):
        def is_ready(node):
            status = node.status()
            return status and all(each["ready"] for each in status["nodes"].values()) and all(status["owners"].values())

        until(lambda: all(map(is_ready, self.nodes)), "every node to be ready")

    def owner(self, duty):
        """The node that says of itself that it runs `duty`."""
        running = [node for node in self.nodes if node.is_running]
        return until(lambda: next((node for node in running if node.owns(duty)), None), f"an owner of {duty}")

    def other(self, node):
        return self.nodes[1 - self.nodes.index(node)]

    def close(self):
        for node in self.nodes:
            node.kill()


class Node:
    def __init__(self, site, name, host):
        self.site, self.name, self.host, self.api = site, name, host, f"{host}:{API}"
        self.data = site.folder / "data" / name
        self.process, self.is_frozen = None, False

    @property
    def is_running(self):
        return self.process is not None and self.process.poll() is None and not self.is_frozen

    @property
    def log(self):
        path = self.site.folder / f"{self.name}.log"
        return path.read_text() if path.exists() else ""

    def start(self, env=None, under=()):
        # The node ends with its standard input, so that none outlives a suite that is killed.
        command = [*under, TANDEM, "run", self.site.folder, "--node", self.name, "--until-input-closes"]
        with open(self.site.folder / f"{self.name}.log", "a") as log:
            self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=log, env=os.environ | (env or {}))
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self._reap()

    def stop(self):
        """Stops the node cleanly, and gives its exit code."""
        self.process.terminate()
        return self._reap()

    def _reap(self):
        code = self.process.wait(PATIENCE)
        self.process.stdin.close()
        self.process, self.is_frozen = None, False
        return code

    def wipe(self):
        shutil.rmtree(self.data)

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)
        os.waitid(os.P_PID, self.process.pid, os.WSTOPPED)
        self.is_frozen = True

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)
        self.is_frozen = False

    def connect(self, timeout=PATIENCE):
        return http.client.HTTPConnection(self.host, API, timeout=timeout)

    def request(self, method, path, body=None, headers=None):
        """Gives the status code and the JSON of the answer."""
        connection = self.connect()
        try:
            text = body if body is None or isinstance(body, bytes) else json.dumps(body)
            connection.request(method, path, text, headers or {})
            response = connection.getresponse()
            return response.status, json.loads(response.read())
        finally:
            connection.close()

    def get(self, route):
        """The answer, or None while the node gives none."""
        try:
            code, answer = self.request("GET", f"/api/v1/{route}")
        except OSError:
            return None
        return answer if code == 200 else None

    def status(self):
        return self.get("status")

    def owns(self, duty):
        return (self.status() or {}).get("owners", {}).get(duty) == self.name

    def alarms(self):
        return {alarm["name"] for alarm in self.status()["alarms"]}

    def waiting(self, route):
        return self.status()["buffers"][f"route.{route}"]["waiting"]

    def link(self, duty):
        return self.status()["links"][duty]

    def point(self, name):
        return self.get(f"points/{name}") or {}

    def wait_for(self, name, **expected):
        until(lambda: expected.items() <= self.point(name).items(), f"{name} to have {expected} on node {self.name}")

    def post(self, updates):
        assert self.request("POST", "/api/v1/points", updates) == (200, {"committed": len(updates)})

    def set(self, **values):
        self.post([{"name": name, "value": value} for name, value in values.items()])

    def operate(self, name, value):
        return self.request("POST", "/api/v1/commands", {"name": name, "value": value})

    def cli(self, *arguments):
        return tandem(*arguments, "--api", self.api)
