"""Standing orders."""

from collections import Counter
from datetime import datetime, timedelta
from itertools import pairwise

from tests.support.service import at, request_body

HALF_DAYS = {"iteration_minutes": 720}


def daily(days, **repeat):
    return {"window": {"end": at(24)}, "repeat": {"every": "P1D", "until": at(24 * days), **repeat}}


def occurrences(api, key):
    return api.all("/requests", parent_id=key)


def test_thirty_days_across_two_restarts_and_a_replica_have_thirty_occurrences(serve, database_url):
    first = serve(database_url, **HALF_DAYS)
    key = first.submit(**daily(30))
    assert len(occurrences(first, key)) == 3
    first.move(24 * 9)
    first.close()
    second, replica = serve(database_url, **HALF_DAYS), serve(database_url, **HALF_DAYS)
    for day in range(10, 19):
        (second, replica)[day % 2].move(24 * day)
    second.close(), replica.close()
    # It comes back after three days, two of them beyond what it had created.
    third = serve(database_url, test_clock=at(24 * 22), **HALF_DAYS)
    third.move(24 * 31)
    starts = [each["window"]["start"] for each in occurrences(third, key)]
    assert starts == [at(24 * day) for day in range(30)]
    series = third.get(f"/requests/{key}")
    assert (series["status"], series["progress"]["missed"]) == ("expired", 30)


def test_it_shows_hits_and_misses_and_is_paused_changed_and_cancelled(serve, sqlite_url):
    api = serve(sqlite_url, iteration_minutes=360)
    crew, key = api.planner(), api.submit(**daily(10))
    api.move(18)
    crew.report(crew.all("/assignments", status="sent")[0], "completed")
    api.move(60)
    assert [each["status"] for each in occurrences(api, key)[:2]] == ["completed", "expired"]
    progress = api.get(f"/requests/{key}")["progress"]
    assert (progress["total"], progress["completed"], progress["missed"]) == (10, 1, 1)

    api.patch(f"/requests/{key}", {"repeat": {"paused": True}})
    sent = len(crew.all("/assignments"))
    assert crew.all("/assignments", status="sent") == []
    api.move(24 * 6)
    assert len(crew.all("/assignments")) == sent
    assert api.get(f"/requests/{key}")["progress"]["missed"] == 1

    api.patch(f"/requests/{key}", {"repeat": {"paused": False}, "priority": 0.9})
    queued = api.all("/requests", parent_id=key, status="queued")
    assert [(r["window"]["start"], r["priority"]) for r in queued] == [
        (at(24 * day), 0.9) for day in (6, 7, 8)
    ]
    api.post(f"/requests/{key}/cancel")
    api.move(24 * 8)
    assert Counter(each["status"] for each in occurrences(api, key))["cancelled"] == 3
    assert api.all("/requests", status="queued") == []


def test_collections_keep_their_gap(operator):
    crew = operator.planner()
    repeat = {"every": "PT3H", "until": at(13)}
    spaced, free = (
        operator.submit(
            lon=lon, window={"start": at(1), "end": at(4)}, repeat=repeat | gap, urgent=True
        )
        for lon, gap in ((0, {"min_gap_h": 3.5}), (9, {}))
    )
    for hour in range(13):
        operator.move(hour + 0.5)
        for each in crew.all("/assignments", status="sent"):
            crew.report(each, "completed", collected_at=each["window"]["start"])

    def gaps_h(key):
        done = operator.all("/assignments", request_id=key, status="completed")
        times = sorted(datetime.fromisoformat(each["collected_at"]) for each in done)
        return [(later - earlier) / timedelta(hours=1) for earlier, later in pairwise(times)]

    assert gaps_h(free) == [3, 3, 3]
    assert gaps_h(spaced) == [3.5, 3.5, 3.5]


def test_its_odds_count_the_occurrences_to_come(quick):
    quick.post("/budget/credits", {"amount": 1000})
    quick.planner(fee=1)
    window = {"start": at(1), "end": at(2)}
    one = quick.post("/feasibility", request_body(window=window))
    body = request_body(window=window, repeat={"every": "P1D", "until": at(24 * 20)})
    drafted = quick.post("/feasibility", body)
    stored = quick.get(f"/requests/{quick.post('/requests', body)['id']}/probability")
    for odds in (drafted, stored):
        assert (odds["scenes"], float(odds["expected_cost"])) == (20, 20)
        assert abs(odds["expected_share"] - one["probability"]) < 1e-9
        assert abs(odds["probability"] - (1 - (1 - one["probability"]) ** 20)) < 1e-9

    later = {"start": at(24 * 10 + 1), "end": at(24 * 10 + 2)}
    key = quick.post("/requests", body | {"window": later})["id"]
    assert occurrences(quick, key) == []
    assert quick.get(f"/requests/{key}/probability")["scenes"] == 10
    assert "0 of 10 occurrences" in quick.get(f"/requests/{key}/explanation")["summary"]


def test_a_reservation_that_lapses_leaves_nothing_upcoming(quick):
    key = quick.submit(hours=3, reserve_until=at(0.5), repeat={"every": "P1D", "until": at(100)})
    quick.move(0.5)
    lapsed = quick.get(f"/requests/{key}")
    assert (lapsed["status"], lapsed["progress"]["upcoming"]) == ("expired", 0)
