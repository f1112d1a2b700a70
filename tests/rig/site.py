"""Sites on addresses of their own, and the `tandem` processes that run them."""

import contextlib
import http.client
import itertools
import json
import os
import shutil
import signal
import ssl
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


class Loopback:
    """A network on which every host is an address of this one."""

    needs_tls = False

    def __init__(self):
        self.subnet = f"127.{1 + os.getpid() % 250}.{next(_subnets) % 256}"
        self.plc_host = f"{self.subnet}.100"

    def add_host(self, name, place):
        """Gives its address for masters, its address for the API, and its bus addresses."""
        host = f"{self.subnet}.{place}"
        return host, host, [host]

    def inside(self, name):
        return contextlib.nullcontext()


class Site:
    """A site with the DNP3 route `scada`, the IEC 104 route `grid` and, if given settings, the device `plc`.

    A node called `w` is a witness.
    """

    def __init__(self, folder, points, nodes="ab", cluster=None, plc=None, scada=None, grid=None, network=None):
        self.folder, self.points, self.network = Path(folder), points, network or Loopback()
        self.settings, self.files, self.token = {"tls": True} if self.network.needs_tls else {}, {}, None
        self.secrets = self.folder / "secrets"
        self.plc_host, self.nodes, self._places = self.network.plc_host, [], itertools.count(1)
        self.tables = {"cluster": cluster or {}, "port.dnp": {"listen": {}}, "port.iec": {"listen": {}}}
        for name in nodes:
            self.add_node(name)
        if plc is not None:
            self.tables["port.field"] = {"connect": f"{self.plc_host}:{MODBUS}"}
            self.tables["device.plc"] = {"protocol": "modbus", "port": "field", "poll": "20ms"} | plc
        self.tables["route.scada"] = {"protocol": "dnp3", "port": "dnp", "address": 10, "master": 1} | (scada or {})
        self.tables["route.grid"] = {"protocol": "iec104", "port": "iec", "address": 1} | (grid or {})
        self.write()

    @property
    def holders(self):
        return [node for node in self.nodes if node.name != "w"]

    @property
    def hosts(self):
        return [node.host for node in self.holders]

    @property
    def has_tls(self):
        return self.settings.get("tls", False)

    def certify(self, *options):
        """Runs `tandem certs` on the site as it now stands."""
        done = tandem("certs", self.write(self.folder / "next"), "--out", self.secrets, *options)
        assert done.returncode == 0, done.stderr
        return self

    def with_tls(self):
        self.settings["tls"] = True
        self.write()
        return self.certify()

    def add_node(self, name):
        node = Node(self, name, *self.network.add_host(name, next(self._places)))
        self.nodes.append(node)
        self.tables[f"node.{name}"] = {"api": node.api, "data": f"data/{name}", "witness": name == "w"}
        if len(self.nodes) > 1:
            for each in self.nodes:
                self.tables[f"node.{each.name}"]["bus"] = [f"{address}:{BUS}" for address in each.bus]
        if name != "w":
            self.tables["port.dnp"]["listen"][name] = f"{node.host}:{DNP3}"
            self.tables["port.iec"]["listen"][name] = f"{node.host}:{IEC104}"
        return node

    def remove_node(self, node):
        self.nodes.remove(node)
        del self.tables[f"node.{node.name}"]
        for port in ("port.dnp", "port.iec"):
            self.tables[port]["listen"].pop(node.name, None)

    def add_task(self, name, program, **settings):
        self.files[f"{name}.st"] = program
        self.tables[f"task.{name}"] = {"source": f"{name}.st", "period": "20ms"} | settings
        self.write()
        return self

    def write(self, folder=None):
        """Writes the files that nodes are started with, or a copy in another folder."""
        folder, lines = folder or self.folder, ["format = 1", 'name = "test"', 'points = "points.csv"']
        lines += [f"{key} = {_toml(value)}" for key, value in self.settings.items()]
        for name, table in self.tables.items():
            lines += [f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "site.toml").write_text("\n".join(lines) + "\n")
        for name, text in ({"points.csv": self.points} | self.files).items():
            (folder / name).write_text(text)
        return folder

    def apply(self, *options, through=None):
        """Applies the site as it now stands, and leaves the nodes' own files alone."""
        return (through or self.nodes[0]).cli("apply", self.write(self.folder / "next"), *options)

    def start(self, env=None):
        for node in self.nodes:
            node.start(env)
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
        return self.holders[1 - self.holders.index(node)]

    def close(self):
        for node in self.nodes:
            node.kill()


class Node:
    def __init__(self, site, name, host, api_host, bus):
        self.site, self.name, self.host, self.bus = site, name, host, bus
        self.api_host, self.api = api_host, f"{api_host}:{API}"
        self.data, self.secrets = site.folder / "data" / name, site.secrets / name
        self.process, self.is_frozen = None, False

    @property
    def is_running(self):
        return self.process is not None and self.process.poll() is None and not self.is_frozen

    @property
    def log(self):
        path = self.site.folder / f"{self.name}.log"
        return path.read_text() if path.exists() else ""

    def start(self, env=None, under=(), options=()):
        if self.site.has_tls and not self.secrets.exists():
            self.site.certify("--node", self.name)
        # The node ends with its standard input, so that none outlives a suite that is killed.
        command = [*under, TANDEM, "run", self.site.folder, "--node", self.name, "--until-input-closes", *options]
        with open(self.site.folder / f"{self.name}.log", "a") as log, self.site.network.inside(self.name):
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
        return _Connection(self, timeout)

    def request(self, method, path, body=None, headers=None, timeout=PATIENCE):
        """Gives the status code and the JSON of the answer."""
        connection = self.connect(timeout)
        try:
            text = body if body is None or isinstance(body, bytes) else json.dumps(body)
            connection.request(method, path, text, headers or {})
            response = connection.getresponse()
            return response.status, json.loads(response.read())
        finally:
            connection.close()

    def fetch(self, path):
        """The body of an answer that need not be JSON."""
        with contextlib.closing(self.connect()) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            assert response.status == 200
            return response.read()

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        series = [line.rsplit(" ", 1) for line in self.fetch("/metrics").decode().splitlines()]
        wanted = [f"tandem_{name}{{", *(f'{key}="{value}"' for key, value in labels.items())]
        return sum(float(value) for head, value in series if all(part in head for part in wanted))

    def history(self, topic):
        """Earliest first."""
        return self.get(f"history?topic={topic}")["entries"][::-1]

    def get(self, route):
        """The answer, or None while the node gives none."""
        try:
            code, answer = self.request("GET", f"/api/v1/{route}")
        except (OSError, http.client.HTTPException):
            return None
        return answer if code == 200 else None

    def status(self):
        return self.get("status")

    def is_ready(self):
        return (self.status() or {"nodes": {}})["nodes"].get(self.name, {}).get("ready", False)

    def owns(self, duty):
        return (self.status() or {}).get("owners", {}).get(duty) == self.name

    def alarms(self):
        return {alarm["name"] for alarm in until(self.status, f"node {self.name} to answer")["alarms"]}

    def waiting(self, route):
        return self.status()["buffers"][f"route.{route}"]["waiting"]

    def link(self, duty):
        return self.status()["links"][duty]

    def point(self, name):
        return self.get(f"points/{name}") or {}

    def variables(self, task="main"):
        """Their literals, by their last names."""
        view = until(lambda: self.get(f"tasks/{task}"), f"the variables of {task}")
        return {each["name"].removeprefix(f"{task}."): each["value"] for each in view["variables"]}

    def wait_for(self, name, **expected):
        until(lambda: expected.items() <= self.point(name).items(), f"{name} to have {expected} on node {self.name}")

    def post(self, updates):
        assert self.request("POST", "/api/v1/points", updates) == (200, {"committed": len(updates)})

    def set(self, **values):
        self.post([{"name": name, "value": value} for name, value in values.items()])

    def operate(self, name, value):
        return self.request("POST", "/api/v1/commands", {"name": name, "value": value})

    def cli(self, *arguments, typed="", token=True):
        """With the site's token, unless `token` is another or None."""
        token, home = self.site.token if token is True else token, self.site.folder / "home"
        env = os.environ | {"TANDEM_TOKEN": token or "", "XDG_CONFIG_HOME": str(home)}
        trust = ["--authority", self.site.secrets / "authority.pem"] if self.site.has_tls else []
        with self.site.network.inside(self.name):
            return tandem(*arguments, "--api", self.api, *trust, input=typed, env=env)


class _Connection(http.client.HTTPConnection):
    def __init__(self, node, timeout):
        super().__init__(node.api_host, API, timeout=timeout)
        self.node = node

    def connect(self):
        with self.node.site.network.inside(self.node.name):
            super().connect()
        if self.node.site.has_tls:
            trust = ssl.create_default_context(cafile=self.node.site.secrets / "authority.pem")
            trust.verify_flags |= ssl.VERIFY_X509_STRICT
            self.sock = trust.wrap_socket(self.sock, server_hostname=self.host)

    def request(self, method, url, body=None, headers=None):
        """With the site's token, unless `headers` has another, or None for it."""
        usual = {"Authorization": self.node.site.token and f"Bearer {self.node.site.token}"}
        super().request(method, url, body, {key: text for key, text in (usual | (headers or {})).items() if text})
