"""Sites imported from the sample ProLinx files, between c104 and pyprofibus's master."""

import datetime
import json
import re
import shutil
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import c104
import pytest

from rig.iec104_peers import Client, millis
from rig.line import Line
from rig.mail import SMTP, MailServer
from rig.profibus import DpMaster, MailboxMaster
from rig.site import BUS, IEC104, tandem
from rig.wait import until
from rig.wire import Closed, Iec104Wire

pytestmark = pytest.mark.light

SAMPLES = Path(__file__).parents[2] / "cluster-config/prolinx/samples"
PUMPS, HYDRO = 21, 4107  # their common addresses
ACCEPTED, CONFIRMED, REFUSED = [7, 10], [7], [0x47]
CYCLIC, SPONTANEOUS, RETURNED, INVALID = 1, 3, 11, 0x80
SELECT, PERSISTENT = 0x80, 3 << 2


@pytest.fixture
def imported(new_site, keep, tmp_path):
    """Imports a sample, with `edits` to its text, and starts it. Gives its first node and the PLC's port."""

    def new(name, *edits, nodes="a"):
        site, line, folder = new_site("", nodes=nodes), keep(Line(tmp_path)), shutil.copytree(SAMPLES, tmp_path / "in")
        node, text = site.nodes[0], (folder / name).read_bytes().decode()
        on_loopback = [("192.0.2.10", "127.0.0.1"), ("198.51.100.10", "127.0.0.2")]
        for old, new in [*on_loopback, ("192.0.2.123", site.plc_host), ("192.0.2.25", site.plc_host), *edits]:
            text = text.replace(old, new)
        assert "192.0.2." not in text
        (folder / name).write_bytes(text.encode())
        shutil.rmtree(site.folder)
        options = "--out", site.folder, "--listen", f"{node.host}:{IEC104}", "--serial", line.plug("a")
        done = tandem("import", "prolinx", folder / name, *options, "--json")
        assert (done.returncode, json.loads(done.stdout)["problems"]) == (0, []), done.stderr
        settings = (site.folder / "site.toml").read_text().replace("127.0.0.1:8081", node.api)
        # A busy machine must not be taken for a silent PLC.
        settings = re.sub('silence = ".*"', 'silence = "10s"', settings)
        settings = settings.replace(f'{site.plc_host}:25"', f'{site.plc_host}:{SMTP}"')
        if nodes == "ab":
            settings = with_partner(settings, *site.nodes, line.plug("b"))
        (site.folder / "site.toml").write_text(settings)
        site.start()
        return node, line.plug("plc")

    return new


def with_partner(settings, a, b, serial):
    """On one host, it also needs a port and an address of its own."""
    for key, value in {"listen": f"{b.host}:{IEC104}", "serial": serial}.items():
        settings = re.sub(f"{key} = (.*)", rf'{key} = {{ a = \1, b = "{value}" }}', settings)
    both = f'[node.b]\napi = "{b.api}"\nbus = ["{b.host}:{BUS}"]\n[node.a]\nbus = ["{a.host}:{BUS}"]'
    return settings.replace("[node.a]", both)


def values(items):
    """The type and the value of each that is good."""
    return {address: (item.kind, item.value) for address, item in items.items() if not item.quality & INVALID}


def count(client, station, group, freeze=0):
    options = {"qualifier": c104.Rqt(group), "freeze": c104.Frz(freeze), "wait_for_response": False}
    causes, items = client.ask(101, lambda: client.connection.counter_interrogation(station, **options))
    assert causes == ACCEPTED
    return values({item.address: item for item in items if item.cause >= 37})


def sent(client, cause, since=0):
    return [item for item in client.items[since:] if item.cause == cause]


def words(layout, *numbers):
    data = struct.pack(f"<{layout}", *numbers)
    return struct.unpack(f"<{len(data) // 2}H", data)


def test_the_pump_station_serves_what_its_plc_writes(imported, keep):
    node, port = imported("pump-station.cfg", (": 30000", ": 300"))
    client = keep(Client(node.host, [PUMPS]))
    unwritten = client.interrogate(station=PUMPS)
    assert (len(unwritten), values(unwritten)) == (9, {})

    plc = keep(DpMaster(node.site.folder, port, 14, 3, 8))
    plc.outputs = struct.pack("<HHhhfI", 0b0101, 0b0110, 1800, -900, 12.5, 70_000)
    node.wait_for("counter_1401", value=70_000)
    singles = {1001: (1, 1), 1002: (1, 0), 1003: (1, 1)}
    others = {1004: (1, 0), 1101: (3, 2), 1102: (3, 1), 1201: (11, 1800), 1202: (11, -900), 1301: (13, 12.5)}
    assert values(client.interrogate(station=PUMPS)) == singles | others
    assert values(client.interrogate(21, PUMPS)) == singles
    assert count(client, PUMPS, 5) == {1401: (15, 70_000)}

    # The kiosk light makes no event, the well level and the outflow stay within their deadbands, and nobody freezes.
    seen = len(client.items)
    plc.outputs = struct.pack("<HHhhfI", 0b1100, 0b0101, 1849, -890, 12.75, 70_001)
    node.wait_for("counter_1401", value=70_001)
    client.interrogate(station=PUMPS)
    events = sent(client, SPONTANEOUS, seen)
    assert sorted((it.address, it.kind, it.value) for it in events) == [(1001, 30, 0), (1101, 31, 1), (1202, 35, -890)]
    seen = len(client.items)
    count(client, PUMPS, 5, freeze=1)
    frozen = until(lambda: sent(client, SPONTANEOUS, seen), "the frozen count")
    assert [(it.address, it.kind, it.value) for it in frozen] == [(1401, 37, 70_001)]
    cyclic = until(lambda: sent(client, CYCLIC, seen), "cyclic data")
    assert {(it.address, it.kind, it.value) for it in cyclic} == {(1201, 11, 1849)}


def test_the_pump_station_passes_commands_to_its_plc(imported, keep):
    node, port = imported("pump-station.cfg")
    plc = keep(DpMaster(node.site.folder, port, 14, 3, 8))
    plc.outputs = struct.pack("<HHhh8x", 0, 0b0110, 0, 900)
    node.wait_for("scaled_1202", value=900)
    client = keep(Client(node.host, [PUMPS]))

    def command(address, kind, info):
        """Its replies, and what it returns."""
        seen = len(client.items)
        return client.command(address, kind, info, PUMPS), [it[:5] for it in sent(client, RETURNED, seen)]

    assert command(2201, 49, c104.ScaledCmd(c104.Int16(-5))) == (ACCEPTED, [(35, RETURNED, PUMPS, 1202, 900)])
    assert command(2101, 46, c104.DoubleCmd(c104.Double.ON)) == (REFUSED, [])
    # With no qualifier a command is a long pulse, but one for off must not turn the bit on.
    assert command(2001, 45, c104.SingleCmd(False)) == (ACCEPTED, [])
    assert [image[2] for image in plc.seen] == [0] * len(plc.seen)
    assert command(2001, 45, c104.SingleCmd(True)) == (ACCEPTED, [])
    assert plc.cycle().seen[-2:] == [struct.pack("<HHh", 0, bit, -5) for bit in (1, 0)]

    client.close()
    wire = keep(Iec104Wire(node.host)).start()
    for address, state, returned, word in [(2101, 2, 1101, 0b0010), (2102, 1, 1102, 0b0110)]:
        assert wire.causes(46, address, bytes([SELECT | PERSISTENT | state]), last=7, station=PUMPS) == CONFIRMED
        frames = wire.ask(46, address, bytes([PERSISTENT | state]), station=PUMPS)
        assert [frame.kind_and_cause for frame in frames] == [(46, 7), (31, RETURNED), (46, 10)]
        assert (frames[1].objects()[0][0], plc.inputs[0]) == (returned, word)


def test_an_imported_site_becomes_a_pair_and_keeps_its_commands_in_the_data_map(imported, keep):
    tables = "[Data Map]\nSTART\n500 2 1 3 0\nEND\n[C_RC_NA_1]\nSTART\n2301 1001 0 0\nEND\n[Module]"
    node, port = imported("pump-station.cfg", ("[Module]", tables), ("2201  2 ", "2201  3 "), nodes="ab")
    plc = keep(DpMaster(node.site.folder, port, 14, 3, 8)).cycle()
    owner = node.site.owner("device.plc")
    wire = keep(Iec104Wire(owner.host)).start()
    assert [wire.causes(47, 2301, bytes([2]), station=PUMPS) for _ in range(2)] == [ACCEPTED] * 2
    until(lambda: plc.inputs[4] == 2, "the high byte of word 500 in the low byte of word 2")

    images = len(plc.seen)
    owner.kill()
    survivor = node.site.other(owner)
    plc.outputs = struct.pack("<4xh10x", 1800)
    survivor.wait_for("scaled_1201", value=1800)
    client = keep(Client(survivor.host, [PUMPS]))
    assert (values(client.interrogate(station=PUMPS))[1201], len(plc.seen)) == ((11, 1800), images)


@pytest.fixture
def hydro(imported, keep):
    """With a PLC that has written the state of the plant."""

    def new(*edits):
        node, port = imported("hydro-full.cfg", *edits)
        plc = keep(MailboxMaster(node.site.folder, port, 37, is_swapped=True))
        state = words("3H2b12x4h12x2f32x2I", 0x8001, 1, 0b0110, -3, 9, 16384, -8192, 1830, 415, 812.5, 50, 7, 0x11223)
        plc.transfer(400, state)
        node.wait_for("counter_711", value=0x11223)
        return node, plc

    return new


def test_the_hydro_plant_mails_its_shift_report_when_its_plc_asks(hydro, keep):
    node, plc = hydro()
    server = keep(MailServer(node.site.plc_host))
    plc.transfer(720, words("H", 0))
    plc.transfer(720, words("H", 1))
    ((recipients, message),) = until(lambda: server.mail, "the report")
    assert (recipients, message["Subject"]) == (["duty@example.org"], "Heron Weir shift report")
    assert message.get_content().splitlines()[-1] == "Screen BLOCKED, readings  1830   415"


def test_the_hydro_plant_serves_what_its_plc_writes(hydro, keep):
    node, plc = hydro((": 15000", ": 300"))
    client = keep(Client(node.host, [HYDRO]))
    parameters = []

    def on_frame(connection: c104.Connection, data: bytes) -> None:
        # c104 has no parameters, so they are taken from the frames.
        if data[2] & 1 == 0 and data[6] in (110, 111, 112):
            parameters.extend(struct.iter_unpack("<HxfB" if data[6] == 112 else "<HxhB", data[12:]))
        elif data[2] & 1 == 0 and data[6] >= 45:
            client.replies.append((data[6], data[8]))

    client.connection.on_receive_raw(on_frame)
    singles, doubles = {110: (1, 1), 111: (1, 0), 112: (1, 1)}, {210: (3, 2), 211: (3, 1)}
    scaled, others = {510: (11, 1830), 511: (11, 415)}, {310: (5, -3), 410: (9, 0.5), 610: (13, 812.5), 611: (13, 50)}
    assert values(client.interrogate(station=HYDRO)) == singles | doubles | scaled | others
    thresholds = {address: value for address, value, kind in parameters if kind == 1}
    assert thresholds == {10410: 328, 20510: 20, 20511: 5, 30610: 12.5, 30611: pytest.approx(0.02)}
    assert len(parameters) == 15
    groups = {1: singles, 2: doubles, 3: scaled, 4: {311: (5, 9)}, 5: {}, 16: {70000: (1, 1)}}
    assert {group: values(client.interrogate(20 + group, HYDRO)) for group in groups} == groups
    counts = {710: (15, 7)}, {711: (15, 0x11223)}
    assert [count(client, HYDRO, group) for group in (1, 2, 5)] == [*counts, counts[0] | counts[1]]
    cyclic = lambda: {it.address: it.value for it in sent(client, CYCLIC)}
    until(lambda: cyclic() == {410: 0.5, 411: -0.25, 610: 812.5}, "cyclic data")

    # 112 and 410 are not scanned, and scaled values have no time. The PLC's own event keeps its time.
    seen, then = len(client.items), datetime.datetime(2026, 1, 31, 12, 30, 5, 250_000)
    plc.transfer(400, words("3H2b12x3h", 0, 1, 0b0110, -3, 9, 0, 0, 1850))
    plc.send_event(100, 2, 1, then, b"\0")
    client.interrogate(station=HYDRO)
    events = {it.address: it for it in sent(client, SPONTANEOUS, seen) if it.kind != 37}
    assert (values(events), events[112].time) == ({110: (30, 0), 112: (30, 0), 510: (11, 1850)}, millis(then))

    copies = [0x444B, 0x2000, 0x4248, 0], [0, 0x0700, 0x0100, 0x2312]
    until(lambda: (plc.transfer(read_at=830, count=4), plc.transfer(read_at=840, count=4)) == copies, "the data map")
    until(lambda: all(plc.transfer(read_at=817, count=2)), "the counts of frames")
    assert plc.transfer(read_at=800) == [0], "the time is valid, though no server has answered"
    clock = plc.transfer(read_at=700, count=6)
    minute, hour, day, month, year = struct.unpack("<2x2Bx2BH3x", struct.pack("<6H", *clock))
    local = datetime.datetime.fromisoformat(f"{year}-{month:02}-{day:02}T{hour:02}:{minute:02}+01:00")
    assert abs(datetime.datetime.now(datetime.UTC) - local) < datetime.timedelta(minutes=2)
    with pytest.raises(Closed):
        keep(Iec104Wire(node.host, source="127.0.0.3")).start()


def test_the_hydro_plants_validity_bits_govern_their_points(hydro, keep):
    node, plc = hydro(
        ("IV Time  : 30", "IV Time  : 0"), ("Delay Time : 5", "Delay Time : 1"), ("Count       : 3", "Count: 1")
    )
    client = keep(Client(node.host, [HYDRO]))

    def invalid():
        points = client.interrogate(station=HYDRO)
        return (points.keys() | {710, 711}) - values(points).keys() - count(client, HYDRO, 5).keys()

    for bits, point, governed in [(1, "single_110", {110, 111, 410, 510}), (2, "float_610", {210, 211, 610, 611, 710})]:
        plc.transfer(600, [bits])
        node.wait_for(point, quality="bad")
        assert invalid() == governed


def test_the_hydro_plant_passes_commands_to_its_plc(hydro, keep):
    node, plc = hydro()
    wire = keep(Iec104Wire(node.host)).start()
    wire.ask(100, 0, bytes([20]), station=HYDRO)
    # The type, the address, the element, whether it needs a select, the first word, its words, and what is returned.
    commands = [
        (45, 5110, bytes([PERSISTENT | 1]), False, 500, [1], None),
        (45, 5111, bytes([PERSISTENT | 1]), True, 500, [3], 111),
        (46, 5210, bytes([PERSISTENT | 2]), True, 501, [2], 210),
        (47, 5310, bytes([1]), False, 502, [0xFF00], 310),
        (48, 5410, struct.pack("<hx", 12345), False, 504, [12345], 410),
        (49, 5510, struct.pack("<hx", -2), False, 505, [0xFFFE], None),
        (50, 5610, struct.pack("<fx", 1), True, 510, [0, 0x3F80], 610),
    ]
    for kind, address, element, needs_select, first, expected, returned in commands:
        if needs_select:
            assert wire.causes(kind, address, element, station=HYDRO) == REFUSED
            selection = element[:-1] + bytes([element[-1] | SELECT])
            assert wire.causes(kind, address, selection, last=7, station=HYDRO) == CONFIRMED
        wire.send(kind, 6, address, element, HYDRO)
        until(lambda: plc.transfer(read_at=first, count=len(expected)) == expected, f"command {address}")
        replies = [(7, address)] + [(RETURNED, returned)] * bool(returned) + [(10, address)] * (kind < 48)
        frames = (frame for frame in iter(wire.information, None) if frame.asdu[2] not in (CYCLIC, SPONTANEOUS))
        assert [(it.asdu[2], it.objects()[0][0]) for _, it in zip(replies, frames, strict=False)] == replies
    # A termination of the last set point would come first.
    assert wire.ask(100, 0, bytes([25]), station=HYDRO)[0].asdu[0] != 50


def operate(client, station, address, kind, info, selects):
    """Has c104 give a command, with its own select if it `selects`. Gives the addresses that are returned."""
    seen, mode = len(client.items), c104.CommandMode.SELECT_AND_EXECUTE if selects else c104.CommandMode.DIRECT
    point = client.stations[station].add_point(io_address=address, type=c104.Type(kind), command_mode=mode)
    point.info = info
    executed, replies = [], len(client.replies)

    def on_frame(connection: c104.Connection, data: bytes) -> None:
        if data[2] & 1 == 0 and data[6] == kind and not data[-1] & SELECT:
            executed.append(data)

    # c104 sometimes misses the confirmation of its select, and then stops. So only the select is ever repeated.
    client.connection.on_send_raw(on_frame)
    until(lambda: (point.transmit(cause=c104.Cot.ACTIVATION), time.sleep(0.2), executed)[-1], f"c104 to send {address}")
    until(lambda: client.replies[replies:].count((kind, 7)) > selects, f"the confirmation of {address}")
    assert len(executed) == 1 and (kind, REFUSED[0]) not in client.replies[replies:]
    return lambda: [item.address for item in sent(client, RETURNED, seen)]


def test_c104_selects_and_operates_the_pumps(imported, keep):
    node, port = imported("pump-station.cfg")
    plc = keep(DpMaster(node.site.folder, port, 14, 3, 8)).cycle()
    client = keep(Client(node.host, [PUMPS]))
    client.interrogate(station=PUMPS)
    for address, state, point, word in [(2101, c104.Double.ON, 1101, 0b0010), (2102, c104.Double.OFF, 1102, 0b0110)]:
        returned = operate(client, PUMPS, address, 46, c104.DoubleCmd(state, c104.Qoc.PERSISTENT), selects=True)
        assert (until(returned, "the return"), plc.cycle().inputs[0]) == ([point], word)


def test_c104_gives_each_command_of_the_hydro_plant(hydro, keep):
    node, plc = hydro()
    client, held = keep(Client(node.host, [HYDRO])), c104.Qoc.PERSISTENT
    client.interrogate(station=HYDRO)
    for kind, address, info, selects, first, expected, points in [
        (45, 5110, c104.SingleCmd(True, held), False, 500, [1], []),
        (45, 5111, c104.SingleCmd(True, held), True, 500, [3], [111]),
        (46, 5210, c104.DoubleCmd(c104.Double.ON, held), True, 501, [2], [210]),
        (47, 5310, c104.StepCmd(c104.Step.LOWER), False, 502, [0xFF00], [310]),
        (48, 5410, c104.NormalizedCmd(c104.NormalizedFloat(0.5)), False, 504, [16384], [410]),
        (49, 5510, c104.ScaledCmd(c104.Int16(-2)), False, 505, [0xFFFE], []),
        (50, 5610, c104.ShortCmd(1.0), True, 510, [0, 0x3F80], [610]),
    ]:
        # It is confirmed only once the PLC has fetched it.
        with ThreadPoolExecutor() as pool:
            given = pool.submit(operate, client, HYDRO, address, kind, info, selects)
            until(lambda: plc.transfer(read_at=first, count=len(expected)) == expected, f"command {address}")
        until(lambda: given.result()() == points, f"the return of {address}")


def test_the_command_reports_and_writes_all_or_nothing(tmp_path):
    source, out = Path(shutil.copy(SAMPLES / "hydro-full.cfg", tmp_path)), tmp_path / "out"
    sound = source.read_bytes()
    source.write_bytes(sound.replace(b": 37", b": 370").replace(b"6401   00000003", b"6401   0000000G"))
    done = tandem("import", "prolinx", source.name, "--out", out, cwd=tmp_path)
    places = [line.split(": ")[:2] for line in done.stdout.splitlines() if line.startswith(source.name)]
    assert places[:2] == [["hydro-full.cfg:11", "error"], ["hydro-full.cfg:115", "error"]]
    assert (done.returncode, out.exists()) == (1, False)

    source.write_bytes(sound)
    done = tandem("import", "prolinx", source, "--out", out)
    assert (done.returncode, done.stdout.count("warning"), tandem("check", out).returncode) == (0, 1, 0)
    listed = lambda text: [line for line in text.splitlines() if line.startswith("- ")]
    assert listed(done.stdout) == listed((out / "IMPORT.md").read_text()) != []

    (out / "site.toml").unlink()
    (out / "points.csv").write_text("edited")
    done = tandem("import", "prolinx", source, "--out", out)
    assert (done.returncode, (out / "points.csv").read_text(), (out / "site.toml").exists()) == (1, "edited", False)
