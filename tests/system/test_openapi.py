"""The OpenAPI description, against what a node really says."""

import contextlib
import json
from urllib.parse import urlencode

import jsonschema
import openapi_spec_validator

from rig import carriers, station
from rig.dnp3_outstation import Dnp3Outstation
from rig.site import DNP3
from rig.wait import until


def closed(schema):
    """The same schema, but a field that it does not name is an error."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    is_object = "properties" in schema and "$ref" not in schema
    return ({"additionalProperties": False} if is_object else {}) | {key: closed(item) for key, item in schema.items()}


def test_every_operation_takes_and_gives_what_is_described(new_site, keep):
    site = new_site(station.POINTS, nodes="abw", plc={}, cluster={"time_source": "api"})
    site.tables["port.peer"] = {"connect": f"{site.plc_host}:{DNP3}"}
    site.tables["device.peer"] = {"protocol": "dnp3", "port": "peer", "address": 20, "master": 1}
    site.add_task("level", "PROGRAM main VAR n : INT; END_VAR END_PROGRAM")
    keep(Dnp3Outstation(carriers.listen(site.plc_host, DNP3))).set("Binary", 0, True)
    plc = station.start(site, keep)

    a, b, w = site.nodes
    description = a.get("openapi.json")
    openapi_spec_validator.validate(description)
    untried = {(method, path) for path, methods in description["paths"].items() for method in methods}

    def check(instance, content):
        schema = closed({"allOf": [content["schema"]], "components": description["components"]})
        jsonschema.Draft202012Validator(schema).validate(instance)

    def call(path, body=None, status=200, lines=0, method=None, **query):
        method = method or ("get" if body is None else "post")
        path = path if path.startswith("/") else f"/api/v1/{path}"
        operation = description["paths"][path][method]
        assert set(query) <= {parameter["name"] for parameter in operation["parameters"]}
        if body is not None:
            check(body, operation["requestBody"]["content"]["application/json"])
        with contextlib.closing(a.connect()) as connection:
            url = f"{path.replace('{name}', 'level')}?{urlencode(query)}"
            connection.request(method.upper(), url, None if body is None else json.dumps(body))
            response = connection.getresponse()
            assert response.status == status, response.read()
            media = response.headers.get_content_type()
            content = operation["responses"]["200" if status == 200 else "default"]["content"][media]
            for _ in range(lines):
                plc.set("holding", 0, plc.cells["holding"][0] + 1)
                check(json.loads(response.readline()), content)
            answer = json.load(response) if media == "application/json" else None
        if answer is not None:
            check(answer, content)
        if status == 200:
            untried.discard((method, path))
        return answer

    call("points", [{"name": "breaker", "value": True, "time": "2020-01-01T00:00:00Z"}])
    call("commands", {"name": "limit", "value": 3})
    call("commands", {"name": "level", "value": 3}, status=400)
    call("switchover", {"to": "b", "duties": ["device.plc"]})
    call("switchover", {"resume": "b"})
    call("commands", {"name": "run", "value": True, "pulse": {"time": "1ms", "count": 1}})
    call("attributes", {"name": "level", "set": {"low1": 50, "inhibit": False, "period": None}})
    call("force", {"name": "level", "value": 1})
    assert call("attributes/{name}")["source"] and call("points", flag="forced")["points"][0]["alerts"]
    call("force", {"name": "level", "release": True})
    call("files/{name}", method="post")
    assert call("files")
    call("files/{name}")
    call("files/{name}", method="delete")
    call("dnp3/read", {"device": "peer", "points": {"breaker": "g1v2:0"}})
    call("dnp3/write", {"device": "peer", "points": {"breaker": "g12v1:0"}})
    call("dnp3/forwards")
    call("tasks/{name}", {"action": "force", "variable": "n", "value": "1"})
    assert call("tasks/{name}", filter="n", offset=0, limit=1)["variables"]
    assert call("schedules", method="post") == call("schedules")
    call("restart", {"target": "route.grid"})
    call("clear-events", {"route": "route.grid"})
    call("reset-counters", {})
    call("site", {"source": call("site", previous="false")["source"], "dry_run": True})
    assert call("points", filter="l", quality="good", offset=1, limit=1)["points"][0]["name"] == "limit"
    assert call("events", point="level", limit=5)["events"] and call("history", topic="command")["entries"]
    call("watch", lines=2, filter="level")
    call("trace", lines=5, port="field")
    for path in [
        "/healthz",
        "/readyz",
        "/metrics",
        "openapi.json",
        "status",
        "points/{name}",
        "events.csv",
        "actors",
        "system",
        "support",
        "backup",
    ]:
        call(path)
    call("time", {"time": "2030-01-01T00:00:00Z"})
    b.kill()
    w.kill()
    until(lambda: "no-majority" in a.alarms(), "a to be cut off")
    call("run-alone", {"others_are_off": True})
    ann = {"name": "ann", "role": "administrator", "password": "correct horse"}
    call("users", ann)
    site.token = call("login", {"user": "ann", "password": ann["password"]})["token"]
    call("users", ann | {"name": "level"})
    call("users/{name}", {"role": "viewer"})
    call("tokens", {"name": "level", "role": "viewer", "days": 1})
    assert call("users") and call("tokens") and call("session")["name"] and call("audit", topic="access")["entries"]
    call("users/{name}", method="delete")
    call("tokens/{name}", method="delete")
    call("lock/password", {"new": "battery staple"})
    call("unlock", {"password": "battery staple"})
    call("lock", method="post")
    call("password", {"old": ann["password"], "new": "battery staple"})
    site.token = call("login", {"user": "ann", "password": "battery staple"})["token"]
    call("logout", method="post")
    assert untried == set()
