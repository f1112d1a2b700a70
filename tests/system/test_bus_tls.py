"""Who gets onto a bus with TLS, and renewing its certificates."""

import json
import time

import pytest
import zenoh

from rig import certificates, numbered
from rig.certificates import Relay, context
from rig.dnp3_master import Dnp3Master
from rig.plc import Plc
from rig.site import BUS, Site, tandem
from rig.wait import until

POINTS = "name,kind,device,address\noutput,analog-output,plc,holding:0\nlevel,analog,,\n"
PREFIX = "tandem/test/points"
SILENT = {"multicast": {"enabled": False}, "gossip": {"enabled": False}}


def denials(node):
    return " ".join(entry["detail"] for entry in node.get("audit?topic=denial")["entries"])


def impostor(site, certificate, keep):
    """A real node b that checks nothing, behind relays that show `certificate` to a."""
    a, b, _ = site.nodes
    twin = keep(Site(site.folder / f"twin{time.monotonic_ns()}", POINTS, nodes="abw", plc={"nodes": ["a"]}))
    relays = [Relay((twin.nodes[0].host, BUS), (a.host, BUS), context(certificate))]
    if certificate:
        relays.append(Relay((b.host, BUS), (twin.nodes[1].host, BUS), context(certificate, is_server=True)))
    return twin.nodes[1].start(), [keep(relay) for relay in relays]


def test_a_node_with_a_bad_certificate_cannot_join_vote_publish_or_command(new_site, keep):
    site = new_site(POINTS, nodes="abw", plc={}).with_tls()
    (a, b, w), plc = site.nodes, keep(Plc(site.plc_host))
    site.start()
    b.kill()
    w.kill()
    until(lambda: "no-majority" in a.alarms(), "a to need another's vote")
    cases = certificates.bad_ones(site, "b", "node") | {
        "has shown no certificate": None,
        "writes in another node's name": w.secrets / "node.pem",
        "which is no node": site.certify("--peer", "b").secrets / "peers/b.pem",
    }
    for words, certificate in cases.items():
        fake, relays = impostor(site, certificate, keep)
        until(lambda: denials(a).count(words) >= 2 or (words in denials(a) and not certificate), f"a to say: {words}")
        assert not certificate or until(lambda: "bus-refused" in a.alarms(), "the alarm")
        assert fake.request("POST", "/api/v1/points", [{"name": "level", "value": 66}])[0] == 503
        assert fake.operate("output", 66)[0] == 503
        assert not a.status()["nodes"]["b"]["up"] and "no-majority" in a.alarms()
        for each in [fake.site, *relays]:
            each.close()

    fake, relays = impostor(site, b.secrets / "node.pem", keep)
    until(lambda: a.status()["nodes"]["b"]["up"] or "switches to version" in fake.log, "the true one to be let in")
    for each in [fake.site, *relays]:
        each.close()
    b.start()
    until(a.is_ready, "a majority")
    assert a.point("level")["value"] is None and plc.writes == []


def test_a_node_does_not_start_with_a_certificate_that_the_others_would_refuse(new_site):
    site = new_site(POINTS, plc={}).with_tls()
    a, b = site.nodes
    own, good = b.secrets / "node.pem", (b.secrets / "node.pem").read_bytes()
    cases = {words: path.read_bytes() for words, path in certificates.bad_ones(site, "b", "node").items()} | {
        'it is that of "a", not of node b': (a.secrets / "node.pem").read_bytes(),
        "has no private key": good[: good.rindex(b"-----BEGIN")],
        "its key is not that of": good[: good.rindex(b"-----BEGIN")] + (site.secrets / "authority.key").read_bytes(),
        "has no certificate": b"",
    }
    for words, content in cases.items():
        certificates.write_private(own, content)
        done = tandem("run", site.folder, "--node", "b")
        assert done.returncode == 1 and words in done.stderr and "tandem certs" in done.stderr, done.stderr
    certificates.write_private(own, good).chmod(0o604)
    assert f"chmod 600 {own}" in tandem("run", site.folder, "--node", "b").stderr


def test_a_subscriber_reads_points_and_publishes_nothing(new_site, keep):
    site = new_site(POINTS, plc={}, cluster={"subscribers": ["historian"]}).with_tls()
    a, b = site.certify("--peer", "historian", "--peer", "scada").start().nodes

    def connect(name):
        own, authority = str(site.secrets / f"peers/{name}.pem"), str(site.secrets / "authority.pem")
        tls = {
            "root_ca_certificate": authority,
            "enable_mtls": True,
            "connect_certificate": own,
            "connect_private_key": own,
        }
        config = {"mode": "client", "connect": {"endpoints": [f"tls/{b.host}:{BUS}"]}, "scouting": SILENT}
        return keep(zenoh.open(zenoh.Config.from_json5(json.dumps(config | {"transport": {"link": {"tls": tls}}}))))

    with pytest.raises(zenoh.ZError):
        connect("scada")
    reader, writer, heard, inbox = connect("historian"), connect("historian"), [], "tandem/test/@node/b"
    for key in ("**", f"{inbox}/*", "@chat"):
        reader.declare_subscriber(key, lambda sample: heard.append((str(sample.key_expr), sample.payload.to_bytes())))
    values = iter(range(10_000))
    until(lambda: a.set(level=next(values)) or heard, "the subscription to take effect")
    for key in (f"{PREFIX}/level", f"{inbox}/data", "@chat"):
        writer.put(key, "forged")
    assert not any(reply.ok for reply in writer.get(f"{inbox}/ask", payload="forged", timeout=0.3))
    (reply,) = writer.get(f"{PREFIX}/level")
    assert json.loads(reply.ok.payload.to_bytes()) == a.point("level")
    a.set(level=-1)
    until(lambda: any(b'"value":-1' in text for _, text in heard), "the last value")
    assert all(key.startswith(PREFIX) and text != b"forged" for key, text in heard) and "bus-message" not in b.alarms()

    del site.tables["cluster"]["subscribers"]
    assert site.apply().returncode == 0
    until(lambda: '"historian", which is no node and not in `subscribers`' in denials(b), "it to be sent away")


def test_certificates_and_then_the_authority_are_replaced_without_an_outage(new_site, keep):
    site = new_site(numbered.POINT_LIST, scada={"unsolicited": True}, cluster={"failover": "400ms"}).with_tls()
    a, b = site.certify("--days", 30).start().nodes
    old = certificates.write_private(site.folder / "old.pem", (b.secrets / "node.pem").read_bytes())
    scada, source = keep(Dnp3Master(site.hosts)).wait_until_started(), keep(numbered.Source(site.nodes, rate=200))
    until(lambda: "certificate" in a.alarms(), "a warning of the expiry")
    began = a.status()["time"]["now"]
    for count, options in enumerate([[], ["--new-authority"], [], ["--drop-old-authorities"]], 1):
        site.certify(*options)
        if options == ["--new-authority"]:
            assert "run `tandem certs` first" in tandem("certs", site.folder, "--drop-old-authorities").stderr
        until(lambda: all(node.log.count("has been read anew") >= count for node in site.nodes), "both to read them")
        source.wait_for_more(500)
    source.close()
    until(lambda: numbered.numbers_seen(scada, numbered.DNP3_POINTS) >= source.acknowledged, "every event")
    assert len(source.acknowledged) == source.sent and len(scada.first_indications) == 1
    raised = {it["subject"] for it in a.get(f"history?topic=alarm&from={began}")["entries"] if it["state"] == "raised"}
    assert raised <= {"certificate"}
    assert a.alarms() == set()

    reads = b.log.count("has been read anew")
    certificates.write_private(b.secrets / "node.pem", old.read_bytes())
    until(lambda: a.alarms() == {"secrets"}, "an alarm, while the good one stays in use")
    assert tandem("certs", site.folder, "--out", site.folder / "stray").returncode == 0
    for path in (site.folder / "stray/b").iterdir():
        certificates.write_private(b.secrets / path.name, path.read_bytes())
    until(lambda: "would not trust each other" in str(a.status()["alarms"]), "another site's files to be refused")
    assert a.alarms() == {"secrets"} and b.log.count("has been read anew") == reads


def test_a_node_is_added_while_the_others_run_but_tls_is_not_switched_off(new_site):
    site = new_site(POINTS, plc={}).with_tls().start()
    site.add_node("c")
    assert site.certify("--node", "c").apply().returncode == 0
    site.write()
    site.nodes[2].start()
    site.wait_until_ready()
    site.nodes[0].set(level=1)
    site.nodes[2].wait_for("level", value=1)
    plain = site.write(site.folder / "plain") / "site.toml"
    plain.write_text(plain.read_text().replace("tls = true", ""))
    assert "only while every node is stopped" in site.nodes[0].cli("apply", plain).stderr


def test_one_node_of_a_running_site_does_not_take_up_tls_by_itself(new_site):
    site = new_site(POINTS, plc={}).start()
    site.nodes[1].stop()
    done = tandem("run", site.with_tls().folder, "--node", "b")
    assert done.returncode == 1 and "stop every node" in done.stderr
