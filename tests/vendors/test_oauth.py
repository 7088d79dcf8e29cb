"""Client credentials: one token for all replicas, renewed when it must be, and never shown."""

import asyncio
import logging
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import pytest

from app.adapters.linked import CallFailed
from app.domain.adapters import OAuth
from app.service.access.tokens import SharedTokens
from app.store import state
from tests.providers.builders import only, vendor
from tests.support.catalogue import SearchedCatalogue
from tests.support.made_up import Orbit
from tests.support.peers import eventually
from tests.support.service import at, request_body
from tests.support.stapi_provider import StapiProvider
from tests.support.vendors.stand_in import CLIENT_SECRET, TokenServer
from tests.vendors.builders import connect, order


@pytest.fixture
def tokens(keep):
    return keep(TokenServer())


def token(service, tokens, later_s=0, **oauth):
    """The token that a replica would use so many seconds from now."""
    then = replace(service, real_now=lambda: service.real_now() + timedelta(seconds=later_s))
    return asyncio.run(SharedTokens(then, OAuth(**tokens.oauth(**oauth))).current(30))


def test_each_style_sends_the_credentials_audience_and_scope(desk, keep):
    for style in ("basic", "form", "json"):
        tokens = keep(TokenServer(style, "https://api.example.org"))
        asked = {"style": style, "audience": tokens.audience, "scope": "read write"}
        assert token(desk.service, tokens, **asked) == tokens.issued[0]
        assert tokens.asked[0]["scope"] == "read write"
        assert ("client_secret" in tokens.asked[0]) == (style != "basic")


def test_a_token_is_renewed_before_it_expires_and_serves_on_if_that_fails(desk, tokens):
    first = token(desk.service, tokens)
    assert token(desk.service, tokens, 3_400) == first
    tokens.before = lambda call: 503
    assert (token(desk.service, tokens, 3_545), len(tokens.calls)) == (first, 2)
    with pytest.raises(CallFailed, match="could not sign in: answered 503"):
        token(desk.service, tokens, 3_601)
    tokens.before = lambda call: None
    assert token(desk.service, tokens, 3_545) == tokens.issued[1]


def test_two_replicas_at_once_make_one_exchange(serve, database_url, tokens):
    replicas = [serve(database_url).service for _ in range(2)]
    for exchanges, later_s in enumerate((0, 4_000), 1):
        answer = threading.Event()
        tokens.before = lambda call, answer=answer: not answer.wait(30)
        with ThreadPoolExecutor(8) as pool:
            asked = [pool.submit(token, each, tokens, later_s) for each in replicas * 4]
            eventually(lambda n=exchanges: len(tokens.calls) >= n)
            answer.set()
        assert {each.result() for each in asked} == {tokens.issued[-1]}
        assert len(tokens.calls) == exchanges


def test_a_change_of_credentials_drops_the_token(desk, iceye):
    connect(desk, iceye)
    for secret in (CLIENT_SECRET, "a-new-secret", CLIENT_SECRET):
        iceye.tokens.secret = secret
        desk.patch("/planners/vendor", {"adapter": {"oauth": {"client_secret": secret}}})
        desk.patch("/planners/vendor", {"capacity": 9})
        assert desk.post("/planners/vendor/test")["delivered"]
    assert len(iceye.tokens.issued) == 3
    with desk.service.database.read() as db:
        kept = str(db.execute(state.documents.select()).all())
    assert [each in kept for each in iceye.tokens.issued] == [False, False, True]


def test_an_api_that_refuses_every_token_does_not_use_up_the_exchanges(desk, iceye):
    connect(desk, iceye)
    iceye.before = lambda call: 401
    assert {desk.post("/planners/vendor/test")["error"] for _ in range(5)} == {"answered 401"}
    assert len(iceye.tokens.issued) == 2


def test_wrong_credentials_place_nothing_and_no_secret_is_shown(desk, iceye, caplog):
    caplog.set_level(logging.DEBUG)
    made = connect(desk, iceye)
    iceye.tokens.secret = "another"
    errors = {desk.post("/planners/vendor/test")["error"] for _ in range(3)}
    assert errors == {"could not sign in: answered 401 (invalid_client)"}
    assert len(iceye.tokens.calls) == 1
    request = order(desk, 61)
    assert only(desk, request)["reason"] == f"the order was not placed: {errors.pop()}"

    iceye.tokens.secret = CLIENT_SECRET
    iceye.routes["POST", iceye.orders_path] = lambda call: (
        400,
        {"detail": f"{call.headers['authorization']} {CLIENT_SECRET}"},
    )
    desk.post(f"/requests/{request}/cancel")
    echoed = only(desk, order(desk, 65))["reason"]
    assert echoed == "the provider answered 400: Bearer [hidden] [hidden]"
    bad = desk.patch("/planners/vendor", {"adapter": {"token": "t"}}, 422)
    shown = [bad, made.get("/planners"), *map(desk.get, ("/planners", "/audit", "/assignments"))]
    for secret in (CLIENT_SECRET, *iceye.tokens.issued):
        assert secret not in f"{shown} {caplog.text} {desk.service.planners()[made.id].body}"


def test_a_stapi_provider_is_searched_and_ordered_from_with_a_token(desk, tokens, keep):
    provider, refused = keep(StapiProvider()), []
    provider.windows = lambda search: [{"datetime": f"{at(5)}/{at(6)}"}]

    def guard(call):
        if call.path.endswith("/orders") and not refused:
            refused.append(tokens.expire())
        return None if tokens.knows(call.headers) else 401

    provider.before = guard
    vendor(desk, provider.adapter(oauth=tokens.oauth(), search=True))
    assert only(desk, order(desk, hours=24))["order_id"] == "order-1"
    assert (len(provider.orders), len(tokens.issued), bool(provider.searched)) == (1, 2, True)


def test_every_call_to_a_catalogue_carries_the_token(desk, tokens, peer):
    peers = []
    catalogue = SearchedCatalogue(lambda behave: peers.append(peer(behave)) or peers[0])
    sensors = [{"type": "optical", "gsd_m": 10, "swath_km": 290}]
    satellite = {"kind": "satellite", "name": "one", "elements": Orbit().omm(), "sensors": sensors}
    adapter = {"kind": "systematic", "url": catalogue.url, "oauth": tokens.oauth()}
    desk.planner("free", adapter=adapter, assets=[satellite])
    assert desk.post("/planners/free/test")["delivered"]
    wanted = {"archive": True, "constraints": {"max_gsd_m": 10}}
    past = request_body(**wanted) | {"window": {"start": at(-240), "end": at(240)}}
    desk.post("/feasibility", past)
    desk.post("/requests", past)
    desk.post("/iterations")
    eventually(lambda: any(b'"fields"' in call.body for call in peers[0].received))
    assert len(catalogue.searches) >= 3
    assert all(tokens.knows(call.headers) for call in peers[0].received)
