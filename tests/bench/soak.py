"""A pair under load for a long time, whose owner is struck every minute."""

import time
from argparse import Namespace

from rig.site import Site
from rig.wait import until

from . import thin
from .figures import digits, heading, row
from .probes import disk_megabytes, megabytes, open_files
from .thin import point_list, workplace

POINTS, RATE, BATCH = 1000, 10_000, 100
# Doubles, since a float cannot tell such numbers apart.
VARIATION = 6


def run(options: Namespace) -> None:
    """Only `b` is ever killed. `a` is frozen until it is taken over, so that it shows what grows in a process."""
    heading("Minute", "Memory of a, b, in MB", "Open files", "Disk, in MB")
    with workplace() as (folder, keep):
        site = keep(Site(folder, point_list(POINTS, grid=0, variation=VARIATION), scada={"unsolicited": True})).start()
        master, began = keep(thin.master(site.hosts)), time.monotonic()
        source = keep(thin.source(site.nodes, points=POINTS, count=RATE * 60 * options.minutes, batch=BATCH, rate=RATE))
        for minute in range(1, options.minutes + 1):
            time.sleep(max(0, began + 60 * minute - 10 - time.monotonic()))
            probes = (megabytes, open_files, disk_megabytes)
            row(str(minute), *(", ".join(digits(probe(node)) for node in site.nodes) for probe in probes))
            owner = site.owner("route.scada")
            owner.freeze() if owner.name == "a" else owner.kill()
            until(lambda: site.other(owner).owns("route.scada"), "the takeover")
            time.sleep(1)
            owner.thaw() if owner.name == "a" else owner.start()
            site.wait_until_ready()
        acknowledged = source.answer()["acknowledged"]
        until(lambda: all(node.waiting("scada") == 0 for node in site.nodes), "the master to have caught up")
        got = master.finish()
        lost = thin.missing(acknowledged, got["seen"])
        print(f"\n{thin.size(acknowledged):,} events acknowledged, {lost:,} lost, {got['repeats']:,} repeated")
        assert lost == 0
