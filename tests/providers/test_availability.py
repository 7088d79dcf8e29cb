"""Working hours and outages, on a planner's own clock."""

from datetime import UTC, datetime

import pytest

from app.domain.availability import Availability
from tests.formats.files import OMM
from tests.providers.builders import only, windows
from tests.support.service import at, planner_body, request_body

DAILY = {"first_phase": at(1), "phase_s": 86_400}


def spans(start, end, **availability):
    """In UTC, as day and time."""
    ends = (datetime.fromisoformat(f"{day}T00:00Z").timestamp() for day in (start, end))
    return [
        " to ".join(f"{datetime.fromtimestamp(s, UTC):%d %H:%M}" for s in span)
        for span in Availability.model_validate(availability).spans(*ends)
    ]


def test_hours_follow_the_local_clock_over_both_changes():
    office = {"timezone": "Europe/Amsterdam", "weekly": {"daily": "09:00-17:00"}}
    assert spans("2026-10-24", "2026-10-26", **office) == [
        "24 07:00 to 24 15:00",
        "25 08:00 to 25 16:00",
    ]
    assert spans("2027-03-27", "2027-03-29", **office) == [
        "27 08:00 to 27 16:00",
        "28 07:00 to 28 15:00",
    ]


def test_a_night_shift_is_an_hour_longer_in_autumn_and_shorter_in_spring():
    night = {"timezone": "America/New_York", "weekly": {"sat": "22:00-06:00"}}
    assert spans("2026-10-31", "2026-11-02", **night) == ["01 02:00 to 01 11:00"]
    assert spans("2027-03-13", "2027-03-15", **night) == ["14 03:00 to 14 10:00"]


def test_a_skipped_hour_is_never_worked_and_a_repeated_one_twice():
    early = {"timezone": "Europe/Amsterdam", "weekly": {"sun": "02:15-02:45"}}
    assert spans("2027-03-27", "2027-03-29", **early) == []
    assert spans("2026-10-24", "2026-10-26", **early) == [
        "25 00:15 to 25 00:45",
        "25 01:15 to 25 01:45",
    ]


def test_days_are_those_of_the_planner_and_not_of_utc():
    monday = {"timezone": "Pacific/Auckland", "weekly": {"mon": "08:00-11:00"}}
    assert spans("2026-08-22", "2026-08-29", **monday) == ["23 20:00 to 23 23:00"]


def test_an_outage_of_a_plain_date_is_that_whole_local_day():
    closed = {
        "timezone": "Europe/Amsterdam",
        "outages": [{"start": "2026-10-25", "end": "2026-10-25"}],
    }
    assert spans("2026-10-24", "2026-10-27", **closed) == [
        "24 00:00 to 24 22:00",
        "25 23:00 to 27 00:00",
    ]


@pytest.mark.parametrize(
    "weekly",
    [
        {"Weekdays": "8:00-17:00"},
        {"mon-thu": [["08:00", "17:00"]], "Friday": {"start": "08:00", "end": "17:00"}, "sat": []},
        [{"days": ["mon", "tue-fri"], "start": "08:00:00", "end": "17:00"}],
    ],
)
def test_hours_may_be_written_in_the_usual_ways(weekly):
    assert spans("2026-08-23", "2026-08-30", timezone="utc", weekly=weekly) == [
        f"{day} 08:00 to {day} 17:00" for day in range(24, 29)
    ]


@pytest.mark.parametrize(
    ("availability", "pointer"),
    [
        ({"weekly": {"mon": "08:00-17:00"}}, "timezone"),
        ({"timezone": "Mars/Olympus"}, "timezone"),
        ({"timezone": "UTC", "weekly": {"noday": "08:00-17:00"}}, "weekly/noday"),
        ({"timezone": "UTC", "weekly": {"mon": "8 till 5"}}, "weekly/mon"),
        ({"outages": [{"start": at(2), "end": at(1)}]}, "outages/0/end"),
        ({"outages": [{"start": "2026-08-24T08:00", "end": at(90)}]}, "outages/0/start"),
    ],
)
def test_hours_that_cannot_be_read_are_refused(still, availability, pointer):
    refusal = still.post("/planners", planner_body("odd", availability=availability), 422)
    assert [fault["pointer"] for fault in refusal["errors"]] == [f"#/availability/{pointer}"]


def test_opportunities_keep_to_the_hours_across_a_change_of_clocks(still):
    hours = {"timezone": "Europe/Amsterdam", "weekly": {"weekdays": "09:00-17:00"}}
    still.planner("office", sensor="lidar", cycle=DAILY, availability=hours)
    days = {"start": "2026-10-23T00:00:00Z", "end": "2026-10-27T00:00:00Z"}
    assert windows(still, "office", sensors=["lidar"], window=days) == [
        ("2026-10-23T07:00:00Z", "2026-10-23T15:00:00Z"),
        ("2026-10-26T08:00:00Z", "2026-10-26T16:00:00Z"),
    ]
    [reason] = still.post("/feasibility", request_body(sensors=["lidar"], hours=20))["reasons"]
    assert "off duty" in reason


def test_an_outage_takes_away_a_satellite_s_pass(still):
    tern = {"kind": "satellite", "name": "tern", "elements": OMM, "sensors": [{"type": "sar"}]}
    still.planner("radar", assets=[tern])
    first, *rest = windows(still, "radar", sensors=["sar"])
    outage = {"start": at(0), "end": rest[0][0]}
    still.patch("/planners/radar", {"availability": {"outages": [outage]}})
    assert first[1] < rest[0][0]
    assert windows(still, "radar", sensors=["sar"]) == rest


def test_a_planner_reports_its_own_outage_and_is_sent_nothing_for_it(quick):
    crew = quick.planner()
    crew.patch("/planners/crew", {"availability": {"outages": [{"start": at(0), "end": at(2.5)}]}})
    request = quick.submit(hours=3)
    quick.move(1.5)
    assert only(quick, request)["window"] == {"start": at(2.5), "end": at(3)}
