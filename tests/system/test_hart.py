"""The HART master, on a loop with several devices."""

import io
import json

import hart_protocol
import pytest
from hart_protocol import tools, universal

from rig.hart import DEVICE_TYPE, MANUFACTURER, Loop, Transmitter
from rig.line import Line
from rig.site import tandem
from rig.wait import until

pytestmark = pytest.mark.light

POINTS = """name,kind,device,address,type
pressure,analog,inlet,pv,12
temperature,analog,inlet,sv,
third,analog,inlet,tv,
current,analog,inlet,current,
percent,analog,inlet,percent,
span,analog,inlet,upper-range,
failed,binary,inlet,malfunction,
serial,analog,inlet,device-id,
flow,analog,outlet,pv,
"""


class Bytes(io.BytesIO):
    @property
    def in_waiting(self):
        return len(self.getvalue()) - self.tell()


def decoded(reply):
    return next(hart_protocol.Unpacker(Bytes(reply)))


def address_of(device):
    return tools.calculate_long_address(MANUFACTURER, DEVICE_TYPE, device.number.to_bytes(3, "big"))


def first_of_each(loop):
    """By command, the first request in a long frame, and what hart-protocol makes of its reply."""
    return {command: (request, decoded(reply)) for command, request, reply in loop.exchanges[::-1] if command}


def test_devices_on_one_loop_are_found_and_polled_with_their_status_as_quality(new_site, keep, tmp_path):
    line, site = keep(Line(tmp_path)), new_site(POINTS)
    inlet, outlet = Transmitter(1, 0x123456, "PT-100"), Transmitter(2, 7, "FT-101")
    loop, outlet.variables = Loop(line, inlet, outlet), [(19, 3.25), (32, 8.0)]
    site.tables["port.loop"] = {"serial": {name: line.plug(name) for name in "ab"}, "baud": 9600, "format": "8O1"}
    common = {"protocol": "hart", "port": "loop", "poll": "50ms"}
    site.tables |= {"device.inlet": common | {"address": 1}, "device.outlet": common | {"tag": "ft-101"}}
    site.write()
    node = site.start().other(site.owner("device.inlet"))
    values = {"pressure": 50, "temperature": 21.5, "current": 12, "percent": 50, "span": 100, "serial": 0x123456}
    for name, value in (values | {"failed": False, "flow": 3.25}).items():
        node.wait_for(name, value=value, quality="good")
    node.wait_for("third", flags=["no-data", "invalid"])

    exchanges = first_of_each(loop)
    assert exchanges[11][0] == universal.read_unique_identifier_associated_with_tag(tools.pack_ascii("FT-101  "))
    assert exchanges[2][0] == universal.read_loop_current_and_percent(address_of(inlet))
    assert exchanges[15][0] == universal.read_output_information(address_of(inlet))
    polls = {request: reply for command, request, reply in loop.exchanges[::-1] if command == 3}
    assert universal.read_dynamic_variables_and_loop_current(address_of(outlet)) in polls
    reply = decoded(polls[universal.read_dynamic_variables_and_loop_current(address_of(inlet))])
    assert (reply.analog_signal, reply.primary_variable, reply.secondary_variable) == (12, 50, 21.5)
    assert (exchanges[11][1].device_id, exchanges[15][1].upper_range_value) == (7, 100)

    events = node.get("events")["events"]
    inlet.codes = [32, 0x88]
    until(lambda: not inlet.codes, "a busy reply and a garbled one")
    site.other(node).kill()
    until(lambda: len(line.sent(node.name)) > 12, "the next owner to poll")
    assert node.get("events")["events"] == events

    inlet.status = 0x80
    node.wait_for("pressure", flags=["remote-offline"])
    node.wait_for("failed", value=True, quality="good")
    inlet.status, inlet.variables = 0, [(7, 0.5)]
    node.wait_for("pressure", value=50, flags=["invalid"])
    inlet.is_silent, outlet.variables = True, [(19, 4.5)]
    node.wait_for("current", flags=["comm-lost"])
    node.wait_for("flow", value=4.5, quality="good")
    loop.devices = Transmitter(1, 99, "PT-100"), outlet
    node.wait_for("serial", value=99, quality="good")


def test_a_loop_is_scanned_and_a_device_commissioned_with_the_requests_of_hart_protocol(keep, tmp_path):
    line, device = keep(Line(tmp_path)), Transmitter(2, 0x123456, "PT-100")
    loop, port, address = Loop(line, device), line.plug("master"), address_of(device)
    (found,) = json.loads(tandem("hart", "scan", port, "--last", 2, "--json").stdout)["devices"]
    expected = {"address": 2, "device_id": 0x123456, "tag": "PT-100", "message": "HELLO", "date": [2026, 1, 31]}
    assert expected.items() <= found.items() and found["limits"] == {"units": 12, "lower": -10, "upper": 250}

    # hart-protocol packs only the last eight characters of a text, and leaves @ for the others.
    descriptor, message = "@" * 8 + "OUTLET 2", "@" * 24 + "SEE 4711"
    changes = ["--new-address", 5, "--new-tag", "pt-200", "--descriptor", descriptor, "--message", message]
    done = tandem("hart", "set", port, "--address", 2, *changes)
    assert '"PT-200"' in done.stdout and device.address == 5, done.stderr
    exchanges = first_of_each(loop)
    assert {command: request for command, (request, _) in exchanges.items()} == {
        3: universal.read_dynamic_variables_and_loop_current(address),
        6: universal.write_polling_address(address, 5),
        12: universal.read_message(address),
        13: universal.read_tag_descriptor_date(address),
        14: universal.read_primary_variable_information(address),
        15: universal.read_output_information(address),
        16: universal.read_final_assembly_number(address),
        17: universal.write_message(address, message),
        18: universal.write_tag_descriptor_date(address, "PT-200", descriptor, (31, 1, 126)),
    }
    assert (exchanges[13][1].device_tag_name, exchanges[14][1].upper_limit) == (tools.pack_ascii("PT-100  "), 250)

    refused = tandem("hart", "send", port, "--tag", "PT-200", 130, "01")
    assert refused.returncode == 1 and "not implemented" in refused.stderr
