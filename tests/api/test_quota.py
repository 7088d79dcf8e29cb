"""The limit on an account's open requests holds wherever requests are made."""

from concurrent.futures import ThreadPoolExecutor

from app.service.requests import parts
from tests.support.service import at, request_body
from tests.support.work import area, box, series

UNFINISHED = "reserved,queued,sent,accepted"
HOURLY = {"iteration_minutes": 360, "horizon_h": 12}


def open_count(user):
    return len(user.all("/requests", status=UNFINISHED))


def test_series_that_start_past_the_horizon_are_counted_from_the_start(serve, database_url):
    operator = serve(database_url, max_open_requests=50, **HOURLY)
    user = operator.user()
    answers = [user.raw("POST", "/requests", series(60, from_h=13)) for _ in range(10)]
    # Each is itself and 13 occurrences.
    assert [each.status_code for each in answers] == [201] * 3 + [429] * 7
    assert "has 42 open requests" in answers[-1].json()["detail"]
    user.post("/requests/import", [series(60, from_h=13)], 429)
    user.post("/requests/import", [request_body(hours=100)] * 9, 429)
    user.post("/requests/import", [request_body(hours=100)] * 8)

    operator.move(24)
    assert open_count(user) == 50
    assert [each["warnings"] for each in operator.all("/iterations")] == [[]] * 4
    user.post(f"/requests/{answers[0].json()['id']}/cancel")
    user.post("/requests", series(60, from_h=40), 201)


def test_reserved_and_paused_series_are_counted_too(serve, sqlite_url):
    user = serve(sqlite_url, max_open_requests=28, **HOURLY).user()
    paused = series(60)
    paused["repeat"]["paused"] = True
    held = [
        user.post("/requests", each)["id"] for each in (series(60, reserve_until=at(5)), paused)
    ]
    user.post("/requests", request_body(), 429)
    user.post(f"/requests/{held[0]}/confirm")
    user.patch(f"/requests/{held[1]}", {"repeat": {"paused": False}})
    assert open_count(user) == 28


def test_an_update_that_would_pass_the_quota_is_refused_and_changes_nothing(serve, database_url):
    user = serve(database_url, max_open_requests=60, **HOURLY).user()
    point = user.submit()
    small, later = (user.post("/requests", b)["id"] for b in (area(0.25), series(60, from_h=13)))
    before = user.all("/requests")
    for key, patch in [
        (small, {"tile_km": 3}),
        (small, {"geometry": box(0, 0, 1)}),
        (point, {"geometry": box(0, 0, 1), "tile_km": 10}),
        (later, {"repeat": {"every": "PT10M"}}),
        (later, {"geometry": box(0, 0, 0.25), "tile_km": 10}),
    ]:
        assert "the limit is 60" in user.patch(f"/requests/{key}", patch, 429)["detail"]
    assert user.all("/requests") == before
    # The parts that are replaced make room for the new ones.
    for tile_km in (5, 5.1):
        assert user.patch(f"/requests/{small}", {"tile_km": tile_km})["progress"]["open"] == 36


def test_under_a_lowered_limit_occurrences_wait_and_what_shrinks_is_allowed(serve, sqlite_url):
    first = serve(sqlite_url, **HOURLY)
    key, large = first.post("/requests", series(60, from_h=13))["id"], area(0.25, hours=100)
    large = first.post("/requests", large)["id"]
    first.close()
    operator = serve(sqlite_url, max_open_requests=3, **HOURLY)
    assert operator.patch(f"/requests/{large}", {"tile_km": 15})["progress"]["open"] == 4
    operator.move(6)
    assert operator.all("/requests", parent_id=key) == []
    assert "at its limit of open requests" in operator.all("/iterations")[0]["warnings"][0]

    operator.post(f"/requests/{large}/cancel")
    operator.move(18)
    progress = operator.get(f"/requests/{key}")["progress"]
    assert (open_count(operator) <= 3, progress["missed"]) == (True, 5)


def test_occurrences_come_in_short_transactions_and_each_once(serve, sqlite_url, monkeypatch):
    monkeypatch.setattr(parts, "_PARTS_AT_ONCE", 4)
    operator = serve(sqlite_url, **HOURLY)
    keys = [operator.post("/requests", series(60, from_h=13))["id"] for _ in range(3)]
    stored, real = [], parts.store
    monkeypatch.setattr(parts, "store", lambda db, new: (stored.append(len(new)), real(db, new)))
    operator.move(6)
    for key in keys:
        starts = [each["window"]["start"] for each in operator.all("/requests", parent_id=key)]
        assert starts == [at(hour) for hour in range(13, 19)]
    assert max(stored) == 4


def test_two_replicas_cannot_pass_it_together(serve, cluster):
    url = cluster.new_database(migrated=True)
    replicas = [serve(url, max_open_requests=100, **HOURLY) for _ in range(2)]
    small = [replicas[0].post("/requests", area(0.15))["id"] for _ in range(4)]
    calls = [("PATCH", f"/requests/{key}", {"tile_km": 4}) for key in small]
    calls += [("POST", "/requests/import", [request_body()] * 20)] * 4
    calls += [("POST", "/requests", body) for body in (area(0.4), series(60), request_body())] * 4
    with ThreadPoolExecutor(20) as pool:
        answers = list(pool.map(lambda n: replicas[n % 2].raw(*calls[n]), range(len(calls))))
    assert {each.status_code for each in answers} - {200, 201} == {429}
    assert 75 < open_count(replicas[0]) <= 100
