"""Programs in the other languages, on real nodes and with the engineer's commands."""

import re
import time
from pathlib import Path

import pytest

from rig.site import tandem
from rig.wait import until

pytestmark = pytest.mark.light

PUMP = Path(__file__).parents[2] / "actors/iec61131/src/tests/pump"
POINTS = "name,kind\nlevel,analog\nstarts,analog\n" + "".join(
    f"{name},binary\n" for name in ("enable", "fault", "ack", "run", "alarm")
)
TABLE = """time,level,enable,expect run,expect starts
0s,100,TRUE,FALSE,0
1s,250,,FALSE,
1.3s,,,TRUE,1
2s,10,,FALSE,1
"""


@pytest.mark.parametrize("name", ["text.st", "list.il", "chart.st", "chart.xml", "ladder.xml", "blocks.xml"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_each_language_passes_one_table_as_windows_saves_it(tmp_path, name, encoding):
    remark = "<!-- 20 °C -->" if name.endswith("xml") else "(* 20 °C *)"
    (tmp_path / name).write_text((PUMP / name).read_text() + remark, encoding=encoding, newline="\r\n")
    (tmp_path / "table.csv").write_text(TABLE)
    assert "7 expectations met" in tandem("logic", "test", tmp_path / name, tmp_path / "table.csv").stdout


def test_a_check_names_the_element_and_knows_the_dialect(new_site):
    site = new_site(POINTS).add_task("main", (PUMP / "ladder.xml").read_text().replace(">ack<", ">akc<"))
    done = tandem("check", site.folder)
    assert done.returncode == 1 and "in program pump, contact 7: " in done.stdout + done.stderr
    loose = "PROGRAM p VAR w : WORD; END_VAR w := w + 1; END_PROGRAM"
    for dialect, code in [("standard", 1), ("codesys", 0)]:
        assert tandem("check", site.add_task("main", loose, dialect=dialect).folder).returncode == code
        assert tandem("logic", "check", site.folder / "main.st", "--dialect", dialect).returncode == code


def test_a_chart_goes_on_from_its_steps_and_their_times_after_a_takeover(new_site):
    site = new_site(POINTS).add_task("main", (PUMP / "chart.xml").read_text()).start()

    def steps(node):
        found = until(lambda: node.get("tasks/main"), "the task")["active_steps"]
        units = {"m": 60, "s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
        parts = {step["name"]: re.findall(r"([\d.]+)([a-z]+)", step["time"]) for step in found}
        return {name: sum(float(number) * units[unit] for number, unit in it) for name, it in parts.items()}

    owner = site.owner("task.main")
    owner.set(level=250, enable=True)
    owner.wait_for("starts", value=1)
    # A chart that began again would now stay idle.
    owner.set(level=100)
    until(lambda: steps(owner)["pump.running"] > 1, "a second in the step")
    before, seen = steps(owner), time.monotonic()
    owner.kill()
    survivor = site.owner("task.main")
    gap = time.monotonic() - seen
    until(lambda: steps(survivor)["pump.running"] > before["pump.running"], "a scan")
    after = steps(survivor)
    assert after.keys() == before.keys() == {"pump.healthy", "pump.running"}
    assert all(after[name] > before[name] + gap / 2 for name in after)
    assert after["pump.healthy"] - after["pump.running"] == pytest.approx(
        before["pump.healthy"] - before["pump.running"]
    )
    assert (survivor.point("run")["value"], survivor.point("starts")["value"]) == (True, 1)
    assert "pump.running" in survivor.cli("logic", "show", "main", "nothing").stdout
