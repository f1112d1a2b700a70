"""Users, tokens, roles, the lock and the audit log."""

import contextlib
import gzip
import http.client
import json
import socket
import ssl
import stat

import pytest

from rig.dnp3_master import Dnp3Master, setpoint
from rig.network import Network
from rig.site import API, tandem
from rig.wait import PATIENCE, until

POINTS = "name,kind,scada\nlevel,analog,0\ntarget,analog-output,0\n"
PASSWORD, ROLES = "correct horse", ["viewer", "operator", "engineer", "administrator"]
# The least role for each route. Those with a star are refused while the site is locked.
RULES = {
    None: "GET /healthz, GET /readyz, GET openapi.json, POST login",
    "viewer": """GET /metrics, GET status, GET points, GET points/{name}, GET watch, GET attributes/{name}, GET events,
        GET events.csv, GET history, GET actors, GET system, GET tasks/{name}, GET schedules, GET dnp3/forwards,
        GET session, POST logout, POST password""",
    "operator": "POST points, POST commands, POST dnp3/read, POST dnp3/write, POST force*",
    "engineer": """GET trace, GET support, GET files, GET files/{name}, GET site, GET backup, POST lock, POST unlock,
        POST attributes*, POST switchover*, POST run-alone*, POST time*, POST restart*, POST clear-events*,
        POST reset-counters*, POST tasks/{name}*, POST schedules*, POST files/{name}*, DELETE files/{name}*,
        POST site*""",
    "administrator": """GET users, GET tokens, GET audit, POST lock/password, POST users*, POST users/{name}*,
        DELETE users/{name}*, POST tokens*, DELETE tokens/{name}*""",
}


def run(node, *arguments, **options):
    done = node.cli(*arguments, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def refusal(node, *arguments, **options):
    done = node.cli(*arguments, **options)
    assert done.returncode == 1, done.stdout
    return done.stderr


def log_in(node, user, password=PASSWORD, source=None):
    with contextlib.closing(node.connect()) as connection:
        connection.source_address = source and (source, 0)
        connection.request("POST", "/api/v1/login", json.dumps({"user": user, "password": password}))
        response = connection.getresponse()
        return response.status, json.load(response)


def close(site):
    """Gives the site the administrator ann, as whom the test goes on."""
    run(site.nodes[0], "users", "add", "ann", "--role", "administrator", typed=PASSWORD)
    site.token = log_in(site.nodes[0], "ann")[1]["token"]
    return site


def status_of(node, method, path, token):
    with contextlib.closing(node.connect()) as connection:
        body = None if method == "GET" else "not JSON"
        connection.request(method, path.replace("{name}", "x"), body, {"Authorization": token and f"Bearer {token}"})
        return connection.getresponse().status


def test_every_route_with_every_role_and_with_none(new_site):
    a, b = close(new_site(POINTS).with_tls().start()).nodes
    tokens = {role: run(a, "tokens", "add", role, "--role", role) for role in ROLES}
    rules = {}
    for role, routes in RULES.items():
        for method, path in (route.split() for route in routes.split(",")):
            rules[method, (path if path[0] == "/" else f"/api/v1/{path}").rstrip("*")] = role, path.endswith("*")
    served = {(method.upper(), path) for path, methods in b.get("openapi.json")["paths"].items() for method in methods}
    assert served == set(rules), "each route needs a rule here"

    for is_locked in (False, True):
        for (method, path), (least, needs_unlocking) in rules.items():
            for role, token in [(None, None), (None, "tandem_" + "0" * 64), *tokens.items()]:
                if least and not role:
                    expected = 401
                elif least and ROLES.index(role) < ROLES.index(least):
                    expected = 403
                else:
                    expected = 423 if is_locked and needs_unlocking else None
                status = status_of(b, method, path, token)
                assert (status if status in (401, 403, 423) else None) == expected, (method, path, role, status)
        run(a, "lock", "password", typed=f"{PASSWORD}\n" * (1 + is_locked))
    for path in ["/api/v1//users", "/api/v1/%75sers", "/api/v1/users/", "/console/../api/v1/users"]:
        assert status_of(b, "GET", path, None) in (401, 404)
    assert status_of(b, "HEAD", "/api/v1/users", None) == 405


def test_users_are_the_same_on_every_node_and_outlive_any_disk(new_site):
    site = new_site(POINTS, nodes="abw").with_tls().start()
    a, b, w = site.nodes
    assert "must be an administrator" in refusal(a, "users", "add", "bob", "--role", "viewer", typed=PASSWORD)
    assert "8 to 256 characters" in refusal(a, "users", "add", "ann", "--role", "administrator", typed="short")
    close(site)
    run(w, "users", "add", "Bob", "--role", "operator", typed=PASSWORD)
    assert "tandem login" in refusal(b, "status", token=None)
    assert run(b, "login", "bob", typed=PASSWORD, token=None) == "logged in to site test as bob, operator"
    assert stat.S_IMODE((site.folder / "home/tandem/logins.json").stat().st_mode) == 0o600
    run(a, "operate", "target", 5, token=None)
    assert "takes the role engineer" in refusal(a, "switchover", token=None)

    b.kill()
    b.wipe()
    run(a, "users", "role", "bob", "viewer")
    assert "log in again" in refusal(a, "status", token=None), "a change to a user ends their sessions"
    b.start()
    codes = set()

    def is_closed():
        with contextlib.suppress(OSError):
            codes.add(status_of(b, "GET", "/api/v1/users", None))
        return 401 in codes

    until(is_closed, "b to hear of the users")
    assert codes <= {401, 503}
    site.wait_until_ready()
    until(lambda: (b.data / "history/command").exists(), "b to fetch the audit log")
    for node in site.nodes:
        node.kill()
    a.wipe()
    w.wipe()
    site.start()
    assert [user["role"] for user in a.get("users")] == ["administrator", "viewer"]
    assert a.get("audit?topic=command")["entries"][0]["by"].startswith("bob at api 127.")

    run(a, "login", "bob", typed=PASSWORD, token=None)
    run(b, "password", typed=f"{PASSWORD}\nbattery staple\n", token=None)
    code, session = log_in(w, "bob", "battery staple")
    assert (log_in(a, "bob")[0], code) == (401, 200)
    run(b, "logout", token=session["token"])
    assert status_of(a, "GET", "/api/v1/status", session["token"]) == 401
    assert "must be an administrator" in refusal(a, "users", "remove", "ann")

    w.kill()
    w.start(options=["--reset-access"])
    until(lambda: status_of(a, "GET", "/api/v1/users", None) == 200, "the site to be open again")


def test_a_node_that_is_alone_cannot_overrule_what_the_others_know(new_site):
    site = close(new_site(POINTS).start())
    a, b = site.nodes
    run(a, "users", "add", "bob", "--role", "operator", typed=PASSWORD)
    bob = log_in(a, "bob")[1]["token"]
    b.kill()
    run(a, "users", "remove", "bob")
    a.kill()
    until(b.start().status, "b to answer")
    run(b, "password", typed=f"{PASSWORD}\nbattery staple\n", token=bob)
    a.start()
    until(lambda: [user["name"] for user in b.get("users")] == ["ann"], "the removal to stand")

    site.close()
    b.wipe()
    until(b.start().is_ready, "b to run alone")
    assert "has not heard from another" in refusal(b, "users", "add", "eve", "--role", "administrator", typed=PASSWORD)
    assert "has not heard from another" in refusal(b, "lock", "password", typed=PASSWORD)


def test_requests_that_are_under_way_end_with_their_token(new_site, keep):
    (a,) = close(new_site(POINTS, nodes="a").start()).nodes
    bearer = {"Authorization": "Bearer " + run(a, "tokens", "add", "hmi", "--role", "operator")}
    command, watch, body = keep(a.connect()), keep(a.connect()), b'{"name": "target", "value": 1}'
    command.request("POST", "/api/v1/commands", body[:5], bearer | {"Content-Length": str(len(body))})
    watch.request("GET", "/api/v1/watch", headers=bearer)
    changes = watch.getresponse()
    run(a, "tokens", "remove", "hmi")
    command.send(body[5:])
    assert command.getresponse().status == 401
    a.set(level=66)
    with pytest.raises(http.client.IncompleteRead) as cut_short:
        changes.read()
    assert b"66" not in cut_short.value.partial and a.point("target")["value"] is None
    assert "unprotected" in tandem("login", "ann", "--api", "rtu.invalid:8081", input=PASSWORD).stderr


def test_a_node_that_cannot_read_its_users_stays_closed(new_site):
    site = close(new_site(POINTS, nodes="a").start())
    (a,) = site.nodes
    a.stop()
    (a.data / "access").write_bytes((a.data / "access").read_bytes()[:-1])
    a.start()
    until(lambda: "cannot read its users" in a.log, "the alarm")
    assert status_of(a, "GET", "/api/v1/status", None) == 401


def test_wrong_passwords_slow_the_guesser_on_every_node_and_nobody_else(new_site):
    site = close(new_site(POINTS).start())
    (a, b), guesser, another = site.nodes, f"{site.network.subnet}.77", f"{site.network.subnet}.78"
    codes = []
    while codes.count(401) < 5:
        codes.append(log_in(a, "ann", "a guess", guesser)[0])
        assert len(codes) < 50_000
    assert codes[:3] == [401] * 3 and codes.count(429) > 2
    until(lambda: "guessing" in a.alarms(), "the alarm")
    assert [log_in(b, "ann", source=source)[0] for source in (guesser, another)] == [429, 429]
    assert log_in(b, "ann")[0] == 200, "she has logged in from here before"
    assert log_in(b, "nobody", "a guess", another) == (401, log_in(b, "ann", "a guess")[1])
    assert len(a.get(f"audit?filter={guesser}")["entries"]) <= 42


def test_the_lock_bars_changes_on_every_node_and_no_control(new_site, keep):
    site = new_site(POINTS).start()
    (a, b), scada = site.nodes, keep(Dnp3Master(site.hosts)).wait_until_started()
    assert "has no password" in refusal(a, "lock")
    run(a, "lock", "password", typed=PASSWORD)
    assert "tandem unlock" in refusal(b, "force", "level", 1) and b.status()["lock"] == "locked"
    assert scada.operate(0, setpoint(1)) == "SUCCESS" and b.operate("target", 2)[0] == 200
    assert not scada.write_file("note.txt", b"x")
    assert "password is wrong" in refusal(b, "unlock", typed="a guess")
    run(b, "unlock", typed=PASSWORD)
    run(a, "force", "level", 1)
    assert scada.write_file("note.txt", b"x")
    b.kill()
    b.start()
    until(lambda: a.status()["lock"] == "locked", "a start to lock it")
    run(a, "lock", "remove", typed=PASSWORD)
    assert a.status()["lock"] == "no-password"


def test_the_audit_log_says_who_did_what_from_where_and_no_secret_is_anywhere(new_site, keep, tmp_path):
    site = close(new_site(POINTS).with_tls().start(env={"TANDEM_LOG": "trace,zenoh=off,openraft=off,sled=off"}))
    (a, b), scada = site.nodes, keep(Dnp3Master(site.hosts)).wait_until_started()
    token = run(a, "tokens", "add", "hmi", "--role", "operator", "--days", 1)
    assert log_in(a, PASSWORD, "typed in the wrong place")[0] == 401
    assert scada.operate(0, setpoint(1)) == "SUCCESS"
    run(a, "force", "level", 2, token=token)
    refusal(a, "switchover", token=token)
    run(a, "switchover")
    site.points += "flow,analog,1\n"
    assert site.apply().returncode == 0
    run(a, "support", tmp_path / "support.tar.gz")
    run(a, "backup", tmp_path / "backup")
    expected = {
        ("user", "done", "api"),
        ("login", "done", "ann at api"),
        ("login", "refused", "api"),
        ("token", "done", "ann at api"),
        ("target", "accepted", "route.scada"),
        ("force", "done", "token hmi at api"),
        ("request", "refused", "token hmi at api"),
        ("switchover", "done", "ann at api"),
        ("apply", "done", "ann at api"),
    }
    a.stop()
    entries = [entry for entry in json.loads(run(b, "audit", "--json")) if entry["by"]]
    assert {(it["subject"], it["state"], it["by"].rsplit(" ", 1)[0]) for it in entries} == expected
    assert all(it["by"].rsplit(" ", 1)[1].startswith("127.") for it in entries)
    assert "only in the audit log" in refusal(b, "history", "access")

    key = (a.secrets / "node.pem").read_text().split("PRIVATE KEY-----")[1].split()[1]
    files = [path.read_bytes() for node in site.nodes for path in node.data.rglob("*") if path.is_file()]
    shared = [gzip.decompress((tmp_path / "support.tar.gz").read_bytes()), (tmp_path / "backup").read_bytes()]
    shared += [a.log.encode(), b.log.encode(), b.fetch("/api/v1/audit"), b.fetch("/api/v1/site"), b.fetch("/metrics")]
    assert not any(secret.encode() in text for secret in (PASSWORD, token, site.token, key) for text in files + shared)
    assert not any(b"$argon2" in text for text in shared) and b"$argon2id" in (b.data / "access").read_bytes()
    assert stat.S_IMODE((b.data / "access").stat().st_mode) == 0o600


@pytest.mark.parametrize("setting", ["tls", "insecure"])
def test_an_api_on_the_network_is_closed_to_other_hosts_unless_the_site_says_otherwise(new_site, keep, setting):
    site = new_site(POINTS, nodes="a", network=keep(Network()))
    (a,) = site.nodes
    a.api_host, a.api = a.host, f"{a.host}:{API}"
    site.settings, site.tables["node.a"]["api"] = {}, a.api
    problem = tandem("check", site.write()).stdout
    assert f"`tandem certs {site.folder}`" in problem and "tandem users add" in problem
    site.settings = {setting: True}
    site.write()
    site.start()

    def from_afar(headers=None):
        trust = ssl.create_default_context(cafile=site.secrets / "authority.pem") if site.has_tls else None
        with contextlib.closing(http.client.HTTPConnection(a.host, API)) as connection:
            connection.sock = socket.create_connection((a.host, API), PATIENCE)
            connection.sock = trust.wrap_socket(connection.sock, server_hostname=a.host) if trust else connection.sock
            connection.request("GET", "/api/v1/points", headers=headers or {})
            return connection.getresponse().status

    assert (from_afar(), from_afar({"Host": "rebound.example"})) == (401 if site.has_tls else 200, 403)
    if site.has_tls:
        assert "--authority" in tandem("status", "--api", a.api).stderr
    else:
        a.api = f"http://{a.api}"
    bearer = {"Authorization": f"Bearer {close(site).token}"}
    assert [from_afar(headers) for headers in ({}, bearer, bearer | {"Origin": "https://page.example"})] == [
        401,
        200,
        403,
    ]
