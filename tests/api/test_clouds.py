"""Cloud, from a loopback server that answers as Open-Meteo documents, and from reports."""

import json
import math
from itertools import pairwise

import pytest
from scipy import stats
from scipy.special import expit

from tests.support.forecasts import open_meteo, places
from tests.support.service import at, request_body

CLEAR_SKY = expit(1)
USUAL = 0.56 + (0.65 - 0.56) * (51.95 - 45) / 10
"""The prior at the tests' latitude, by the table in docs/sky.md."""


def weighed(spoiled, lead_h=1.5, usual=USUAL):
    return usual + 0.75 * math.exp(-((lead_h / 144) ** 2)) * (spoiled - usual)


def cloud(operator, planner="camera", hours=2, **fields):
    planners = operator.post("/feasibility", request_body(hours=hours, **fields))["planners"]
    [own] = [each for each in planners if each["planner"] == planner]
    return own["opportunities"][-1]["p_cloud"]


@pytest.fixture
def forecasting(serve, peer):
    def start(url, behave, **settings):
        weather = peer(behave)
        operator = serve(url, forecast_url=f"http://127.0.0.1:{weather.port}", **settings)
        operator.planner("camera"), operator.planner("radar", sensor="SAR")
        return operator, weather

    return start


def completion(operator, hours=2, **fields):
    planners = operator.post("/feasibility", request_body(hours=hours, **fields))["planners"]
    return {each["planner"]: each["opportunities"][-1]["p_complete"] for each in planners}


def test_the_forecast_scales_optical_odds_and_leaves_radar(forecasting, database_url):
    operator, weather = forecasting(database_url, open_meteo(lambda lon: 60 if lon < 10 else None))
    assert completion(operator) == pytest.approx(
        {"camera": (1 - weighed(0.6)) * CLEAR_SKY, "radar": CLEAR_SKY}
    )
    assert "Open-Meteo" in operator.post("/feasibility", request_body(lon=4.2, lat=52.1))["credit"]
    assert [places(call) for call in weather.received] == [[4.0]]
    assert completion(operator, lon=20)["camera"] == pytest.approx((1 - USUAL) * CLEAR_SKY)
    operator.move(3)
    completion(operator, hours=5)
    assert len(weather.received) == 3


def test_a_forecast_counts_less_the_further_ahead_it_looks(forecasting, sqlite_url):
    operator, _ = forecasting(sqlite_url, open_meteo(lambda lon: 0))
    for days in (1, 3, 7):
        assert cloud(operator, hours=24 * days) == pytest.approx(weighed(0, 24 * days - 0.5))
    assert cloud(operator, hours=24 * 9) == pytest.approx(USUAL)


def test_the_odds_have_no_cliff_where_the_forecast_passes_the_limit(forecasting, sqlite_url):
    operator, _ = forecasting(sqlite_url, open_meteo(lambda lon: 25))
    chances = []
    for limit in (15, 20, 24, 25, 26, 30):
        body = request_body(sensors=["optical"], constraints={"max_cloud_percent": limit})
        chances.append(operator.post("/feasibility", body)["probability"])
    assert all(0 < higher - lower < 0.1 for lower, higher in pairwise(chances))
    usual = stats.beta(0.9 * USUAL, 0.9 * (1 - USUAL)).sf(0.2)
    expected = weighed(stats.beta(0.5, 1.5).sf(0.2), usual=usual)
    assert cloud(operator, constraints={"max_cloud_percent": 20}) == pytest.approx(expected)


def test_no_fee_is_paid_under_a_hopeless_forecast(forecasting, sqlite_url):
    operator, _ = forecasting(sqlite_url, open_meteo(lambda lon: 95 if lon < 10 else 30), budget=99)
    operator.planner("paid", fee=1)
    limit = {"hours": 2, "constraints": {"max_cloud_percent": 20}, "allow_planners": ["paid"]}
    overcast, hazy = operator.submit(**limit), operator.submit(lon=20, **limit)
    operator.move(0.5)
    assert [each["request_id"] for each in operator.all("/assignments")] == [hazy]
    assert "over the cloud limit" in str(operator.get(f"/requests/{overcast}/probability"))


def test_an_aircraft_may_fly_under_cloud(forecasting, sqlite_url):
    operator, _ = forecasting(sqlite_url, open_meteo(lambda lon: 100))
    base = {"type": "Point", "coordinates": [4, 52]}
    drone = {"kind": "aircraft", "name": "kite", "base": base, "speed_kmh": 60, "endurance_h": 2}
    drone["sensors"] = [{"type": "optical"}]
    operator.planner("high", assets=[drone])
    operator.planner("low", assets=[drone | {"flies_under_cloud": True}])
    assert cloud(operator, "low") == 0 < 0.8 < cloud(operator, "high")


def test_an_image_over_the_cloud_limit_is_kept_but_does_not_complete_the_request(quick):
    crew = quick.planner()
    request = quick.submit(hours=2, constraints={"max_cloud_percent": 20})
    quick.move(0.5)
    crew.report(crew.all("/assignments")[0], "completed", cloud_percent=21, results=[{"href": "a"}])
    assert quick.status(request) == "queued"
    assert [each["meets_request"] for each in quick.all(f"/requests/{request}/results")] == [False]


def test_a_failure_for_cloud_informs_nearby_requests_and_spares_the_planner(
    forecasting, database_url
):
    operator, _ = forecasting(database_url, open_meteo(lambda lon: 10))
    operator.submit(hours=2, sensors=["optical"])
    operator.move(0.5)
    operator.report(operator.all("/assignments")[0], "failed", reason="cloud")
    operator.move(1)
    assert operator.get("/planners/camera/estimators")["complete"]["rows"] == 0
    near = completion(operator, hours=3, lon=4.3)
    assert near["camera"] < 0.3 * CLEAR_SKY
    assert near["radar"] == pytest.approx(CLEAR_SKY)
    farther, out_of_reach = (completion(operator, hours=3, lon=lon)["camera"] for lon in (6, 9))
    assert out_of_reach == pytest.approx((1 - weighed(0.1)) * CLEAR_SKY)
    assert near["camera"] + 0.1 < farther < out_of_reach - 0.1


def fly(operator, crew, days, outcomes):
    """Have the crew try each place once a day, and report the same there every time."""
    for day in range(days):
        window = {"start": at(24 * day + 1), "end": at(24 * day + 2)}
        asked = [
            request_body(lon, lat, window=window, allow_planners=["crew"]) for lon, lat in outcomes
        ]
        operator.post("/requests/import", asked)
        operator.post("/iterations")
        for each in crew.all("/assignments", status="sent"):
            status = outcomes[tuple(each["geometry"]["coordinates"])]
            crew.report(each, status, **{"reason": "Cloud"} if status == "failed" else {})
        operator.move(24 * day + 24)


def test_reports_teach_a_planner_its_own_places_and_nothing_else(serve, database_url):
    operator = serve(database_url, iteration_minutes=1440)
    crew = operator.planner()
    operator.planner("other")
    wet, dry, near, far = (-73, -46), (-68, -23), (-71.5, -46), (100, 46)

    def chances(planner, day):
        return [
            cloud(operator, planner, 24 * day + 12, lon=lon, lat=lat)
            for lon, lat in (wet, dry, near, far)
        ]

    before = chances("crew", 0)
    fly(operator, crew, 6, {wet: "failed", dry: "completed"})
    operator.move(24 * 9)
    after = chances("crew", 9)
    assert after[0] > 0.85
    assert after[1] < 0.12
    assert after[2:] == pytest.approx(before[2:])
    assert chances("other", 9) == pytest.approx(before)


@pytest.mark.parametrize(
    ("status", "low", "high"), [("completed", 0, 0.3), ("failed", 0.99 * USUAL, USUAL + 1e-9)]
)
def test_many_regions_can_show_that_cloud_spares_a_planner_but_not_that_all_is_cloudy(
    serve, sqlite_url, status, low, high
):
    operator = serve(sqlite_url, iteration_minutes=1440)
    fly(
        operator,
        operator.planner(capacity=30),
        1,
        {(lon, 50): status for lon in range(20, 170, 10)},
    )
    assert low < cloud(operator, "crew", 36) < high


@pytest.mark.parametrize(
    "answer",
    [
        (
            429,
            {},
            json.dumps({"error": True, "reason": "Daily API request limit exceeded."}).encode(),
        ),
        (200, {}, b"<html>"),
    ],
)
def test_an_outage_gives_a_warning_and_the_same_plan(forecasting, sqlite_url, answer):
    operator, weather = forecasting(sqlite_url, lambda handler, call: answer)
    request = operator.submit(hours=2)
    operator.move(0.5)
    assert "cloud forecast failed" in operator.all("/iterations")[0]["warnings"][0]
    assert {each["planner"] for each in operator.all("/assignments")} == {"camera", "radar"}
    assert operator.get(f"/requests/{request}/probability")["probability"] > 0.4
    assert len(weather.received) == 1

    weather.behave = open_meteo(lambda lon: 50)
    operator.move(1)
    assert operator.all("/iterations")[0]["warnings"] == []


def test_each_place_counts_against_the_quota(forecasting, sqlite_url):
    operator, weather = forecasting(sqlite_url, open_meteo(lambda lon: 0))
    operator.post("/requests/import", [request_body(n / 2 - 175, 0, hours=2) for n in range(700)])
    operator.move(0.5)
    assert sum(len(places(call)) for call in weather.received) == 599
    assert "quota" in operator.all("/iterations")[0]["warnings"][0]


def test_a_nearby_report_is_held_against_each_requests_own_limit(quick):
    crew = quick.planner()
    quick.submit(hours=2, constraints={"max_cloud_percent": 2})
    quick.move(0.5)
    quick.planner("camera")

    def clouds():
        return [cloud(quick, hours=3, constraints={"max_cloud_percent": n}) for n in (60, 100)]

    before = clouds()
    crew.report(crew.all("/assignments")[0], "completed", cloud_percent=6)
    assert clouds()[0] < before[0] / 2
    assert clouds()[1] == before[1] == 0
