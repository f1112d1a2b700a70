"""What events cost a flash memory."""

import time
from argparse import Namespace

from rig.farm import Farm
from rig.site import Site

from . import thin
from .figures import RUNS, digits, heading, row, spread
from .probes import bytes_to_the_disk
from .thin import add_device, point_list, workplace

# Each has an event rate, and how many events come together.
LOADS = [(1, 1), (100, 1), (10_000, 100)]
# The kernel writes what nobody syncs this often.
SECONDS = 30


def bytes_a_second(rate: int, batch: int, is_polled: bool) -> list[float]:
    """For each node of a pair whose master confirms at once."""
    with workplace() as (folder, keep):
        rows = "".join(f"r{at},analog,d0,holding:{at},{at}\n" for at in range(batch))
        points = "name,kind,device,address,scada\n" + rows if is_polled else point_list(100, grid=0)
        site = keep(Site(folder, points, scada={"unsolicited": True}))
        if is_polled:
            add_device(site, 0, poll=f"{1000 * batch // rate}ms")
            site.write()
            keep(Farm(site.plc_host, 1))
        site.start()
        master, began, found = keep(thin.master(site.hosts)), time.monotonic(), []
        if not is_polled:
            keep(thin.source(site.nodes, points=100, count=rate * SECONDS * (RUNS + 1), batch=batch, rate=rate))
        time.sleep(3)
        for _ in range(RUNS):
            before, since = bytes_to_the_disk(folder), time.monotonic()
            time.sleep(SECONDS)
            found.append((bytes_to_the_disk(folder) - before) / (time.monotonic() - since) / len(site.nodes))
        assert master.finish()["events"] >= 0.95 * rate * (time.monotonic() - began), "the events must have flowed"
        return found


def run(_: Namespace) -> None:
    heading("Events a second", "Polled: bytes an event", "GB a day", "Acknowledged: bytes an event", "GB a day")
    for rate, batch in LOADS:
        cells = []
        for found in (bytes_a_second(rate, batch, is_polled) for is_polled in (True, False)):
            cells += [spread([each / rate for each in found]), digits(sorted(found)[RUNS // 2] * 86_400 / 1e9)]
        row(f"{rate:,}", *cells)
