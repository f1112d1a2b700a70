"""The thin clients, each a process, and the sites that they are used on."""

import contextlib
import itertools
import json
import resource
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rig.farm import FIRST_PORT
from rig.site import DNP3, TANDEM, Node, Site

Keep = Callable[[Any], Any]
Runs = list[tuple[int, int]]


@contextlib.contextmanager
def workplace() -> Iterator[tuple[Path, Keep]]:
    """A folder, and what closes whatever it is given at the end."""
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        yield Path(folder), lambda thing: stack.enter_context(contextlib.closing(thing))


class Thin:
    def __init__(self, *arguments: object, **options: object) -> None:
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
        command = [Path(TANDEM).with_name("thin"), *map(str, arguments), *flags]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def answer(self) -> Any:
        line = self.process.stdout.readline()
        assert line, "the thin client has failed"
        return json.loads(line)

    def millis(self, verb: str, count: int) -> float:
        print(verb, count, file=self.process.stdin, flush=True)
        return 1000 * self.answer()

    def finish(self) -> Any:
        self.process.stdin.close()
        return self.answer()

    def close(self) -> None:
        self.process.kill()
        self.process.wait()


def session(*arguments: object) -> Thin:
    client = Thin(*arguments)
    client.answer()
    return client


def master(hosts: Sequence[str], port: int = DNP3) -> Thin:
    return Thin("master", *(f"{host}:{port}" for host in hosts))


def source(nodes: Sequence[Node], **options: object) -> Thin:
    return Thin("source", *(node.api for node in nodes), **options)


def size(runs: Runs) -> int:
    return sum(end - start for start, end in runs)


def missing(wanted: Runs, seen: Runs) -> int:
    shared = (min(end, to) - max(start, since) for (start, end), (since, to) in itertools.product(wanted, seen))
    return size(wanted) - sum(count for count in shared if count > 0)


def post(node: Node, count: int, **options: object) -> dict[str, Any]:
    """Waits until `count` events are acknowledged."""
    with contextlib.closing(source([node], count=count, **{"batch": 1000} | options)) as client:
        result = client.answer()
    assert size(result["acknowledged"]) == count, "every event must have been taken"
    return result


def point_list(count: int, scada: int = 65_535, grid: int | None = None, variation: int = 5) -> str:
    """Analogs with no device. So many of the first are on each route, and by default all that can be."""
    places = range(count if grid is None else grid)
    return "name,kind,device,address,grid,scada,scada.variation\n" + "".join(
        f"n{at},analog,,,{at + 1 if at in places else ''},{f'{at},{variation}' if at < scada else ','}\n"
        for at in range(count)
    )


def add_device(site: Site, number: int, **settings: object) -> None:
    """One of a `Farm`."""
    site.tables[f"port.d{number}"] = {"connect": f"{site.plc_host}:{FIRST_PORT + number}"}
    site.tables[f"device.d{number}"] = {"protocol": "modbus", "port": f"d{number}", "poll": "1s"} | settings
