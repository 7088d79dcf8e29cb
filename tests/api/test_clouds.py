"""Cloud, from a loopback server that answers as Open-Meteo documents, and from reports."""

import json

import pytest
from scipy.special import expit

from tests.support.forecasts import open_meteo, places
from tests.support.service import request_body

CLEAR_SKY = expit(1)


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
    assert completion(operator) == pytest.approx({"camera": 0.4 * CLEAR_SKY, "radar": CLEAR_SKY})
    assert "Open-Meteo" in operator.post("/feasibility", request_body(lon=4.2, lat=52.1))["credit"]
    assert [places(call) for call in weather.received] == [[4.0]]
    assert completion(operator, lon=20)["camera"] == pytest.approx(CLEAR_SKY)
    operator.move(3)
    completion(operator, hours=5)
    assert len(weather.received) == 3


def test_nothing_optical_is_sent_under_a_forecast_over_the_limit(forecasting, sqlite_url):
    operator, _ = forecasting(sqlite_url, open_meteo(lambda lon: 30 if lon < 10 else 5))
    limit = {"hours": 2, "constraints": {"max_cloud_percent": 20}}
    cloudy, clear = operator.submit(**limit), operator.submit(lon=20, **limit)
    operator.move(0.5)
    sent = {(each["request_id"], each["planner"]) for each in operator.all("/assignments")}
    assert sent == {(cloudy, "radar"), (clear, "radar"), (clear, "camera")}
    assert "over the cloud limit" in operator.get(f"/requests/{cloudy}/probability")["reasons"][0]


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
    assert completion(operator, hours=3, lon=6)["camera"] == pytest.approx(0.9 * CLEAR_SKY)


def test_without_a_forecast_cloud_is_as_likely_as_it_has_been(quick):
    crew = quick.planner(capacity=30)
    quick.post("/requests/import", [request_body(hours=2)] * 30)
    quick.move(0.5)
    failures = [
        {"assignment_id": a["id"], "status": "failed", "reason": "Cloud"}
        for a in crew.all("/assignments")
    ]
    crew.post("/reports", failures)
    assert completion(quick, hours=3, lon=100)["crew"] == pytest.approx(CLEAR_SKY * 10 / 40)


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
    assert operator.get(f"/requests/{request}/probability")["probability"] > 0.5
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
