"""What each further node costs."""

import itertools
import statistics
import time
from argparse import Namespace

from rig.farm import Farm
from rig.site import Site

from . import thin
from .figures import RUNS, heading, row, spread
from .probes import bytes_on_the_bus, processor_seconds
from .thin import add_device, workplace

DEVICES, REGISTERS, SECONDS = 90, 100, 5


def costs(site: Site) -> list[tuple[float, ...]]:
    """The processor's seconds and the bus's bytes, for each node and second."""

    def run() -> tuple[float, float]:
        def totals() -> list[float]:
            return [*(sum(map(probe, site.nodes)) for probe in (processor_seconds, bytes_on_the_bus)), time.monotonic()]

        before = totals()
        time.sleep(SECONDS)
        used, carried, seconds = (now - then for now, then in zip(totals(), before, strict=True))
        return used / seconds / len(site.nodes), carried / seconds / len(site.nodes)

    time.sleep(2)
    return list(zip(*(run() for _ in range(RUNS)), strict=True))


def measure(names: str) -> None:
    with workplace() as (folder, keep):
        places = enumerate(itertools.product(range(DEVICES), range(REGISTERS)))
        rows = "".join(f"d{device}r{at},analog,d{device},holding:{at},{index}\n" for index, (device, at) in places)
        site = keep(Site(folder, "name,kind,device,address,scada\n" + rows, nodes=names, scada={"unsolicited": True}))
        for device in range(DEVICES):
            add_device(site, device, nodes=[names[device % len(names)], names[(device + 1) % len(names)]])
        site.write()
        farm = keep(Farm(site.plc_host, DEVICES, changing=0))
        site.start()
        for device in range(DEVICES):
            duty, to = f"device.d{device}", names[device % len(names)]
            if site.owner(duty).name != to:
                assert site.nodes[0].request("POST", "/api/v1/switchover", {"duties": [duty], "to": to})[0] == 200
        master = keep(thin.master([site.owner("route.scada").host]))
        quiet = costs(site)
        farm.changing, began = REGISTERS, time.monotonic()
        busy, rate = costs(site), DEVICES * REGISTERS
        due = rate * (time.monotonic() - began - 1)
        assert master.finish()["events"] >= due, "the master must have kept up"
        used, carried = (
            [(it - statistics.median(base)) / rate for it in runs] for runs, base in zip(busy, quiet, strict=True)
        )
        row(
            str(len(names)),
            spread([100 * share for share in quiet[0]], "%"),
            spread([count / 1000 for count in quiet[1]], " kB/s"),
            spread([1e6 * seconds for seconds in used], " µs"),
            spread(carried, " B"),
        )


def run(_: Namespace) -> None:
    heading("Nodes", "With no events: core", "Bus", "For each event: processor", "Bus")
    for count in (2, 3, 5, 9):
        measure("abcdefghi"[:count])
