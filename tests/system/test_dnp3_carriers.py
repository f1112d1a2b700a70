"""The outstation on each kind of port, with several masters and peers, and `tandem dnp3 poll`."""

import json
import random
import socket
import time

import opendnp3 as dnp3
import pytest

from rig import carriers
from rig.dnp3_master import Dnp3Master, latch
from rig.line import Line
from rig.site import DNP3, tandem
from rig.wait import PATIENCE, until
from rig.wire import Dnp3Wire as Wire
from rig.wire import dnp3_frame

pytestmark = pytest.mark.light

POINTS = "name,kind,scada\nlevel,analog,0\npump,binary-output,0\n"
SHARED = "name,kind,scada,backup,backup.class,other\nlevel,analog,0,5,1,\nflow,analog,,,,0\n"
LEVEL, BROADCAST, RESTART = ("Analog", 0), 0x01, 0x80


def on_port(new_site, port, points=POINTS, nodes="ab", **scada):
    site = new_site(points, nodes=nodes, scada={"unsolicited": True} | scada)
    site.tables["port.dnp"] = port(site)
    site.write()
    return site


def counter(node, name, duty="route.scada"):
    return node.link(duty)["counters"][name]


def with_three_routes(site):
    for name, address, master in [("backup", 10, 2), ("other", 11, 3)]:
        site.tables[f"route.{name}"] = site.tables["route.scada"] | {"address": address, "master": master}
    site.write()
    return site


def test_a_route_dials_its_master_from_whichever_node_owns_it(new_site, keep):
    site = on_port(new_site, lambda site: {"connect": f"{site.plc_host}:{DNP3}"})
    a, b = site.start().nodes
    until(lambda: "cannot connect" in a.link("route.scada")["reason"], "the reason")
    master = keep(Dnp3Master([carriers.listen(site.plc_host, DNP3)])).wait_until_started()
    a.set(level=1)
    until(lambda: master.values(LEVEL) == [1] and not b.waiting("scada"), "the event")
    a.kill()
    until(lambda: b.owns("route.scada"), "the takeover")
    b.set(level=2)
    until(lambda: master.values(LEVEL) == [1, 2], "the next event")
    assert master.operate(0, latch(True)) == "SUCCESS"


def test_a_dual_end_point_calls_only_when_it_has_news(new_site, keep):
    def port(site):
        return {"listen": f"{site.hosts[0]}:{DNP3}", "connect": f"{site.plc_host}:{DNP3}"}

    site = on_port(new_site, port, nodes="a", unsolicited_classes=[2])
    listener = keep(socket.create_server((site.plc_host, DNP3)))
    listener.settimeout(PATIENCE)
    (node,) = site.start().nodes
    called = keep(Wire(listener.accept()[0]))
    called.confirm(called.fragment())
    called.ask(Wire.READ, Wire.CLASS_0)
    called.close()
    calling = keep(Wire(node.host))
    assert calling.ask(Wire.READ, Wire.CLASS_0).function == 129
    calling.close()
    listener.settimeout(0.5)
    with pytest.raises(TimeoutError):
        listener.accept()
    node.set(level=3)
    listener.settimeout(PATIENCE)
    assert keep(Wire(listener.accept()[0])).fragment().events()[0][0] == 3


@pytest.mark.parametrize("transport", ["udp", "both"])
def test_a_master_is_served_by_udp_and_broadcasts_are_heard_where_that_is_on(new_site, keep, transport):
    everyone = "127.255.255.255"

    def port(site):
        return {"listen": f"{site.hosts[0]}:{DNP3}", "transport": transport} | (
            {"broadcast": everyone} if transport == "both" else {}
        )

    site = on_port(new_site, port, nodes="a")
    (node,) = site.start().nodes
    master = keep(Dnp3Master([carriers.udp((site.plc_host, DNP3 + 1), (node.host, DNP3))])).wait_until_started()
    node.set(level=1)
    until(lambda: master.values(LEVEL) == [1], "the event")
    assert master.operate(0, latch(True), select=True) == "SUCCESS"

    sender = keep(socket.socket(type=socket.SOCK_DGRAM))
    sender.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
    latch_off = bytes([0xC0, 0xC9, 6, 12, 1, 0x17, 1, 0, 4, 1]) + bytes(9)
    sender.sendto(dnp3_frame(Wire.DATA, 0xFFFF, 1, latch_off), (everyone, DNP3))
    if transport == "both":
        node.wait_for("pump", value=False)
        master.poll()
        until(lambda: any(iin & BROADCAST for iin in master.indications), "the indication")
        assert tandem("dnp3", "poll", f"{node.host}:{DNP3}", "--address", 10).returncode == 0
    else:
        master.poll()
        assert node.point("pump")["value"] is True


def test_masters_and_outstations_share_a_port_each_with_its_own_map_and_cursor(new_site, keep):
    site = with_three_routes(new_site(SHARED, scada={"unsolicited": True}))
    a, b = site.start().nodes
    scada, other = (
        keep(Dnp3Master(site.hosts, address=address, master=master)) for address, master in [(10, 1), (11, 3)]
    )
    [master.wait_until_started() for master in (scada, other)]
    a.set(level=1, flow=2)
    until(lambda: (scada.values(LEVEL), other.values(LEVEL)) == ([1], [2]), "the events")
    until(lambda: [b.waiting(route) for route in ("scada", "backup", "other")] == [0, 1, 0], "the confirmations")

    site.tables["route.backup"]["fragment_size"] = 249
    site.apply().check_returncode()
    assert len(scada.first_indications) == 1
    b.cli("switchover", "route.backup").check_returncode()
    backup = keep(Dnp3Master(site.hosts, master=2)).wait_until_started(b.host)
    b.set(level=3)
    until(lambda: (scada.values(LEVEL), backup.values(("Analog", 5))) == ([1, 3], [1, 3]), "the events")


def test_a_multi_drop_line_that_echoes_has_one_talker_for_each_address(new_site, keep, tmp_path):
    line = keep(Line(tmp_path, echoes="ab"))
    port = {"serial": {name: line.plug(name) for name in "ab"}, "mode": "rs485"}
    a, b = with_three_routes(on_port(new_site, lambda _: port, SHARED, unsolicited=False)).start().nodes
    a.set(level=1, flow=2)
    path = line.plug("master")

    def poll(address, master):
        result = tandem("dnp3", "poll", path, "--address", address, "--master", master, "--json", "--timeout", "1s")
        return result.stderr or [(point["index"], point["value"]) for point in json.loads(result.stdout)["points"]]

    for owner in (a, b):
        until(
            lambda: owner.owns("route.other") and "tried" not in (owner.link("route.other")["reason"] or ""), "the port"
        )
        # A frame that breaks off must not swallow the next.
        line.say(dnp3_frame(Wire.DATA, 10, 1, bytes(200))[:30], "master")
        time.sleep(0.7)
        assert [poll(10, 1), poll(10, 2), poll(11, 3)] == [[(0, 1)], [(5, 1)], [(0, 2)]]
        assert len(line.sent(owner.name)) == 3
        assert "outstation 12 did not answer master 1" in poll(12, 1)
        a.kill()


@pytest.mark.parametrize("mode", ["sometimes", "always"])
def test_frames_are_confirmed_at_the_link_layer_and_lost_ones_are_sent_again(new_site, keep, mode):
    points = "name,kind,scada\n" + "".join(f"p{at},analog,{at}\n" for at in range(300))
    settings = {"link_confirm": mode, "link_timeout": "500ms", "frame_size": 100}
    (node,) = new_site(points, nodes="a", scada=settings).start().nodes
    node.post([{"name": f"p{at}", "value": at} for at in range(300)])
    master = keep(Dnp3Master([node.host])).wait_until_started()
    assert [report.value for report in master.read_all().values()] == list(range(300))
    master.close()

    wire = keep(Wire(node.host))
    wire.request(23)
    frames = (frame for frame in iter(wire.frame, None) if frame[0] != 0x49)
    assert next(frames)[0] == (0x44 if mode == "sometimes" else 0x40)
    wire.request(Wire.READ, Wire.CLASS_0)
    assert next(frames) == (0x40, b"")
    wire.send_frame(0x80)
    first = next(frames)
    assert (first[0], next(frames)) == (0x73, first) and len(first[1]) <= 80


def test_peers_read_values_and_give_controls_and_strangers_get_nothing(new_site, keep):
    (node,) = new_site(POINTS, nodes="a", scada={"peers": ["100-199", 7]}).start().nodes
    node.set(level=4)
    scada = keep(Wire(node.host))
    peer = keep(Dnp3Master([node.host], master=7)).wait_until_started()
    assert peer.read_all()[LEVEL].value == 4 and not peer.events(LEVEL)
    assert peer.operate(0, latch(True), select=True) == "SUCCESS"
    many = keep(Wire(node.host))
    for address in range(100, 200):
        many.addresses = 10, address
        assert many.ask(Wire.READ, Wire.CLASS_0).objects
    stranger = tandem("dnp3", "poll", f"{node.host}:{DNP3}", "--address", 10, "--master", 8, "--timeout", "300ms")
    assert "did not answer" in stranger.stderr and "ignoring frames from 8 to 10" in node.log
    response = scada.ask(Wire.READ, Wire.EVENT_CLASSES)
    assert (len(response.events()), response.iin) == (1, RESTART)


def test_the_poll_command_takes_events_only_if_it_is_told_to(new_site):
    site = on_port(new_site, lambda site: {"listen": f"{site.hosts[0]}:{DNP3}", "transport": "both"}, nodes="a")
    (node,) = site.start().nodes
    node.set(level=1.5)

    def poll(*arguments):
        return tandem("dnp3", "poll", f"{node.host}:{DNP3}", *arguments, "--address", 10)

    assert "g30v5, 0 to 0\n  0: 1.5 ONLINE\n" in poll().stdout == poll("--udp").stdout
    assert ("g32v7" in poll("events").stdout, node.waiting("scada")) == (True, 1)
    assert "g32v7" in poll("class2", "--confirm").stdout
    until(lambda: node.waiting("scada") == 0, "the confirmation")
    assert [(result.returncode, "is wrong" in result.stderr) for result in (poll("g30v1:0"), poll("g30v1:0-9"))] == [
        (0, False),
        (1, True),
    ]
    assert "cannot be read" in poll("analogs").stderr


def test_rubbish_and_a_stalled_peer_are_counted_and_disturb_no_other_session(new_site, keep):
    points = SHARED + "".join(f"p{at},analog,,{at},,\n" for at in range(10, 400))
    site = with_three_routes(new_site(points, nodes="a", scada={"unsolicited": False, "timeout": "1s"}))
    (node,) = site.start().nodes
    scada, wire = keep(Dnp3Master(site.hosts)).wait_until_started(), keep(Wire(node.host, master=2))
    good = dnp3_frame(Wire.DATA, 10, 2, bytes([0xC0, 0xC0, 1, 60, 1, 6]))
    for rubbish in [good[:-1] + b"?", random.Random(1).randbytes(5000), dnp3_frame(Wire.DATA, 10, 2, bytes([0x85, 1]))]:
        before = counter(node, "bad_frames", "route.backup")
        wire.socket.sendall(rubbish)
        assert wire.ask(23).function == 129 and counter(node, "bad_frames", "route.backup") > before
    assert [
        wire.ask(Wire.READ, bytes.fromhex(text)).iin >> 8
        for text in ["63 01 06", "1E 01 01 FFFF 0000", "1E 01 28 FFFF"]
    ] == [2, 4, 4]
    assert counter(node, "exceptions", "route.backup") == 3

    def floods():
        try:
            wire.socket.sendall(good * 200)
        except TimeoutError:
            pass
        except OSError:
            return True
        assert scada.read_all()

    wire.socket.settimeout(0.1)
    until(floods, "the connection that reads nothing to be closed", patience=60)
    assert counter(node, "timeouts", "route.backup") > 0 and len(scada.first_indications) == 1
    assert scada.poll(dnp3.Header.AllObjects(30, 0))
