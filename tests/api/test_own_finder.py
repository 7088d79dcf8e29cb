"""A planner that finds its own opportunities."""

from standardwebhooks import Webhook

from tests.support.service import at, request_body

SATELLITE = {
    "kind": "satellite",
    "name": "secret-1",
    "sensors": [{"type": "optical"}, {"type": "sar"}],
}


def offering(*windows):
    def behave(handler, call):
        wanted = call.json["data"]["requests"]
        return {"opportunities": [{"request_id": r["id"], **w} for r in wanted for w in windows]}

    return behave


def test_its_windows_are_planned_and_it_needs_no_elements(quick, peer):
    finder = peer(offering({"start": at(1.2), "end": at(1.3)}, {"start": at(30), "end": at(31)}))
    planner = quick.planner(assets=[SATELLITE], finder_url=finder.url)
    request = quick.submit(sensors=["SAR"], name="Private", constraints={"max_off_nadir_deg": 30})
    quick.submit(sensors=["lidar"])
    quick.move(0.5)

    call = finder.received[0]
    assert Webhook(planner.secret).verify(call.body, call.headers)["data"]["requests"] == [
        {
            "id": request,
            "geometry": {"type": "Point", "coordinates": [4.05, 51.95]},
            "window": {"start": at(), "end": at(24)},
            "duration_s": 0,
            "sensors": ["sar"],
            "constraints": {"max_off_nadir_deg": 30},
        }
    ]
    [assignment] = planner.all("/assignments")
    assert (assignment["sensor"], assignment["window"]) == (
        "sar",
        {"start": at(1.2), "end": at(1.3)},
    )
    assert (
        len(quick.post("/feasibility", request_body(hours=40))["planners"][0]["opportunities"]) == 2
    )


def test_an_answer_that_names_no_asset_of_its_own_is_a_warning(quick, peer):
    finder = peer(offering({"start": at(1.2), "end": at(1.3), "asset": "other-9"}))
    quick.planner(assets=[SATELLITE], finder_url=finder.url)
    answer = quick.post("/feasibility", request_body())
    assert answer["reasons"] == ["crew: its own finder failed"]
    assert "other-9" in answer["warnings"][0]
