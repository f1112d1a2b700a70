"""Reports by e-mail."""

import socket
import threading

import pytest

from rig import certificates
from rig.mail import SMTP, MailServer
from rig.wait import PATIENCE, until

pytestmark = pytest.mark.light

POINTS = "name,kind\nalarm,binary\nshift,analog\nlevel,analog\n"
FILES = {
    "alarm.txt": "SUBJECT: Alarm at <--DATA level,1,1,%d -->\nIt is <--BTEXT alarm,on,off --> at 20 °C.\n.\nEnd\n",
    "shift.txt": "SUBJECT: Shift\nNothing to report.\n",
}


def with_mail(site, **route):
    site.files |= FILES
    site.tables["port.smtp"] = {"connect": f"{site.plc_host}:{SMTP}"}
    site.tables["route.mail"] = {"protocol": "smtp", "port": "smtp", "from": "rtu@example.org", "retry": "50ms"} | route
    for name, to in {"alarm": ["nobody@example.org", "duty@example.org"], "shift": "office@example.org"}.items():
        site.tables[f"route.mail.report.{name}"] = {"trigger": name, "equals": 1, "to": to, "template": f"{name}.txt"}
    site.write()
    return site


def subjects_once_settled(node, server):
    """Reports go in order, so all that were due have gone when one more has."""
    count = server.subjects().count("Shift")
    node.post([{"name": "shift", "value": value} for value in (0, 1)])
    until(lambda: server.subjects().count("Shift") > count, "the shift report")
    return [subject for subject in server.subjects() if subject != "Shift"]


def test_a_report_goes_with_starttls_and_a_login_to_a_server_that_is_trusted(new_site, keep):
    site = with_mail(new_site(POINTS, nodes="a"), user="rtu", password="mail.txt", authority="mail.pem")
    (node,) = site.nodes
    authority, stranger = (certificates.make(site.folder / f"{name}.key", name) for name in ("authority", "stranger"))
    own = certificates.make(site.folder / "server.pem", "mail", authority=authority, host=site.plc_host)
    server = keep(MailServer(site.plc_host, certificates.context(own, is_server=True), ("rtu", "pass word")))

    def trigger(trusted, password):
        reads = node.log.count("has been read anew")
        certificates.write_private(node.secrets / "mail.pem", trusted.read_bytes())
        certificates.write_private(node.secrets / "mail.txt", password)
        until(lambda: node.log.count("has been read anew") > reads, "the secrets") if node.process else site.start()
        node.post([{"name": "alarm", "value": value} for value in (False, True)])

    trigger(stranger, b"wrong\r\n")
    until(lambda: "given up" in node.log, "the report to be given up")
    assert "certificate" in node.link("route.mail")["reason"]
    trigger(authority, b"wrong\r\n")
    until(lambda: "535" in node.link("route.mail")["reason"], "the login to be refused")
    node.set(level=1830)
    trigger(authority, b"pass word\r\n")
    ((recipients, message),) = until(lambda: server.mail, "the report")
    assert (recipients, message["From"], message["Subject"]) == (
        ["duty@example.org"],
        "rtu@example.org",
        "Alarm at 1830",
    )
    assert message.get_content().splitlines() == ["It is on at 20 °C.", ".", "End"]
    assert "does not go to nobody@example.org" in node.log and "pass word" not in node.log


def test_a_server_without_starttls_gets_nothing(new_site, keep):
    site = with_mail(new_site(POINTS, nodes="a"))
    server, (node,) = keep(MailServer(site.plc_host)), site.start().nodes
    node.set(alarm=True)
    until(lambda: "given up" in node.log, "the report to be given up")
    assert "STARTTLS" in node.link("route.mail")["reason"] and server.mail == []


def test_a_report_is_sent_once_for_each_time_that_its_trigger_comes_whoever_dies(new_site, keep):
    site = with_mail(new_site(POINTS), encryption="none", retry="1h")
    first = site.start().owner("route.mail")
    second = site.other(first)
    # The first owner finds no server, and dies with the report in hand.
    first.set(level=1, alarm=True)
    until(lambda: "cannot connect" in first.link("route.mail")["reason"], "a try that fails")
    server = keep(MailServer(site.plc_host))
    first.kill()
    until(lambda: server.mail, "the next owner to send it")
    first.start()
    site.wait_until_ready()
    second.set(alarm=True)
    assert subjects_once_settled(second, server) == ["Alarm at 1"]

    # The second dies before it hears that the server has the text.
    server.answers.clear()
    second.post([{"name": "level", "value": 2}, {"name": "alarm", "value": False}, {"name": "alarm", "value": True}])
    until(lambda: "Alarm at 2" in server.subjects(), "the second report")
    second.kill()
    server.answers.set()
    until(lambda: first.owns("route.mail"), "the takeover")
    assert subjects_once_settled(first, server) == ["Alarm at 1", "Alarm at 2"]

    first.set(level=3)
    until(lambda: first.waiting("mail") == 0, "the triggers to be worked off")
    first.stop()
    site.start()
    until(lambda: "Alarm at 3" in server.subjects(), "the report of what stands at a start")


def test_a_report_is_tried_three_times_unless_it_is_refused_for_good(new_site, keep):
    site = with_mail(new_site(POINTS, nodes="a"), encryption="none")
    server, (node,) = keep(MailServer(site.plc_host)), site.start().nodes
    for level, refusals in enumerate([["451 later"] * 2, ["451 later"] * 3, ["554 never"]]):
        server.refusals = refusals
        node.post([{"name": "level", "value": level}, *({"name": "alarm", "value": it} for it in (False, True))])
        assert subjects_once_settled(node, server) == ["Alarm at 0"]


def test_a_server_that_talks_without_end_is_left(new_site, keep):
    site = with_mail(new_site(POINTS, nodes="a"), encryption="none", retry="1h")
    listener, (node,) = keep(socket.create_server((site.plc_host, SMTP))), site.start().nodes
    listener.settimeout(PATIENCE)
    node.set(alarm=True)
    connection = keep(listener.accept()[0])
    threading.Thread(target=connection.send, args=(b"220 " + b"x" * 300_000,)).start()
    until(lambda: "says too much" in node.link("route.mail")["reason"], "the node to hang up")
