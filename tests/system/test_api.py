"""The HTTP API, and what a node makes of rubbish on any of its ports."""

import contextlib
import random
import socket

import pytest

from rig.dnp3_master import Dnp3Master
from rig.iec104_master import Iec104Master
from rig.site import API, BUS, DNP3, IEC104
from rig.wait import until

POINTS = """\
name,kind,device,address,units,scada,grid
level,analog,,,cm,0,1001
trip,binary,,,,0,2001
count,counter,,,,0,
target,analog-output,,,,0,4001
remote,analog,plc,holding:0,,,
"""


@pytest.fixture
def node(new_site):
    return new_site(POINTS, nodes="a", plc={}).start().nodes[0]


def test_a_single_node_owns_everything_and_has_no_alarm(node):
    status = node.status()
    assert (status["node"], status["nodes"]["a"]["up"], status["alarms"]) == ("a", True, [])
    assert status["owners"] == {"device.plc": "a", "route.scada": "a", "route.grid": "a"}
    assert [node.request("GET", path)[0] for path in ["/healthz", "/readyz"]] == [200, 200]


def test_a_node_without_current_data_is_alive_but_gives_none(new_site):
    node = new_site(POINTS, plc={}, cluster={"failover": "60s"}).nodes[0].start()
    until(node.status, "the API")
    paths = ["/healthz", "/readyz", "/api/v1/points", "/api/v1/points/level"]
    assert [node.request("GET", path)[0] for path in paths] == [200, 503, 503, 503]
    assert node.operate("target", 1)[0] == 503
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection((node.host, DNP3))


def test_a_point_keeps_the_value_and_time_that_it_was_given(node):
    assert (node.point("level")["value"], node.point("level")["quality"]) == (None, "bad")
    node.post([{"name": "level", "value": 0.1 + 0.2, "time": "2024-05-01T14:00:00.123456789+02:00"}])
    expected = {"value": 0.1 + 0.2, "quality": "good", "time": "2024-05-01T12:00:00.123456789Z", "units": "cm"}
    assert expected.items() <= node.point("level").items()


def test_the_list_is_paged_and_filtered(node):
    pages = [node.get(f"points?limit=2&offset={offset}") for offset in (0, 2, 4)]
    assert [point["name"] for page in pages for point in page["points"]] == [
        "level",
        "trip",
        "count",
        "target",
        "remote",
    ]
    assert [(page["total"], page["next"]) for page in pages] == [(5, 2), (5, 4), (5, None)]
    assert [point["name"] for point in node.get("points?filter=TR")["points"]] == ["trip"]


def test_a_bad_item_is_named_and_nothing_of_its_request_is_applied(node):
    cases = [
        ({"name": "levle", "value": 1}, 404, 'did you mean "level"'),
        ({"name": "trip", "value": 2}, 400, "trip"),
        ({"name": "count", "value": -1}, 400, "count"),
        ({"name": "level", "value": "1"}, 400, "a number"),
        ({"name": "level", "value": None}, 400, "a number"),
        ({"name": "level", "value": 1, "time": "2024-05-01T12:00:00"}, 400, "offset"),
        ({"name": "level", "value": 1, "time": "1969-01-01T00:00:00Z"}, 400, "1970"),
        ({"name": "level", "value": 1, "tiem": 0}, 400, "tiem"),
        ({"name": "remote", "value": 1}, 400, "device plc"),
    ]
    for item, code, words in cases:
        got, answer = node.request("POST", "/api/v1/points", [{"name": "target", "value": 9}, item])
        assert (got, words in answer["error"]) == (code, True), answer
    assert node.point("target")["value"] is None


def test_every_other_mistake_gets_a_reason(node):
    cases = [
        ("POST", "/api/v1/commands", {"name": "level", "value": 1}, {}, 400),
        ("POST", "/api/v1/points", b"[" * 100_000, {}, 400),
        ("POST", "/api/v1/points", b" " * (8 << 20) + b" ", {}, 413),
        ("POST", "/api/v1/switchover", None, {}, 409),
        ("GET", "/api/v1/points?limit=0", None, {}, 400),
        ("GET", "/api/v1/commands", None, {}, 405),
        ("GET", "/api/v2/points", None, {}, 404),
        ("GET", "/api/v1/points", None, {"Host": "rebound.example"}, 403),
        ("POST", "/api/v1/commands", {"name": "target", "value": 1}, {"Origin": "http://page.example"}, 403),
    ]
    for method, path, body, headers, code in cases:
        got, answer = node.request(method, path, body, headers)
        assert (got, answer["outcome"]) == (code, "refused"), answer
    assert node.point("target")["value"] is None


def test_rubbish_on_every_port_disturbs_nothing(new_site, keep):
    site = new_site(POINTS, plc={}, scada={"unsolicited": True}).start()
    scada, grid = keep(Dnp3Master(site.hosts)).wait_until_started(), keep(Iec104Master(site.hosts)).wait_until_started()
    rubbish = random.Random(1)
    for port, opening in [(API, b"GET /"), (BUS, b""), (DNP3, b"\x05\x64"), (IEC104, b"\x68")]:
        for _ in range(50):
            with socket.create_connection((site.hosts[0], port)) as connection, contextlib.suppress(ConnectionError):
                connection.sendall(opening + rubbish.randbytes(rubbish.choice([3, 20, 300, 70_000])))
    site.nodes[0].set(level=4)
    until(lambda: scada.shows(("Analog", 0), 4) and grid.shows(1001, 4), "the event")
    assert set(site.nodes[1].status()["owners"].values()) == {"a"}
