"""The bus, as zenoh's Python client sees it."""

import contextlib
import json
import socket
import threading

import pytest
import zenoh

from rig.site import BUS
from rig.wait import PATIENCE, until

POINTS = "name,kind,units\nlevel,analog,cm\nflow m³/h?,analog,\npump,binary,\n"
PREFIX = "tandem/test/points"
SILENT = {"multicast": {"enabled": False}, "gossip": {"enabled": False}}


@pytest.fixture
def connect(keep):
    def connect(node):
        config = {"mode": "client", "connect": {"endpoints": [f"tcp/{node.host}:{BUS}"]}, "scouting": SILENT}
        return keep(zenoh.open(zenoh.Config.from_json5(json.dumps(config))))

    return connect


def subscribe(session, key, node):
    """Gives a list that fills with what is published from now on."""
    samples = []
    session.declare_subscriber(key, lambda sample: samples.append((str(sample.key_expr), sample.payload.to_bytes())))
    states = iter(range(10_000))
    until(lambda: node.set(pump=next(states) % 2) or samples, "the subscription to take effect")
    return samples


def ask(session, key):
    return {str(reply.ok.key_expr): json.loads(reply.ok.payload.to_bytes()) for reply in session.get(key)}


def test_a_client_subscribes_and_queries_on_any_node(new_site, connect):
    a, b = new_site(POINTS).start().nodes
    client = connect(b)
    samples = subscribe(client, "**", a)
    for value in range(100):
        a.set(level=value)

    def levels():
        return [json.loads(text) for key, text in samples if key == f"{PREFIX}/level"]

    until(lambda: len(levels()) == 100, "every change")
    assert [level["value"] for level in levels()] == list(range(100)) and levels()[-1] == a.point("level")
    assert all(key.startswith(PREFIX) for key, _ in samples), "the nodes' own messages stay among them"

    assert ask(client, f"{PREFIX}/level") == {f"{PREFIX}/level": a.point("level")}
    everything = ask(client, "tandem/**")
    assert everything[f"{PREFIX}/flow m³%2Fh%3F"]["flags"] == ["no-data"] and len(everything) == 3


def test_a_client_can_write_nothing(new_site, connect):
    a, _ = new_site(POINTS).start().nodes
    reader, writer = connect(a), connect(a)
    samples = subscribe(reader, f"{PREFIX}/*", a)
    writer.put(f"{PREFIX}/level", json.dumps({"name": "level", "value": 666}))
    # This takes the same way, so the put has been dealt with when it is answered.
    assert ask(writer, f"{PREFIX}/level")[f"{PREFIX}/level"]["value"] is None
    a.set(level=1)
    until(lambda: samples[-1][0] == f"{PREFIX}/level" and json.loads(samples[-1][1])["value"] == 1, "the true value")
    assert sum(key == f"{PREFIX}/level" for key, _ in samples) == 1


def test_a_node_without_current_data_answers_with_an_error(new_site, connect):
    witness = new_site(POINTS, nodes="abw").start().nodes[2]
    (reply,) = connect(witness).get(f"{PREFIX}/*")
    assert "holds no data" in json.loads(reply.err.payload.to_bytes())["error"]


def relay(source, sink):
    with contextlib.suppress(OSError):
        while data := source.recv(65536):
            sink.sendall(data)


def test_a_session_that_is_alive_and_leads_nowhere_is_replaced(new_site, keep):
    site = new_site(POINTS)
    a, b = site.nodes
    config = {"listen": {"endpoints": [f"tcp/{b.host}:{BUS + 1}"]}, "scouting": SILENT}
    keep(zenoh.open(zenoh.Config.from_json5(json.dumps(config))))
    with socket.create_server((b.host, BUS)) as listener:
        listener.settimeout(PATIENCE)
        a.start()
        for _ in ("heartbeats", "data"):
            ends = keep(listener.accept()[0]), keep(socket.create_connection((b.host, BUS + 1)))
            for way in (ends, ends[::-1]):
                threading.Thread(target=relay, args=way, daemon=True).start()
    b.start()
    site.wait_until_ready()
    a.set(level=1)
    b.wait_for("level", value=1)
