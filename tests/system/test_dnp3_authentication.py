"""Secure Authentication, as outstation and as master."""

import contextlib
import socket
import struct
import threading

import pytest

from rig import authentication as sa
from rig import carriers
from rig.capture import Capture
from rig.certificates import write_private
from rig.dnp3_outstation import Dnp3Outstation
from rig.plc import Plc
from rig.site import DNP3
from rig.wait import PATIENCE, until
from rig.wire import Closed

POINTS = "name,kind,device,address,scada\noutput,analog-output,plc,holding:0,0\nlevel,analog,,,0\n"
OF_DEVICE = "name,kind,device,address\noutput,analog-output,rtu,0\nlevel,analog,rtu,0\n"
SELECT, OPERATE, DIRECT, NO_ACK = 3, 4, 5, 6


def set_to(value):
    return struct.pack("<BBBBBfB", 41, 3, 0x17, 1, 0, value, 0)


def give_key(site, key=sa.KEY):
    for node in site.nodes:
        write_private(node.secrets / "group.key", key.hex().encode() + b"\n")
    return site


def secured(new_site, keep, **settings):
    site = give_key(new_site(POINTS, plc={}, scada={"update_key": "group.key"} | settings))
    plc = keep(Plc(site.plc_host))
    site.start().nodes[0].wait_for("output", quality="good")
    return site, plc


def written(plc):
    return [value for _, _, value in plc.writes]


def test_no_control_that_is_replayed_altered_or_unproved_reaches_the_device_even_after_a_takeover(new_site, keep):
    site, plc = secured(new_site, keep, max_errors=10)
    a, b = site.nodes
    master = keep(sa.SecureMaster(a.host))
    assert master.ask(master.READ, master.CLASS_0).function == sa.RESPONSE
    assert (master.key_status(), sa.error_code(master.prove(DIRECT, set_to(66)))) == (sa.NOT_INIT, 1)
    assert (master.change_keys(bytes(16)), sa.error_code(master.prove(DIRECT, set_to(66)))) == (sa.AUTH_FAIL, 1)

    master.said.clear()
    assert master.change_keys() == sa.OK
    for function, value in [(DIRECT, 1), (SELECT, 2), (OPERATE, 2)]:
        assert master.prove(function, set_to(value)).objects == set_to(value)
    assert master.exchange(master.aggressive(DIRECT, set_to(3))).objects == set_to(3)
    overheard = list(master.said)
    master.ask(master.READ, master.CLASS_0)
    assert sa.error_code(master.exchange(overheard[-1])) == 1
    assert sa.error_code(master.prove(DIRECT, set_to(66), meant=set_to(4))) == 1
    assert master.prove(DIRECT, set_to(4)).objects == set_to(4)
    assert sa.error_code(master.exchange(master.aggressive(DIRECT, set_to(5)).replace(set_to(5), set_to(66)))) == 1

    def replay(wire, fragments):
        for fragment in [*fragments, wire.header(NO_ACK) + set_to(66), wire.header(wire.READ) + wire.CLASS_0]:
            wire.say(fragment)
        while (answer := wire.fragment()).function != sa.RESPONSE:
            pass
        assert answer.objects[0] != 41 and written(plc) == [1, 2, 3, 4]

    replay(master, overheard[2:])
    replay(master, overheard)
    a.kill()
    heir = keep(sa.SecureMaster(b.host))
    replay(heir, overheard)
    assert heir.change_keys() == sa.OK and heir.prove(DIRECT, set_to(5)).objects == set_to(5)
    assert written(plc) == [1, 2, 3, 4, 5] and b.link("route.scada")["counters"]["auth_failures"] >= 5
    entries = b.get("audit?filter=route.scada")["entries"]
    assert {("key-change", "done"), ("authentication", "refused")} <= {(it["subject"], it["state"]) for it in entries}


@pytest.mark.parametrize(("name", "code"), [("sha1-4", 1), ("sha1-10", 2), ("sha256-8", 3), ("sha256-16", 4)])
def test_each_hmac_and_size_works(new_site, keep, name, code):
    site, plc = secured(new_site, keep, hmac=name, challenge_size=4 * code)
    master = keep(sa.SecureMaster(site.nodes[0].host))
    assert master.change_keys(size=16 * code) == sa.OK and (master.code, len(master.status)) == (code, 11 + 4 * code)
    master.prove(DIRECT, set_to(1))
    master.exchange(master.aggressive(DIRECT, set_to(2)))
    assert written(plc) == [1, 2]


def test_tshark_decodes_the_exchange(new_site, keep):
    site, _ = secured(new_site, keep)
    capture, master = keep(Capture(site)), keep(sa.SecureMaster(site.nodes[0].host))
    master.change_keys()
    master.prove(DIRECT, set_to(1))
    master.exchange(fragment := master.aggressive(DIRECT, set_to(2)))
    master.exchange(master.header(master.READ) + master.CLASS_0)
    assert sa.error_code(master.exchange(fragment)) == 1
    # tshark 4.0 knows the functions, and not the objects of group 120.
    decoded = capture.frames("dnp3.al.func", "-T", "fields", "-e", "dnp3.al.seq", "-e", "dnp3.al.func")
    exchanges = [(1, 32, 131), (2, 32, 131), (3, 5, 131, 32, 129), (4, 5, 129), (5, 1, 129), (4, 5, 131)]
    assert decoded == [f"{sequence}\t{function}" for sequence, *functions in exchanges for function in functions]
    assert capture.frames("dnp.hdr.CRC.status == 0 || dnp.data_chunk.CRC.status == 0") == []


def test_aggressive_mode_can_be_refused_and_a_new_update_key_ends_the_session(new_site, keep):
    site, plc = secured(new_site, keep, aggressive=False)
    master = keep(sa.SecureMaster(site.nodes[0].host))
    assert master.change_keys() == sa.OK and master.prove(DIRECT, set_to(1)).objects == set_to(1)
    assert sa.error_code(master.exchange(master.aggressive(DIRECT, set_to(66)))) == 4
    give_key(site, b"n" * 16)
    until(lambda: master.key_status() == sa.NOT_INIT, "the keys to be dropped")
    assert (master.change_keys(), master.change_keys(b"n" * 16)) == (sa.AUTH_FAIL, sa.OK)
    assert written(plc) == [1]


def concentrator(new_site, at=None, **settings):
    site = give_key(new_site(OF_DEVICE))
    site.tables["port.field"] = {"connect": at or f"{site.plc_host}:{DNP3}"}
    usual = {"protocol": "dnp3", "port": "field", "address": 20, "master": 1, "update_key": "group.key"}
    site.tables["device.rtu"] = usual | settings
    site.write()
    return site


def serve(site, keep, **options):
    """Gives the list of devices, which gets one for each connection."""
    listener, devices = keep(socket.create_server((site.plc_host, DNP3))), []
    listener.settimeout(PATIENCE)

    def run():
        with contextlib.suppress(OSError):
            while True:
                devices.append(sa.SecureDevice(listener, **options))
                with contextlib.suppress(Closed, ConnectionError), contextlib.closing(devices[-1]):
                    while True:
                        devices[-1].serve_one()

    threading.Thread(target=run, daemon=True).start()
    return devices


@pytest.mark.parametrize("how", ["challenged", "aggressive"])
def test_the_concentrator_proves_its_controls_and_changes_keys_when_due_and_after_a_takeover(new_site, keep, how):
    site = concentrator(new_site, aggressive=how == "aggressive", key_count=10, select=True, session_key_size=32)
    devices, (a, b) = serve(site, keep), site.start().nodes
    until(lambda: a.link("device.rtu")["up"], "the start-up")
    assert [a.operate("output", value)[0] for value in range(12)] == [200] * 12
    (first,) = devices
    controls = [(function, way) for function, _, way in first.served if function in (SELECT, OPERATE)]
    assert [function for function, _ in controls] == [SELECT, OPERATE] * 12 and first.key_changes == 3
    assert {way for function, way in controls if function == OPERATE} == {how}

    first.control_key = None
    code, answer = a.operate("output", 66)
    assert (code, answer["outcome"]) == (502, "refused") and "authentication has failed" in answer["error"]
    assert a.operate("output", 12)[0] == 200 and first.key_changes == 4
    a.kill()
    until(lambda: b.owns("device.rtu") and b.link("device.rtu")["up"], "the takeover")
    assert b.operate("output", 13)[0] == 200 and devices[-1] is not first and devices[-1].key_changes == 1


@pytest.mark.parametrize(
    ("device", "reason"), [({"update_key": bytes(16)}, "its update key may be another"), ({"code": 1}, "uses HMAC 1")]
)
def test_a_device_with_other_settings_is_polled_and_gets_no_control(new_site, keep, device, reason):
    site = concentrator(new_site)
    devices, (a, _) = serve(site, keep, **device), site.start().nodes
    until(lambda: a.link("device.rtu")["up"], "a poll")
    _, answer = a.operate("output", 1)
    assert answer["outcome"] == "refused" and reason in answer["error"] and not any(it.served for it in devices)


def test_the_concentrator_works_with_an_opendnp3_outstation_that_has_none(new_site, keep):
    site = concentrator(new_site)
    outstation, (a, _) = keep(Dnp3Outstation(carriers.listen(site.plc_host, DNP3))), site.start().nodes
    until(lambda: a.link("device.rtu")["up"], "the start-up")
    assert a.operate("output", 7)[0] == 200 and outstation.commands == [(0, 7)]


def test_a_concentrator_challenges_the_unsolicited_responses_of_another_site(new_site, keep):
    field, plc = secured(new_site, keep, unsolicited=True)
    source = field.nodes[0]
    settings = {"address": 10, "unsolicited": True, "poll": "0s", "challenge_unsolicited": True}
    a, _ = concentrator(new_site, f"{source.host}:{DNP3}", **settings).start().nodes
    until(lambda: a.link("device.rtu")["up"], "the start-up")
    for value in range(3):
        source.set(level=value)
        a.wait_for("level", value=value, quality="good")
    assert a.operate("output", 7)[0] == 200 and written(plc) == [7]
    counters = a.link("device.rtu")["counters"]
    assert counters["unsolicited"] >= 2 and counters["auth_failures"] == 0


def test_a_node_without_the_key_does_not_serve(new_site, keep):
    site = new_site(POINTS, plc={}, scada={"update_key": "group.key"})
    a, b = site.nodes
    write_private(b.secrets / "group.key", sa.KEY.hex().encode("utf-16"))
    write_private(a.secrets / "group.key", sa.KEY.hex().encode()).chmod(0o644)
    site.start()
    until(lambda: b.owns("route.scada"), "the route to move")
    assert keep(sa.SecureMaster(b.host)).change_keys() == sa.OK
    assert any("chmod 600" in alarm["message"] for alarm in b.status()["alarms"] if alarm["name"] == "secrets")
