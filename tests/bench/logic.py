"""Logic beside native code, and how well a task keeps its period."""

import subprocess
from argparse import Namespace

from rig.site import Site

from .probes import shares_of_a_core
from .thin import workplace

SCAN_SECONDS = 60


def scans(changing: int) -> None:
    """The program times its own scans. Of its 8,192 values, so many change in each."""
    text = f"""PROGRAM main VAR_EXTERNAL count : UDINT; END_VAR
    VAR values : ARRAY[1..8192] OF LINT; gaps : ARRAY[0..999] OF DINT; last, longest : TIME; i : DINT; END_VAR
    FOR i := 1 TO {changing} DO values[i] := values[i] + 1; END_FOR;
    IF count > 100 THEN
        i := TO_DINT(MIN(ABS(TIME() - last - T#10ms) * 100, T#999ms));
        gaps[i] := gaps[i] + 1;
        longest := MAX(longest, TIME() - last);
    END_IF;
    last := TIME();
    count := count + 1;
    END_PROGRAM"""
    with workplace() as (folder, keep):
        site = keep(Site(folder, "name,kind\ncount,counter")).add_task("main", text, period="10ms").start()
        shares = [f"{share:.0f}%" for share in shares_of_a_core(site.nodes, SCAN_SECONDS)]
        view = site.nodes[0].get("tasks/main?limit=10000")
        values = {each["name"]: each["value"] for each in view["variables"]}
        errors = [place / 100 for place in range(1000) for _ in range(int(values[f"main.gaps[{place}]"]))]
        p50, p99 = (errors[int(share * len(errors))] for share in (0.5, 0.99))
        print(
            f"{changing} values change: {len(errors)} scans, {view['status']['overruns']} overruns, {shares} of a core"
        )
        print(
            f"  off the period by p50 {p50} ms, p99 {p99} ms; the longest gap is {values['main.longest']}", flush=True
        )


def run(_: Namespace) -> None:
    subprocess.run(["cargo", "bench", "--locked", "--quiet", "-p", "tandem-iec61131", "--bench", "native"], check=True)
    scans(100)
    scans(8192)
