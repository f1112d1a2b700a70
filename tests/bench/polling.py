"""Many devices, some of them dead."""

import itertools
import time
from argparse import Namespace

from rig.farm import Farm
from rig.site import Site

from .figures import report
from .probes import shares_of_a_core
from .thin import add_device, workplace

DEVICES, REGISTERS, POLLS = 500, 100, 120


def run(_: Namespace) -> None:
    """Every tenth device is dead. A cycle is missed if a read comes over half a period late."""
    with workplace() as (folder, keep):
        places = itertools.product(range(DEVICES), range(REGISTERS))
        rows = "".join(f"d{device}r{at},analog,d{device},holding:{at}\n" for device, at in places)
        site = keep(Site(folder, "name,kind,device,address\n" + rows))
        for device in range(DEVICES):
            add_device(site, device)
        site.write()
        farm = keep(Farm(site.plc_host, DEVICES, dead=range(0, DEVICES, 10)))
        site.start()
        began, shares = time.monotonic(), [f"{share:.0f}%" for share in shares_of_a_core(site.nodes, POLLS)]
        ended = time.monotonic()
        times = [[began, *(read for read in reads if began < read < ended), ended] for reads in farm.reads.values()]
        periods = [1000 * (after - before) for reads in times for before, after in itertools.pairwise(reads)]
        good = site.nodes[1].get("points?quality=good&limit=1")["total"]
        assert good == len(farm.reads) * REGISTERS, "the standby must have every live point, and no other"
        missed = sum(period > 1500 for period in periods)
        print(f"{len(farm.reads)} live devices of {DEVICES}: {missed} cycles missed; the nodes take {shares} of a core")
        report("from one read to the next", periods)
