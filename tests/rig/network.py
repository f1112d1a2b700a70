"""Hosts in network namespaces of their own, on a plant network and two bus links.

The test itself runs on the switch, where the masters and the device are too. No namespace has a name
or a way out, and each ends with the last process in it.
"""

import contextlib
import ctypes
import os
import shutil
import subprocess

CLONE_NEWNET = 0x40000000
SUBNETS = {"plant": "192.0.2", "bus0": "198.51.100", "bus1": "203.0.113"}
SWITCH, FLOATING = "192.0.2.100", "192.0.2.50"
NEEDS = "network faults need root, or a kernel that lets users make namespaces, and the tools ip and nft"

_libc = ctypes.CDLL(None, use_errno=True)


def _call(result):
    assert result == 0, f"{NEEDS}: {os.strerror(ctypes.get_errno())}"


def _current():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


def _run(command, script):
    done = subprocess.run(command, input=script, capture_output=True, text=True)
    assert done.returncode == 0, f"{command}: {done.stderr}"


def _ip(*commands):
    _run(["ip", "-batch", "-"], "\n".join(commands))


class Network:
    plc_host, needs_tls = SWITCH, True

    def __init__(self):
        assert shutil.which("ip") and shutil.which("nft"), NEEDS
        self.outside, self.hosts, self.places = _current(), {}, {}
        _call(_libc.unshare(CLONE_NEWNET))
        bridges = [command for name in SUBNETS for command in (f"link add {name} type bridge", f"link set {name} up")]
        _ip("link set lo up", *bridges, f"addr add {SWITCH}/24 dev plant")

    def add_host(self, name, place):
        with self._returning():
            _call(_libc.unshare(CLONE_NEWNET))
            self.hosts[name], self.places[name] = _current(), place
        namespace = f"/proc/{os.getpid()}/fd/{self.hosts[name]}"
        for link, subnet in SUBNETS.items():
            cable = f"{link}-{name}"
            _ip(f"link add {cable} type veth peer name {link} netns {namespace}", f"link set {cable} master {link} up")
            with self.inside(name):
                _ip("link set lo up", f"addr add {subnet}.{place}/24 dev {link}", f"link set {link} up")
        plant, *bus = (f"{subnet}.{place}" for subnet in SUBNETS.values())
        return plant, "127.0.0.1", bus

    @contextlib.contextmanager
    def _returning(self):
        here = _current()
        try:
            yield
        finally:
            _call(_libc.setns(here, CLONE_NEWNET))
            os.close(here)

    @contextlib.contextmanager
    def inside(self, name):
        """What this thread opens or starts meanwhile is on that host."""
        with self._returning():
            _call(_libc.setns(self.hosts[name], CLONE_NEWNET))
            yield

    def _drop(self, node, hook, condition):
        with self.inside(node.name):
            chain = f"chain {hook} {{ type filter hook {hook} priority 0; {condition} drop; }}"
            _run(["nft", "-f", "-"], f"table inet faults {{\n{chain}\n}}")

    def deafen(self, node, to, links=(0, 1)):
        """`node` gets nothing that the node `to` sends it on those bus links."""
        self._drop(node, "input", "ip saddr { " + ", ".join(to.bus[link] for link in links) + " }")

    def cut(self, one, other, links=(0, 1)):
        self.deafen(one, other, links)
        self.deafen(other, one, links)

    def isolate(self, node):
        """Silently, so that the host still has its carrier."""
        self._drop(node, "input", 'iifname != "lo"')
        self._drop(node, "output", 'oifname != "lo"')

    def unplug(self, node, links=tuple(SUBNETS)):
        _ip(*(f"link set {link}-{node.name} down" for link in links))

    def heal(self):
        _ip(*(f"link set {link}-{name} up" for link in SUBNETS for name in self.hosts))
        for name in self.hosts:
            with self.inside(name):
                _run(["nft", "flush", "ruleset"], "")

    def has_address(self, node, address):
        with self.inside(node.name):
            return f" {address}/" in subprocess.run(["ip", "-o", "addr"], capture_output=True, text=True).stdout

    def close(self):
        _call(_libc.setns(self.outside, CLONE_NEWNET))
        for namespace in [self.outside, *self.hosts.values()]:
            os.close(namespace)
