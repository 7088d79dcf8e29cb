"""The incidence, side and direction of passes, against skyfield and against real acquisitions."""

import csv
from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from skyfield.api import EarthSatellite, load, wgs84

from app.domain.constraints import CONSTRAINTS
from app.domain.limit_columns import other_limits_of
from app.domain.values import instant
from app.formats.orbits.elements import parse_elements
from app.opportunities.finder import every_window, find_opportunities
from app.opportunities.reasons import why_not
from app.opportunities.viewing import viewing
from tests.opportunities.builders import QUALITY, T0, aircraft, offer, satellite, scattered, targets
from tests.support.made_up import constellation
from tests.support.shared import shared

SAR = [{"type": "sar"}]


def by_skyfield(lines, lon_deg, lat_deg, about_s):
    """The incidence, side and direction at the closest approach, from angles in the place's sky."""
    timescale, orbit = load.timescale(), EarthSatellite(*lines)

    def at(offset_s):
        return timescale.from_datetime(instant(about_s + offset_s))

    def sight(offset_s):
        return (orbit - wgs84.latlon(lat_deg, lon_deg)).at(at(offset_s)).altaz()

    nearest_s = minimize_scalar(lambda s: sight(s)[2].km, bounds=(-600, 600), method="bounded").x
    before, after = nearest_s - 1, nearest_s + 1
    # A satellite that has the place on its right moves clockwise about it.
    clockwise = (sight(after)[1].degrees - sight(before)[1].degrees) % 360 < 180
    rise_deg = np.diff([wgs84.latlon_of(orbit.at(at(s)))[0].degrees for s in (before, after)])
    return {
        "incidence_deg": 90 - sight(nearest_s)[0].degrees,
        "look_side": "right" if clockwise else "left",
        "orbit_direction": "ascending" if rise_deg > 0 else "descending",
    }


def asking(wanted, **limits):
    numbers = {name: CONSTRAINTS[name].number(own) for name, own in limits.items()}
    return replace(wanted, other_limits=other_limits_of([numbers] * len(wanted)))


def radar(lines, **timing):
    elements = {"radar": parse_elements("\n".join(lines))}
    return offer(satellite("radar", SAR, min_elevation_deg=20), elements=elements, **timing)


@pytest.mark.parametrize("inclination_deg", [97.7, 53])
def test_the_passes_that_are_kept_are_those_that_skyfield_says(inclination_deg):
    lines = constellation(1, inclination_deg=inclination_deg)[0].tle().splitlines()[-2:]
    wanted = targets(*(own[4:] for own in scattered(24)))
    planner = radar(lines, phase_s=3600, phases=range(24))
    every = every_window(wanted, QUALITY, [planner])
    places = wanted.take(every.target)
    truth = [
        by_skyfield(lines, *each)
        for each in zip(places.lon_deg, places.lat_deg, every.best_s, strict=True)
    ]
    incidence_deg = np.array([each["incidence_deg"] for each in truth])
    # The start of a pass gives the same answer as its middle.
    seen = viewing(planner.elements["radar"], places, every.start_s)
    assert seen.incidence_deg == pytest.approx(incidence_deg, abs=0.01)

    for name in ("look_side", "orbit_direction"):
        for choice in CONSTRAINTS[name].choices:
            found = find_opportunities(asking(wanted, **{name: choice}), QUALITY, [planner])[0]
            expected = every.best_s[[each[name] == choice for each in truth]]
            assert len(expected) > 5
            assert sorted(found.best_s) == pytest.approx(sorted(expected), abs=0.01, rel=0)
    banded = asking(wanted, min_incidence_deg=25, max_incidence_deg=55)
    found = find_opportunities(banded, QUALITY, [planner])[0]
    expected = every.best_s[(incidence_deg >= 25) & (incidence_deg <= 55)]
    assert sorted(found.best_s) == pytest.approx(sorted(expected), abs=0.01, rel=0)


def test_real_acquisitions_are_found_on_their_side_and_not_on_the_other():
    with shared("data/scenes/sar_open_data_collects.csv").open() as file:
        sides = {row["id"]: row["side"] for row in csv.DictReader(file)}
    with shared("data/orbits/sar_acquisitions_with_tle.csv").open() as file:
        taken = list(csv.DictReader(file))
    errors_deg = []
    for row in taken:
        at_s, lines = datetime.fromisoformat(row["start"]).timestamp(), [row["tle1"], row["tle2"]]
        place = targets(float(row["lon"]), float(row["lat"]), start_s=at_s - 900, end_s=at_s + 900)
        planner, real_deg = radar(lines, first_s=at_s - 3600), float(row["incidence_deg"])
        band = {"min_incidence_deg": real_deg - 2, "max_incidence_deg": real_deg + 2}
        for side in ("left", "right"):
            found = find_opportunities(asking(place, look_side=side, **band), QUALITY, [planner])[0]
            assert len(found) == (side == sides[row["id"]]), row["id"]
        if abs(float(row["tle_age_days"])) < 2:
            seen = viewing(planner.elements["radar"], place, np.array([at_s]))
            errors_deg.append(abs(seen.incidence_deg[0] - real_deg))
    assert len(taken) == 13
    assert max(errors_deg) < 0.04


def test_the_reason_names_the_geometry_that_no_pass_has():
    planner = radar(constellation(1)[0].tle().splitlines()[-2:])
    wanted = asking(targets(10, 50), look_side="left", min_incidence_deg=1, max_incidence_deg=2)
    said = "No pass in the window looks left and has an incidence from 1° to 2°."
    assert why_not(wanted, QUALITY, planner) == ("wrong_geometry", said)


@pytest.mark.parametrize(
    ("limits", "serves"), [({"look_side": "left"}, True), ({"orbit_direction": "ascending"}, False)]
)
def test_an_aircraft_can_look_to_either_side_but_has_no_orbit(limits, serves):
    wanted = asking(targets(0, 0, end_s=T0 + 3600), **limits)
    assert len(find_opportunities(wanted, QUALITY, [offer(aircraft(sensors=SAR))])[0]) == serves
