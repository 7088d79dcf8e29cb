"""A series that keeps to the track of its first image."""

from datetime import datetime

import pytest
from skyfield.api import EarthSatellite, load, wgs84

from tests.opportunities.test_viewing import by_skyfield
from tests.support.service import at, request_body
from tests.support.shared import shared
from tests.support.tariffs import credit

RADAR = {"type": "sar", "min_off_nadir_deg": 18, "max_off_nadir_deg": 42, "swath_km": 30}
TIMINGS = {
    "cycle": {"cycle": {"first_phase": at(2), "phase_s": 86_400}},
    "orders": {"cycle": None, "lead_s": 3600},
}


def orbit(name):
    lines = [each.strip() for each in shared("data/orbits/eo.tle").read_text().splitlines()]
    return lines[lines.index(name) + 1 :][:2]


def radars(operator, name, *satellites, **terms):
    assets = [
        {"kind": "satellite", "name": own, "elements": "\n".join(orbit(own)), "sensors": [RADAR]}
        for own in satellites
    ]
    return operator.planner(name, assets=assets, **terms)


def series(days=6, count=3, **more):
    repeat = {"every": f"P{days}D", "until": at(24 * days * count), "same_geometry": True}
    return request_body(hours=24 * days, repeat=repeat, **more)


def passes(order):
    """How each pass of the order's satellite in its window views the place, by skyfield."""
    lines, (lon, lat) = orbit(order["asset"]), order["geometry"]["coordinates"]
    ends = [datetime.fromisoformat(order["window"][end]) for end in ("start", "end")]
    times, events = EarthSatellite(*lines).find_events(
        wgs84.latlon(lat, lon), *load.timescale().from_datetimes(ends), altitude_degrees=30
    )
    return [
        by_skyfield(lines, lon, lat, own.timestamp()) for own in times[events == 1].utc_datetime()
    ]


def test_every_occurrence_repeats_the_first_image(serve, database_url):
    timing = "cycle" if "sqlite" in database_url else "orders"
    operator = serve(database_url, iteration_minutes=720)
    credit(operator, 10_000)
    planner = radars(operator, "c-band", "SENTINEL-1C", "SENTINEL-1D", fee="10", **TIMINGS[timing])
    made = operator.post("/requests", series())
    assert "repeat cycle" in " ".join(made["warnings"])
    refused, delivered = [], []
    for day in range(1, 19):
        operator.move(24 * day)
        for order in planner.all("/assignments", status="sent"):
            (delivered if refused else refused).append(order)
            planner.report(order, "completed" if delivered else "rejected")
        if len(delivered) == 1 and len(operator.all("/planners")) == 1:
            rival = operator.planner("rival", sensor="sar", fee="1")

    assert operator.get(f"/requests/{made['id']}")["progress"]["completed"] == 3
    assert rival.all("/assignments") == []
    limits = delivered[0]["constraints"]
    low, high = limits["min_incidence_deg"], limits["max_incidence_deg"]
    assert high - low == pytest.approx(1)
    same = {name: limits[name] for name in ("look_side", "orbit_direction")}
    same["incidence_deg"] = pytest.approx((low + high) / 2, abs=0.5)
    for order in delivered:
        assert order["constraints"] == limits
        assert passes(order).count(same) == 1


def test_one_send_settles_the_geometry_and_others_are_told_why_they_cannot_serve(serve, sqlite_url):
    operator = serve(sqlite_url, policy="paper")
    for name in ("SENTINEL-1C", "SENTINEL-1D"):
        radars(operator, name, name, **TIMINGS["orders"])
    operator.post("/requests", series(days=12))
    operator.post("/iterations"), operator.post("/iterations")
    [order] = operator.all("/assignments")
    verdicts = operator.get(f"/requests/{order['request_id']}/explanation")["planners"]
    [other] = (each for each in verdicts if each["planner"] != order["planner"])
    assert "keeps to one geometry" in other["detail"]


def test_an_area_is_one_scene(quick):
    ring = [[4, 51], [4.2, 51], [4.2, 51.2], [4, 51.2], [4, 51]]
    area = series(geometry={"type": "Polygon", "coordinates": [ring]})
    assert quick.post("/feasibility", area)["scenes"] == 3
    refusal = quick.post("/requests", area | {"tile_km": 5}, 422)
    assert refusal["errors"][0]["pointer"] == "#/tile_km"


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        (series(archive=True), "#/repeat/same_geometry"),
        (
            request_body(constraints={"min_incidence_deg": 40, "max_incidence_deg": 30}),
            "#/constraints/max_incidence_deg",
        ),
    ],
)
def test_what_cannot_be_kept_is_refused(quick, fields, pointer):
    assert quick.post("/requests", fields, 422)["errors"][0]["pointer"] == pointer
