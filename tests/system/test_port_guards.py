"""TLS, allow-lists, read-only routes and limits, on the protocols' ports."""

import contextlib
import fcntl
import resource
import socket
import struct
from concurrent.futures import ThreadPoolExecutor

import c104
import opendnp3 as dnp3
import pytest
from pymodbus.client import ModbusTcpClient

from rig import carriers, certificates
from rig.certificates import Relay, context
from rig.dnp3_master import Dnp3Master, setpoint
from rig.dnp3_outstation import Dnp3Outstation
from rig.iec104_master import Iec104Master
from rig.iec104_peers import Client, Station
from rig.plc import Plc
from rig.site import API, BUS, DNP3, IEC104, MODBUS
from rig.wait import PATIENCE, until
from rig.wire import Dnp3Wire, Iec104Wire, dnp3_frame

POINTS = "name,kind,scada,grid,hmi\nlevel,analog,0,1,input:0\ntarget,analog-output,0,2,holding:0\nlitres,counter,0,,\n"
HMI, READ = 11503, bytes.fromhex("0001 0000 0006 01 04 0000 0001")
PORTS = {"dnp": DNP3, "iec": IEC104, "hmi": HMI}


def three_routes(new_site, ports=None, routes=None, nodes="a"):
    site = new_site(POINTS, nodes=nodes)
    site.tables["port.hmi"] = {"listen": {node.name: f"{node.host}:{HMI}" for node in site.nodes}}
    site.tables["route.hmi"] = {"protocol": "modbus", "port": "hmi", "unit": 1}
    for port, route in zip(PORTS, ["scada", "grid", "hmi"], strict=True):
        site.tables[f"port.{port}"] |= ports or {}
        site.tables[f"route.{route}"] |= routes or {}
    site.write()
    return site


def denials(node, port):
    return " ".join(entry["detail"] for entry in node.get(f"audit?topic=denial&filter=port.{port}")["entries"])


def c104_tls(site, certificate):
    tls = c104.TransportSecurity(validate=True, only_known=False)
    tls.set_certificate(cert=str(certificate), key=str(certificate))
    tls.set_ca_certificate(cert=str(site.secrets / "authority.pem"))
    return tls


def modbus(keep, host, port=HMI, source=None):
    client = keep(ModbusTcpClient(host, port=port, timeout=PATIENCE, retries=0, source_address=source and (source, 0)))
    until(client.connect, "the Modbus port to open")
    return client


def test_masters_with_tls_are_served_with_a_good_certificate_and_refused_with_a_bad_one(new_site, keep):
    site = three_routes(new_site, {"tls": True, "tls_peers": ["SCADA"]}).certify()
    (a,) = site.certify("--peer", "scada", "--peer", "laptop").start().nodes
    good, authority = site.secrets / "peers/scada.pem", site.secrets / "authority.pem"
    a.set(level=7)
    bad = certificates.bad_ones(site, "scada") | {"not in `tls_peers`": site.secrets / "peers/laptop.pem"}
    for words, certificate in bad.items():
        scada = keep(Dnp3Master([carriers.connect_tls(a.host, DNP3, certificate, authority)]))
        for port, request in [(HMI, READ), (IEC104, bytes.fromhex("6804 0700 0000"))]:
            caller = socket.create_connection((a.host, port), PATIENCE)
            with contextlib.suppress(OSError), context(certificate).wrap_socket(caller) as secured:
                secured.sendall(request)
                assert secured.recv(99) == b""
        until(lambda: all(words in denials(a, port) for port in PORTS), f"every port to say: {words}")
        scada.close()
        assert scada.reports == []
    for port, number in PORTS.items():
        keep(socket.create_connection((a.host, number))).sendall(READ)
        with (
            contextlib.suppress(OSError),
            context(None).wrap_socket(socket.create_connection((a.host, number))) as bare,
        ):
            assert bare.recv(99) == b""
        until(lambda: "not TLS" in denials(a, port) and "no certificate" in denials(a, port), "the other refusals")
    assert not any(link["counters"]["frames_in"] for link in a.status()["links"].values())

    scada = keep(Dnp3Master([carriers.connect_tls(a.host, DNP3, good, authority)])).wait_until_started()
    assert scada.read_all()["Analog", 0].value == 7 and scada.operate(0, setpoint(1)) == "SUCCESS"
    # c104's own TLS client gets through no handshake with any server.
    for port in (IEC104, HMI):
        keep(Relay((site.plc_host, port), (a.host, port), context(good, authority)))
    grid = keep(Client(site.plc_host))
    assert grid.interrogate()[1].value == 7 and grid.command(2, 50, c104.ShortCmd(2.0)) == [7, 10]
    hmi = modbus(keep, site.plc_host)
    assert hmi.read_input_registers(0).registers == [7] and not hmi.write_register(0, 3).isError()
    assert [entry["value"] for entry in a.history("command")] == [1, 2, 3]


@pytest.mark.parametrize("words", [None, "has expired", "not in `tls_peers`"])
def test_devices_with_tls_are_polled_only_if_they_are_the_right_ones(new_site, keep, words):
    points = "name,kind,device,address\none,analog,plc,holding:0\ntwo,analog,rtu,0\nthree,analog,ied,1\n"
    site = new_site(points, nodes="a", plc={})
    tls, host = {"tls": True, "tls_peers": "device"}, site.plc_host
    site.tables["port.field"] = {"connect": f"{host}:{HMI}"} | tls
    site.tables["port.rtu"], site.tables["port.ied"] = ({"connect": f"{host}:{port}"} | tls for port in (DNP3, IEC104))
    site.tables["device.rtu"] = {"protocol": "dnp3", "port": "rtu", "address": 20, "master": 1}
    site.tables["device.ied"] = {"protocol": "iec104", "port": "ied", "address": 1}
    site.write()
    peers, authority = (
        site.certify().certify("--peer", "device", "--peer", "other").secrets / "peers",
        site.secrets / "authority.pem",
    )
    shown = (certificates.bad_ones(site, "device") | {None: peers / "device.pem"}).get(words, peers / "other.pem")
    keep(Plc(host)).set("holding", 0, 7)
    keep(Relay((host, HMI), (host, MODBUS), context(shown, authority, is_server=True)))
    keep(Dnp3Outstation(carriers.listen_tls(host, DNP3, shown, authority))).set("Analog", 0, 7)
    station = keep(Station(host, tls=c104_tls(site, shown)))
    station.add(1, 13, c104.ShortInfo(7.0))
    station.start()
    (a,) = site.start().nodes
    for point, device in [("one", "plc"), ("two", "rtu"), ("three", "ied")]:
        if words:
            until(lambda: words in (a.link(f"device.{device}")["reason"] or ""), f"{device} to be refused")
            assert a.point(point)["value"] is None
        else:
            a.wait_for(point, value=7, quality="good")


def test_a_port_can_have_a_utilitys_own_certificates_and_waits_for_them(new_site, keep):
    files = {"tls_certificate": "rtu.pem", "tls_authority": "utility.pem"}
    site = three_routes(new_site, {"tls": True, "tls_peers": "*"} | files)
    (a,) = site.start().nodes
    until(lambda: "cannot read" in (a.link("route.scada")["reason"] or "") and "secrets" in a.alarms(), "the complaint")
    own = certificates.make(a.secrets / "rtu.pem", "rtu", has_rsa_key=True)
    master = certificates.make(site.folder / "master.pem", "master", has_rsa_key=True, can_sign=False)
    certificates.write_private(a.secrets / "utility.pem", master.read_bytes().split(b"-----BEGIN RSA")[0])
    scada = keep(Dnp3Master([carriers.connect_tls(a.host, DNP3, master, own)])).wait_until_started()
    assert scada.operate(0, setpoint(1)) == "SUCCESS"
    with (
        pytest.raises(OSError),
        context(certificates.make(site.folder / "other.pem", "other", authority=master)).wrap_socket(
            socket.create_connection((a.host, HMI), PATIENCE)
        ) as forged,
    ):
        forged.recv(99)
    until(lambda: "not trusted" in denials(a, "hmi"), "a listed peer to be no authority")
    site.tables["port.hmi"]["tls_certificate"] = "missing.pem"
    assert "missing.pem" in site.apply().stderr


def test_only_listed_addresses_get_in(new_site, keep):
    site = three_routes(new_site)
    (a,), subnet = site.nodes, site.network.subnet
    for port in PORTS:
        site.tables[f"port.{port}"]["allow"] = [f"{subnet}.64/30", "192.0.2.1"]
    site.tables["port.dnp"]["transport"] = "both"
    site.write()
    site.start().nodes[0].set(level=7)
    assert modbus(keep, a.host, source=f"{subnet}.67").read_input_registers(0).registers == [7]
    for port, number in PORTS.items():
        assert keep(Iec104Wire(a.host, f"{subnet}.68", number)).rest() == []
        until(lambda: "not in the port's `allow` list" in denials(a, port), "the note")
    stranger, listed = (keep(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
    for each, place in [(stranger, 68), (listed, 64)]:
        each.bind((f"{subnet}.{place}", 0))
        each.settimeout(PATIENCE)
        each.sendto(dnp3_frame(Dnp3Wire.REQUEST_STATUS, 10, 1), (a.host, DNP3))
    assert listed.recv(99)[3] & 0x0F == 11 and a.link("route.scada")["counters"]["frames_in"] == 1
    assert a.link("route.scada")["counters"]["turned_away"] == 2


def test_a_read_only_route_changes_nothing(new_site, keep):
    site = three_routes(new_site, routes={"read_only": True}).start()
    (a,) = site.nodes
    a.set(level=7, litres=9)
    scada, grid = keep(Dnp3Master(site.hosts)).wait_until_started(), keep(Iec104Master(site.hosts)).wait_until_started()
    hmi, counters = modbus(keep, a.host), dnp3.Header.AllObjects(20, 0)
    assert [scada.operate(0, setpoint(1), select) for select in (False, True)] == ["NOT_AUTHORIZED"] * 2
    assert not grid.operate(2, 1.0) and hmi.write_register(0, 1).exception_code == 1
    assert not scada.perform("FREEZE_CLEAR", counters) and scada.perform("IMMED_FREEZE", counters)
    assert not scada.write_file("note.txt", b"x")
    assert (a.point("target")["value"], a.point("litres")["value"], a.get("files")) == (None, 9, [])
    assert scada.read_all()["Analog", 0].value == 7 and hmi.read_input_registers(0).registers == [7]
    until(lambda: len({entry["by"].split()[0] for entry in a.get("audit?topic=denial")["entries"]}) == 3, "the notes")


def test_a_peer_that_asks_too_often_is_refused_and_no_other(new_site, keep):
    site = three_routes(new_site, {"request_rate": 1}).start()
    (a,), noisy = site.nodes, f"{site.network.subnet}.77"
    a.set(level=7)
    writes = [modbus(keep, a.host, source=noisy).write_register(0, value) for value in range(10)]
    taken = [value for value, reply in enumerate(writes) if not reply.isError()]
    assert 0 in taken and {reply.exception_code for reply in writes if reply.isError()} == {6}
    assert modbus(keep, a.host).read_input_registers(0).registers == [7]
    grid, scada = keep(Iec104Wire(a.host, noisy)), keep(Dnp3Wire(a.host))
    grid.socket.sendall(bytes.fromhex("6804 4300 0000") * 10)
    assert grid.rest() == []
    for _ in range(10):
        scada.request(scada.READ, scada.CLASS_0)
    until(lambda: all("request_rate" in denials(a, port) for port in PORTS), "the notes")
    assert scada.fragment().function == 129 and a.link("route.scada")["counters"]["frames_in"] < 10
    assert [entry["value"] for entry in a.history("command")] == taken, "none is carried out later"


def test_silent_callers_take_no_masters_place_and_a_greedy_one_must_share(new_site, keep):
    site = three_routes(new_site)
    site.tables["route.hmi"]["connections"] = site.tables["route.grid"]["connections"] = 2
    site.write()
    (a,), greedy, stranger = site.start().nodes, f"{site.network.subnet}.77", f"{site.network.subnet}.78"
    a.set(level=7)
    first, second = (modbus(keep, a.host, source=greedy) for _ in range(2))
    for _ in range(2):
        assert [client.read_input_registers(0).registers for client in (first, second)] == [[7], [7]]
        for port in [HMI, IEC104] * 40:
            keep(Iec104Wire(a.host, stranger, port))
    assert keep(Iec104Wire(a.host)).start()
    assert modbus(keep, a.host).read_input_registers(0).registers == second.read_input_registers(0).registers == [7]
    until(lambda: "has all its `connections`" in denials(a, "hmi"), "the first to give way")


def memory(node):
    with open(f"/proc/{node.process.pid}/status") as status:
        return next(int(line.split()[1]) << 10 for line in status if line.startswith("VmHWM"))


@pytest.mark.parametrize("has_tls", [False, True])
def test_masters_are_served_amid_a_thousand_idle_slow_and_oversized_callers_on_every_port(new_site, keep, has_tls):
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    site = three_routes(new_site, {"tls": True, "tls_peers": "scada"} if has_tls else {}, nodes="ab")
    site.tables["cluster"]["failover"] = "1s"
    site.write()
    a, b = (site.with_tls().certify("--peer", "scada") if has_tls else site).start().nodes
    a.set(level=7)
    host = site.plc_host if has_tls else a.host
    for port in PORTS.values() if has_tls else []:
        keep(Relay((host, port), (a.host, port), context(site.secrets / "peers/scada.pem")))
    early, before = keep(Dnp3Master([host])).wait_until_started(), memory(a)
    upload = b"POST /api/v1/points HTTP/1.1\r\nHost: localhost\r\nContent-Length: 8000000\r\n\r\n"
    # Nothing, the beginning of a request, and one that is far too large.
    slow = {DNP3: b"\x05\x64\xff", IEC104: b"\x68\xfd", HMI: b"\0\1\0\0\0\xfd", API: upload, BUS: b"\xff\xff"}
    hello = b"\x16\x03\x01\x3f\xff\x01\x00\xff\xff"

    def flood(port):
        for count in range(1000):
            # Some peers can use no file handle above 1023.
            with socket.socket() as low:
                caller = keep(socket.socket(fileno=fcntl.fcntl(low, fcntl.F_DUPFD_CLOEXEC, 1024)))
            caller.bind((f"{site.network.subnet}.{200 + count % 4}", 0))
            beginning = hello if has_tls else slow[port]
            with contextlib.suppress(BrokenPipeError, ConnectionResetError, BlockingIOError):
                caller.connect((a.host, port))
                caller.send(
                    [b"", beginning, beginning + struct.pack("<H", count) * 200_000][count % 3], socket.MSG_DONTWAIT
                )

    with ThreadPoolExecutor(len(slow)) as pool:
        floods = [pool.submit(flood, port) for port in slow]
        while not all(each.done() for each in floods):
            assert early.read_all()["Analog", 0].value == 7
    assert [each.exception() for each in floods] == [None] * len(slow)
    # These two try only once, so they cannot outwait the flood.
    assert not modbus(keep, host).write_register(0, 3).isError() and a.operate("target", 4)[0] == 200
    b.wait_for("target", value=4)
    early.close()
    scada, grid = keep(Dnp3Master([host])).wait_until_started(), keep(Iec104Master([host])).wait_until_started()
    assert scada.operate(0, setpoint(1)) == "SUCCESS" and grid.operate(2, 2.0)
    print(f"the most memory has gone from {before >> 20} MiB to {memory(a) >> 20} MiB")
    assert memory(a) < before + (150 << 20) and a.owns("route.scada") and len(early.first_indications) == 1
