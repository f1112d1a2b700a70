"""What telemetry costs in a flood."""

import statistics
from argparse import Namespace
from functools import partial

from rig.collector import Collector
from rig.site import Site

from .figures import heading, in_turns, row, spread
from .peers import flood
from .thin import Keep


def traced_flood(**settings: object) -> float:
    collectors = []

    def prepare(site: Site, keep: Keep) -> None:
        collectors.append(keep(Collector(site.plc_host)).serve())
        site.tables["telemetry"] = {"otlp": collectors[0].url} | settings
        site.write()

    rate = flood(prepare)
    assert collectors[0].find("replicate"), "events must have been traced"
    return rate


def run(_: Namespace) -> None:
    heading("Telemetry", "Events a second", "Change")
    results = in_turns(flood, traced_flood, partial(traced_flood, sample=1))
    for what, rates in zip(["None", "Default sampling", "`sample = 1`"], results, strict=True):
        row(what, spread(rates, "k"), f"{statistics.median(rates) / statistics.median(results[0]) - 1:+.0%}")
