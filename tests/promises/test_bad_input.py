"""Bad input never gives a 500: neither when it comes, nor later, from having been stored."""

import json
import random
from collections import Counter
from contextlib import closing
from dataclasses import replace
from types import SimpleNamespace

import pytest
import requests
import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

from tests.promises.sample_calls import (
    ROUTES,
    document,
    full_corridor,
    full_planner,
    full_request,
    full_series,
    full_trigger,
    furnish,
    operation,
    other_planners,
    parameters,
    sample,
    shared_service,
)
from tests.support.mail import MailServer
from tests.support.scale import DATABASES, LONG
from tests.support.service import at

SEED = 2027
EXAMPLES = 40 if LONG else 3
SERVED = [route for route in ROUTES if route.split()[1].startswith(("/v1", "/stapi", "/metrics"))]
WITH_BODY = [route for route in SERVED if "requestBody" in operation(route)]
# Their bodies pass through the same models as another route's.
SECOND_WAYS = {"POST /v1/feasibility", "POST /v1/reports", "PATCH /v1/planners/{id}"}
SECOND_WAYS |= {route for route in WITH_BODY if "/stapi" in route or "/assets/" in route}
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]

# As JSON text, since some of these no encoder would write. No field may take the first kind.
NEVER_VALID = ["NaN", r'"a\u0000b"', r'"a\ud800b"', "[" * 955 + "]" * 955]
EXTREME = ["9" * 400, '"9999-12-31T23:59:59-23:59"']
RARER = [
    *["Infinity", "-1e999", "1e308", "-1e308", "5e-324", "0.9999999999999999", "-0.0", "-1"],
    *[str(2**31), str(2**63), "9" * 5000, '"NaN"', '"sNaN"', '"1e999999999"', '"1e-999999999"'],
    *['"0001-01-01T00:00:00+23:59"', '"9999-12-31"', '"2199-12-31T23:59:59Z"', '"1957-01-01"'],
    *['"1957-01-01T00:00:00Z"', '"2016-12-31T23:59:60Z"', '""', '" "', '"' + "😀" * 200 + '"'],
    *["null", "true", "[]", "{}", "[[]]", "[null]", r'{"\ud800": 1}', r'{"type": "\ud800"}'],
    *['{"a":' * 20 + "1" + "}" * 20, "[" * 100_000, '"http://[/"', '"http://xn--/%"'],
]
NAMES = ["a\x00\ud800", "a\x00", "a\ud800", "", "a/~" * 2000]
IN_A_URL = ["NaN", "a\x00b", "a\ud800b", "[" * 955, "9" * 400, "9999-12-31T23:59:59-23:59"]
RARER_IN_A_URL = [
    *["", " ", "-1", "1e999", str(2**63), "9" * 18, "9" * 5000, "9999-12-31", "0001-01-01"],
    *[
        "%",
        "'",
        "..",
        "a/b",
        "a\nb",
        "٣",
        "😀" * 200,
        ",",
        ":",
        "idna",
        "0001-01-01T00:00:00+23:59",
    ],
]


def nothing_resolves(host):
    raise OSError("no such host")


@pytest.fixture(scope="module", params=DATABASES[::-1] if LONG else ["postgres"])
def world(request):
    """No URL that it is given can be called, and its mail stays on loopback."""
    with (
        closing(MailServer()) as smtp,
        shared_service(request, resolve=nothing_resolves, horizon_h=3, **smtp.settings) as operator,
    ):
        [side] = furnish(operator, ("alice", "north", "http://peer.invalid/hook"))
        operator.post("/planners", full_planner(side) | {"name": "standing"})
        answers = Counter()
        yield SimpleNamespace(operator=operator, side=side, answers=answers, database=request.param)
        for kind in sorted({kind for kind, _ in answers}):
            counts = {code: n for (each, code), n in sorted(answers.items()) if each == kind}
            listed = ", ".join(f"{n:,} × {code}" for code, n in counts.items())
            total = f"{sum(counts.values()):,} {kind} inputs"
            print(f"\nproof: bad input, {request.param}: {total}, answered {listed}")


@pytest.fixture(scope="module")
def schema():
    return schemathesis.openapi.from_dict(document())


def still_works(world):
    """Whatever was taken can be planned and read back. It is then put out of the way."""
    operator = world.operator
    fresh = operator.post("/requests", full_request(world.side) | {"target_type": None})["id"]
    for request in operator.all("/requests", status="reserved"):
        operator.post(f"/requests/{request['id']}/confirm")
    assert operator.post("/iterations")["status"] == "completed"
    for path in ("/capabilities", "/requests/export", "/assignments", "/audit", "/ledger"):
        assert operator.raw("GET", path).status_code == 200, path
    operator.get(f"/requests/{fresh}/probability")
    for planner in operator.all("/planners", status="active,paused"):
        if planner["name"] not in ("north", "standing"):
            operator.call("DELETE", f"/planners/{planner['id']}")
    for trigger in operator.all("/triggers"):
        operator.post(f"/triggers/{trigger['id']}/test")
        operator.call("DELETE", f"/triggers/{trigger['id']}")
    for path in ("/channels", "/alerts", "/results", "/stac/search"):
        operator.get(path)
    waiting = {each["id"] for each in operator.all("/requests", status="reserved,queued,sent")}
    operator.post("/requests/cancel", {"ids": list(waiting - {world.side.request})})


def judge(world, call, never_valid=False):
    """What is wrong with the answer to a call, if anything."""
    answer = call.send(world.operator.http, world.operator.key)
    code = answer.status_code
    world.answers["aimed", code] += 1
    if code >= 500:
        return [f"answered {code}"]
    if code == 422 and "/stapi" in call.route:
        return [] if answer.json()["detail"] else ["answered with no detail"]
    if code >= 400:
        problem = answer.headers["content-type"] == "application/problem+json"
        return [] if problem and answer.json()["errors"] else ["answered with no problem"]
    refused = call.route == "POST /v1/reports" and any(
        item["code"] >= 400 for item in answer.json()["items"]
    )
    return ["was taken"] if never_valid and not refused else []


def chosen(world, always, rarer, place):
    """Postgres, which is the stricter, gets the most. What is drawn differs from place to place."""
    draw = random.Random(f"{SEED} {world.database} {place}")
    if LONG:
        return always + (rarer if world.database == "postgres" else draw.sample(rarer, 2))
    if world.database == "sqlite":
        return [draw.choice(always + rarer)]
    return always if place[0] not in SECOND_WAYS else [draw.choice(always)]


def places(node, trail=()):
    yield trail
    if isinstance(node, dict | list):
        for step in node if isinstance(node, dict) else range(len(node)):
            yield from places(node[step], (*trail, step))


def written_with(node, trail, text):
    """The document as JSON, with this text at the end of the trail."""

    def marked(node, trail):
        if not trail:
            return "HERE"
        copy = node.copy()
        copy[trail[0]] = marked(node[trail[0]], trail[1:]) if trail[1:] else "HERE"
        return copy

    return json.dumps(marked(node, trail)).replace('"HERE"', text).encode()


def full_sample(world, route):
    call = sample(route, world.operator, world.side)
    if route == "PATCH /v1/planners/{id}":
        made = world.operator.post("/planners", full_planner(world.side))
        call.path, call.body = {"id": made["id"]}, full_planner(world.side) | {"retired": False}
    if "{product_id}" in route:
        # A generated patch may have replaced the sensor that is this product.
        world.operator.planner(full_planner(world.side)["name"], sensor=world.side.sensor)
    return call


def field_names(schema):
    if "$ref" in schema:
        return field_names(document()["components"]["schemas"][schema["$ref"].split("/")[-1]])
    inner = [*schema.get("properties", {}).values(), *schema.get("anyOf", [])]
    inner += [*schema.get("oneOf", []), *filter(None, [schema.get("items")])]
    return set(schema.get("properties", {})).union(*map(field_names, inner))


def other_bodies(world, route):
    if route in ("POST /v1/requests", "POST /v1/feasibility"):
        return [full_series(world.side), full_corridor(world.side)]
    if route == "POST /v1/triggers":
        return [full_trigger(world.side, "firms")]
    return other_planners(world.side) if route == "POST /v1/planners" else []


def spoil(world, call, body, trail):
    """What is wrong with the answers to bad values, and bad names, at one place in a body."""
    for text in chosen(world, NEVER_VALID + EXTREME, RARER, (call.route, trail)):
        if call.route == "POST /v1/planners":
            body = body | {"name": full_planner(world.side)["name"]}
        if call.route == "POST /v1/triggers":
            body = body | {"name": full_trigger(world.side)["name"]}
        bad = replace(call, body=written_with(body, trail, text))
        yield from ((trail, text[:40], each) for each in judge(world, bad, text in NEVER_VALID))
    if trail and isinstance(trail[-1], str):
        for name in chosen(world, NAMES[:1], NAMES[1:], (call.route, trail)):
            bad = replace(call, body=written_with(body, (*trail[:-1], name), "0.5"))
            unstorable = "\x00" in name or "\ud800" in name
            yield from ((trail, name[:40], each) for each in judge(world, bad, unstorable))


@pytest.mark.parametrize("route", WITH_BODY)
def test_bad_values_in_every_field_of_a_body(world, route):
    call, wrong, named = full_sample(world, route), [], set()
    for body in [call.body, *other_bodies(world, route)]:
        assert replace(call, body=body).send(world.operator.http, world.operator.key).is_success
        trails = [trail for trail in places(body) if not named or set(trail) - named]
        wrong += [each for trail in trails for each in spoil(world, call, body, trail)]
        named |= {trail[-1] for trail in trails if trail}
    [content] = operation(route)["requestBody"]["content"].values()
    # An order's parameters are a request's own fields.
    assert field_names(content["schema"]) <= named or "/stapi" in route
    for data in (b"", b"{", b"\xff\xfe\x00", b'{"a": "\xed\xa0\x80"}', b"\x00" * 99, b"PK\x03\x04"):
        wrong += [(data, each) for each in judge(world, replace(call, body=data))]
    assert wrong == []
    still_works(world)


def test_bad_values_in_every_path_and_query(world):
    wrong = []
    for route in SERVED:
        call = sample(route, world.operator, world.side)
        for place in ("path", "query"):
            for name in parameters(route, place):
                for text in chosen(world, IN_A_URL, RARER_IN_A_URL, (route, name)):
                    bad = replace(call, **{place: getattr(call, place) | {name: text}})
                    found = judge(world, bad, "\x00" in text)
                    wrong += [(route, name, text[:40], each) for each in found]
        for name in ("a\x00b", "a\ud800b"):
            found = judge(world, replace(call, query={name: 1}), never_valid=True)
            wrong += [(route, name, each) for each in found]
    assert wrong == []
    still_works(world)


def test_bad_headers(world):
    call = sample("POST /v1/requests", world.operator, world.side)
    expected = {"Authorization": 401, "Idempotency-Key": 400, "X-Request-Id": 201}
    for name, code in (expected | {"Content-Type": 201, "Accept": 201}).items():
        for value in (b"Bearer \xff\xfe", b"Bearer " + b"9" * 20_000):
            answer = call.send(world.operator.http, world.operator.key, {name: value})
            assert answer.status_code == code, name
            world.answers["aimed", code] += 1


def made_real(case, valid, data):
    """Put real ids and valid fields into a generated call, so that it gets past 404 and 422."""
    if data.draw(st.integers(0, 3)) < 3:
        case.path_parameters = valid.path
    if isinstance(case.body, dict) and isinstance(valid.body, dict) and data.draw(st.booleans()):
        kept = (
            data.draw(st.sets(st.sampled_from(sorted(case.body)), max_size=2)) if case.body else ()
        )
        case.body = valid.body | {name: case.body[name] for name in kept}
    if case.path == "/v1/clock" and isinstance(case.body, dict):
        now = case.body.get("now")
        if isinstance(now, str) and now.startswith(("2026", "2027")):
            case.body = case.body | {"now": at(0.6)}  # Any other year is refused.


@pytest.mark.parametrize("route", SERVED)
@pytest.mark.parametrize("world", DATABASES[::-1] if LONG else ["postgres"], indirect=True)
def test_generated_calls_are_answered_as_the_document_says(world, schema, route):
    method, path = route.split()
    described, operator, codes = schema[path][method], world.operator, []
    valid = full_sample(world, route)
    modes = list(GenerationMode) if valid.body or parameters(route, "query") else []
    cases = st.one_of([described.as_strategy(mode) for mode in modes or [GenerationMode.POSITIVE]])
    # A patch is free-form in the document, so its fields come from the body that creates the thing.
    creation = {
        "PATCH /v1/requests/{id}": "/v1/requests",
        "PATCH /v1/planners/{id}": "/v1/planners",
    }

    def send(case):
        case.headers = {"Authorization": f"Bearer {operator.key}"}
        answer = case.call(operator.url, session, timeout=150)
        world.answers["generated", answer.status_code] += 1
        # The HTTP parser turns away a request whose head is over 64 KiB, in its own words.
        if len(answer.request.url) < 2**16 - 500 or answer.status_code != 400:
            case.validate_response(answer, checks=CHECKS)
        codes.append(answer.status_code)

    @seed(f"{SEED} {world.database} {route}")
    @settings(
        max_examples=EXAMPLES,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    @given(cases, st.data())
    def fuzz(case, data):
        if route in creation and data.draw(st.booleans()):
            case.body = data.draw(schema[creation[route]]["POST"].as_strategy()).body
        made_real(case, valid, data)
        send(case)

    with requests.Session() as session:
        session.trust_env = False
        body = json.dumps(valid.body).encode() if path.endswith("/import") else valid.body
        send(described.Case(path_parameters=valid.path, **({"body": body} if body else {})))
        assert codes[0] < 300
        fuzz()
    if method != "GET" and (LONG or path in ("/v1/requests", "/v1/planners")):
        still_works(world)
