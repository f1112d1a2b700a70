"""The blocks that talk to other boxes, from running programs."""

import opendnp3 as dnp3
import pytest
from pymodbus.constants import ExcCodes

from rig import carriers
from rig.dnp3_outstation import Dnp3Outstation
from rig.hart import MANUFACTURER, Loop, Transmitter
from rig.line import Line
from rig.network import SWITCH, Network
from rig.plc import Plc
from rig.site import DNP3, MODBUS
from rig.wait import until

POINTS = "name,kind\nlevel,analog\ndoor,binary\n"


def program(variables, body, points=""):
    return f"PROGRAM main VAR_EXTERNAL {points} END_VAR VAR {variables} END_VAR {body} END_PROGRAM"


def write(node, **values):
    """In order. In a name, `__` stands for a dot."""
    for name, value in values.items():
        order = {"action": "write", "variable": name.replace("__", "."), "value": str(value)}
        status, answer = node.request("POST", "/api/v1/tasks/main", order)
        assert status == 200, answer


def shows(node, **expected):
    expected = {name.replace("__", "."): str(value) for name, value in expected.items()}
    seen = {}

    def is_so():
        seen.update({name: value for name, value in node.variables().items() if name in expected})
        return seen == expected

    try:
        until(is_so, expected)
    except AssertionError as error:
        raise AssertionError(f"{error}, and saw {seen}") from None


def ask(node, status, **pins):
    """Gives the block `b` an edge of `go`, and waits until it is `done` with this status."""
    write(node, go="FALSE", **{f"b__{name}": value for name, value in pins.items()})
    shows(node, done="FALSE")
    write(node, go="TRUE")
    shows(node, done="TRUE", b__STATUS=status)


def modbus_program(block):
    variables = f"b : {block}; data : ARRAY[0..124] OF WORD; go, done : BOOL;"
    return program(variables, "b(REQUEST := go, MB_DATA := data); done := b.SUCCESS OR b.UNSUCCES;")


@pytest.mark.light
@pytest.mark.parametrize("carrier", ["tcp", "serial"])
def test_a_modbus_request_succeeds_is_refused_or_times_out(new_site, keep, tmp_path, carrier):
    site = new_site(POINTS, nodes="a", plc={"timeout": "5s"})
    if carrier == "tcp":
        plc, block = keep(Plc(site.plc_host)), "MB_IP_MASTER"
        there, elsewhere = {"IP": f"'{site.plc_host}'", "PORT": MODBUS}, 14
    else:
        line = keep(Line(tmp_path))
        site.tables["port.serial2"], site.tables["device.plc"]["port"] = {"serial": line.plug("a")}, "serial2"
        plc, block, there, elsewhere = keep(Plc(line.plug("unit"), "serial")), "MB_SERIAL_MASTER", {"PORT": 2}, 7
    (node,) = site.add_task("main", modbus_program(block)).start().nodes
    plc.set("input", 4, 0x0205, 77)
    ask(node, 0, **there, DEV_ADDR=1, FN_CODE=4, REG_ADDR=30005, NUMREGS=2, TIMEOUT=10_000)
    shows(node, **{"data[0]": 0x0205, "data[1]": 77}, b__SUCCESS="TRUE", b__MESSAGE="'SUCCESS'")
    for function, register, count in [(16, 400011, 2), (6, 40002, 1), (5, 9, 1), (15, 1, 10)]:
        ask(node, 0, FN_CODE=function, REG_ADDR=register, NUMREGS=count)
    states = (1, 0, 1, 0, 0, 0, 0, 0, 0, 1)
    assert plc.writes == [("holding", 10, 0x0205, 77), ("holding", 1, 0x0205), ("coil", 8, 1), ("coil", 0, *states)]
    ask(node, 0, FN_CODE=1, REG_ADDR=2, NUMREGS=9)
    shows(node, **{"data[0]": 0x0102})

    ask(node, 4, DEV_ADDR=2)
    ask(node, elsewhere, DEV_ADDR=1, PORT=3)
    plc.quirk = lambda *_: ExcCodes.ILLEGAL_ADDRESS
    ask(node, 25, **there)
    plc.quirk = lambda *_: 1.0
    ask(node, 12, TIMEOUT=100, FN_CODE=3, REG_ADDR=40001)
    shows(node, **{"data[0]": 0x0102}, b__UNSUCCES="TRUE", b__VAL_RESP=6, b__EXC_RESP=1, b__REQ_SENT=8)


@pytest.mark.light
def test_a_request_in_flight_at_a_takeover_fails_and_is_not_sent_again(new_site, keep):
    site = new_site(POINTS, plc={"timeout": "30s"}).add_task("main", modbus_program("MB_IP_MASTER"))
    plc, owner = keep(Plc(site.plc_host)), site.start().owner("task.main")
    plc.quirk = lambda *_: 30.0
    pins = {"IP": f"'{site.plc_host}'", "PORT": MODBUS, "DEV_ADDR": 1, "FN_CODE": 6, "REG_ADDR": 40001, "NUMREGS": 1}
    write(owner, **{f"b__{name}": value for name, value in pins.items()}, b__TIMEOUT=60_000, go="TRUE")
    until(lambda: plc.writes, "the write")
    shows(owner, b__STATUS=-1)
    owner.kill()
    plc.quirk, survivor = lambda *_: None, site.owner("task.main")
    shows(survivor, b__STATUS=12, b__UNSUCCES="TRUE")
    ask(survivor, 0, REG_ADDR=40002)
    assert plc.writes == [("holding", 0, 0), ("holding", 1, 0)]


def with_outstation(new_site, keep, points, text, **settings):
    site = new_site(points)
    site.tables["port.field"] = {"connect": f"{site.plc_host}:{DNP3}"}
    site.tables["device.rtu"] = {"protocol": "dnp3", "port": "field", "address": 20, "master": 1} | settings
    rtu = keep(Dnp3Outstation(carriers.listen(site.plc_host, DNP3)))
    rtu.update([("Analog", 1, 2.5), ("Binary", 3, True)])
    return site.add_task("main", text).start(), rtu


@pytest.mark.light
def test_peer_lists_are_read_and_written_and_outlast_a_takeover(new_site, keep):
    variables = """add : DNP3Peer_AddObjToRDList; put : DNP3Peer_AddObjToWRList; clear : DNP3Peer_ClearRDList;
        r : DNP3Peer_ExecuteRDList; w : DNP3Peer_ExecuteWRList; go, done, clears, blips, was_on : BOOL;
        b : Pins;"""
    body = """IF %S13 THEN
            add(1, PEER_AnalogIn_Float, level.OBJ_ID, 'in'); add(3, PEER_BinaryInputStatus, door.OBJ_ID, 'in');
            add(9, PEER_AnalogIn_32, level.OBJ_ID, 'far'); put(2, PEER_AnalogOut_Float_DirOp, level.OBJ_ID, 'out');
            put(1, PEER_BinaryOutput_CROB_DirOp, door.OBJ_ID, 'out');
            put(1, PEER_BinaryOutput_CROB_DirOp, door.OBJ_ID, 'out');
        END_IF;
        IF blips THEN level.VALUE := SEL(go AND NOT was_on, 0.0, 7.0); END_IF;
        clear(EN := clears, QNAME_L := 'in');
        r(go AND b.list <> 'out', b.address, b.list, 10000); w(go AND b.list = 'out', b.address, b.list, 10000);
        was_on := go; done := r.CNF OR w.CNF; b.STATUS := SEL(w.CNF, r.STATUS, w.STATUS);"""
    pins = "TYPE Pins : STRUCT list : STRING; address, STATUS : DINT; END_STRUCT END_TYPE "
    text = pins + program(variables, body, "level : T_SPx70_REAL; door : T_SPx70_BOOL;")
    site, rtu = with_outstation(new_site, keep, POINTS, text, timeout="2s")
    owner = site.owner("task.main")
    ask(owner, 253, list="'out'", address=20)
    owner.kill()
    node = site.owner("task.main")
    ask(node, 0, list="'in'")
    assert [node.point(name)["value"] for name in ("level", "door")] == [2.5, True]
    ask(node, 0, list="'out'")
    assert rtu.commands == [(2, 2.5), (1, (3, 1, 0, 0))]
    write(node, go="FALSE", blips="TRUE")
    ask(node, 0)
    assert rtu.commands[2] == (2, 7), "the value of the one scan that asked"
    rtu.status = dnp3.CommandStatus.HARDWARE_ERROR
    ask(node, 66)
    ask(node, 52, list="'far'")
    ask(node, 6, address=21)
    rtu.close()
    ask(node, 8, list="'in'", address=20)
    assert node.point("level")["quality"] == "good"
    write(node, clears="TRUE")
    ask(node, 12)


@pytest.mark.light
def test_a_program_has_the_outstations_polled(new_site, keep):
    text = program("b : DNP3Master_Poll; go, done : BOOL;", "b(REQ := go, CNF => done);")
    points = "name,kind,device,address\nlevel,analog,rtu,1\n"
    site, rtu = with_outstation(new_site, keep, points, text, poll="1h", unsolicited=False)
    node = site.nodes[0]
    until(lambda: node.point("level")["quality"] == "good", "the first poll")
    rtu.set("Analog", 1, 40, mode=dnp3.EventMode.Suppress)
    ask(node, 0)
    node.wait_for("level", value=40)


@pytest.mark.light
def test_a_raw_port_carries_text_and_bytes_and_must_be_opened_again_after_a_takeover(new_site, keep, tmp_path):
    variables = """open : COM_Open; stray : COM_Open; text : COM_Write; bytes : COM_WriteBinary; bad : COM_WriteBinary;
        line : COM_Read; hex : COM_ReadBinary; close : COM_Close; got, rest : STRING; step : INT := 1;"""
    body = """CASE step OF
        1: open('Serial 1'); stray('Serial 2'); step := 2;
        2: text(open.COMID, 'ID$00?$Rxx', 5); bytes(open.COMID, '32f45D', 6); bad(open.COMID, '3G', 2); step := 3;
        3: line(open.COMID, 0, 10); got := CONCAT(got, line.STR); IF RIGHT(got, 1) = '$L' THEN step := 4; END_IF;
        4: hex(open.COMID, 4, -1); rest := CONCAT(rest, hex.STR);
        5: close(open.COMID); step := 2;
        END_CASE;"""
    line, site = keep(Line(tmp_path)), new_site(POINTS)
    site.tables["port.serial1"] = {"serial": {name: line.plug(name) for name in "ab"}}
    owner = site.add_task("main", program(variables, body), ports="serial1").start().owner("task.main")
    sent = lambda node: b"".join(burst.data for burst in line.sent(node.name))
    until(lambda: sent(owner) == b"ID\0?\r\x32\xf4\x5d", "the request")
    shows(owner, got="''", stray__COMID=0, text__STATUS="TRUE", bad__STATUS="FALSE")
    line.say(b"OK\n\x00\xab\x10")
    shows(owner, step=4, rest="'00AB10'", got="'OK\n'")
    owner.kill()
    node = site.owner("task.main")
    write(node, step=2)
    shows(node, text__STATUS="FALSE")
    write(node, step=1)
    until(lambda: sent(node) == sent(owner), "the request from the other node")
    write(node, step=5)
    shows(node, close__STATUS="TRUE", text__STATUS="FALSE")
    line.unplug(node.name)
    until(lambda: "port.serial1" in (node.status()["tasks"]["task.main"]["fault"] or ""), "the fault")


@pytest.mark.light
def test_hart_devices_are_scanned_and_commanded_by_their_channels(new_site, keep, tmp_path):
    variables = "card : HART_6602Control; scan, none : HART_DeviceScan; b : HART_Command; go, done : BOOL;"
    body = "card(TRUE, 0); scan(TRUE, 2); none(TRUE, 3); b(ENABLE := go, HARTCHAN := 2); done := b.STATUS <> 9;"
    line, site, device = keep(Line(tmp_path)), new_site(POINTS, nodes="a"), Transmitter(0, 0x123456, "PT-100")
    Loop(line, device)
    site.tables["port.loop"] = {"serial": line.plug("a"), "baud": 9600, "format": "8O1"}
    site.tables["device.hart2"] = {"protocol": "hart", "port": "loop", "poll": "1h", "retries": 5}
    device.variables.append((250, float("nan")))
    (node,) = site.add_task("main", program(variables, body)).start().nodes
    shows(node, scan__STATUS=0, scan__PV=50.0, scan__SV=21.5, scan__TV=0.0, scan__PV_PERC=50.0, none__STATUS=22)
    shows(node, scan__DEVICEID=0x123456, scan__MANUF_ID=MANUFACTURER, card__CH1ACT="FALSE", card__CH2ACT="TRUE")
    ask(node, 0, COMMAND=6, CMD_LEN=1, **{"CMD_DATA[0]": 7})
    shows(node, b__READY="TRUE", b__RESP_LEN=3, **{"b.RESPONSE[2]": 7})
    assert device.address == 7
    ask(node, 64, COMMAND=200)
    device.status, device.variables = 0x80, [(12, 0.0)]
    shows(node, scan__STATUS=31, scan__PV=50.0)
    device.is_silent = True
    ask(node, -1)
    shows(node, scan__STATUS=-1, b__READY="FALSE")


@pytest.mark.light
def test_what_a_program_writes_is_in_the_file_area_of_every_node(new_site):
    variables = "open : F_WOPEN; put : F_Write_STRING; close : F_CLOSE;"
    body = "IF %S13 THEN open('/user/note.txt'); put(open.FILE_ID, 'hello'); close(open.FILE_ID); END_IF;"
    site = new_site(POINTS).add_task("main", program(variables, body)).start()
    for node in site.nodes:
        until(lambda node=node: node.cli("files", "get", "note.txt").stdout == "hello\0", "the file")


def test_only_the_hosts_of_the_site_are_pinged(new_site, keep):
    text = program("b : IP_Ping; go, done : BOOL;", "b(ENABLE := go); done := b.STATUS <> 1 AND b.STATUS <> -1;")
    site = new_site(POINTS, nodes="a", network=keep(Network()))
    (node,) = site.add_task("main", text, ping=[SWITCH, "192.0.2.99"]).start().nodes
    ask(node, 0, DEST_STR=f"'{SWITCH}'", DATA_LEN=1999, TTL=1, TIMEOUT=10_000)
    ask(node, 2040, DEST_STR="'192.0.2.99'", TIMEOUT=100)
    ask(node, 2001, DEST_STR="'127.0.0.1'")
