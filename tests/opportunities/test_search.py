"""The window search against brute-force scans."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from app.formats.orbits.elements import parse_elements, read_elements
from app.opportunities import sun, tracks
from app.opportunities.roots import Spans
from app.opportunities.search import Look, search
from app.opportunities.sites import Sites
from app.opportunities.tracks import health
from tests.opportunities.builders import (
    DAY,
    FALLING,
    HOUR,
    INCLINED,
    MOLNIYA,
    POLAR,
    STATIONARY,
    T0,
    scattered,
)
from tests.opportunities.oracle import Scan, satellite_of, seconds, sun_elevation_deg, times
from tests.support.shared import shared


def found(elements, lon, lat, start_s, end_s, altitude_m=0.0, **limits):
    """Columns of site, start, end, closest approach, highest elevation and least off-nadir."""
    lon, lat = np.atleast_1d(lon).astype(float), np.atleast_1d(lat).astype(float)
    look = Look(elements, np.arange(len(lon)), start_s, end_s, **limits)
    parts = [np.empty((6, 0))]
    for passes in search([look], Sites.at(lon, lat, altitude_m + 0 * lon)):
        views = passes.during(Spans(np.arange(len(passes)), passes.start_s, passes.end_s))
        best = views.closest_s(), views.highest()[1], views.least_off_nadir_deg()
        parts.append(np.array([passes.site, passes.start_s, passes.end_s, *best]))
    return np.hstack(parts)


def assert_same_windows(ours, theirs, tolerance_s, shortest_s):
    """Each side's windows are on the other, except those too short for a scan to time."""
    for some, others in ((ours, theirs), (theirs, ours)):
        for window in some[some[:, 1] - some[:, 0] > shortest_s]:
            assert np.abs(others - window).max(axis=1).min(initial=np.inf) < tolerance_s


@pytest.mark.parametrize("elements", [POLAR, INCLINED], ids=lambda each: each.name)
@pytest.mark.parametrize(
    "limits",
    [
        {},
        {"min_elevation_deg": 55},
        {"max_off_nadir_deg": 5},
        {"max_off_nadir_deg": 30},
        {"max_off_nadir_deg": 85},
        {"max_off_nadir_deg": 45, "min_elevation_deg": 39},
        {"max_off_nadir_deg": 45, "min_roll_deg": 20},
        {"max_off_nadir_deg": 45, "min_roll_deg": 20, "side": -1},
        {"max_off_nadir_deg": 45, "side": 1},
    ],
    ids=str,
)
def test_low_orbits_match_a_scan_of_every_second(elements, limits):
    scan = Scan(elements, T0 + np.arange(3 * HOUR + 1))
    lon, lat = scattered(600 if limits.get("max_off_nadir_deg") == 5 else 150)
    site, *columns = found(elements, lon, lat, T0, T0 + 3 * HOUR, 300.0, **limits)
    assert len(site) > 0
    sideways = "side" in limits or "min_roll_deg" in limits
    for row in range(len(lon)):
        elevation, off_nadir, right, _ = scan.of(lon[row], lat[row], 300)
        roll = -limits["side"] * right if "side" in limits else np.abs(right)
        margins = [elevation - limits.get("min_elevation_deg", 0)]
        margins.append(limits.get("max_off_nadir_deg", 180) - off_nadir)
        if sideways:
            margins.append(roll - limits.get("min_roll_deg", 0))
        ours = np.array(columns[:2]).T[site == row]
        # The roll hardly changes during a pass, so an edge that it sets is less sharp in time.
        tolerance_s = 1 if sideways else 0.05
        assert_same_windows(ours, scan.windows(np.min(margins, 0)), tolerance_s, shortest_s=2)


def test_a_northbound_satellite_has_the_east_on_its_right():
    rising = replace(POLAR, perigee_deg=0, mean_anomaly_deg=0, inclination_deg=90)
    beneath = satellite_of(rising).at(times(np.array([T0]))).subpoint().longitude.degrees[0]
    lon, lat = [beneath - 4, beneath, beneath + 4], [0, 0, 0]
    band = {"min_roll_deg": 15, "max_off_nadir_deg": 45}
    seen = [found(rising, lon, lat, T0 - 600, T0 + 600, side=s, **band)[0] for s in (1, 0, -1)]
    assert [sites.tolist() for sites in seen] == [[0], [0, 2], [2]]


@pytest.mark.parametrize("elements", [INCLINED, MOLNIYA], ids=lambda each: each.name)
def test_the_best_moments_match_a_fine_scan(elements):
    lon, lat = scattered(20)
    windows = found(elements, lon, lat, T0, T0 + 12 * HOUR, min_elevation_deg=20).T
    assert len(windows) > 5
    for site, start_s, end_s, closest_s, highest_deg, least_deg in windows[:12]:
        scan = Scan(elements, np.linspace(start_s, end_s, 2001))
        elevation, off_nadir, _, range_km = scan.of(lon[int(site)], lat[int(site)])
        assert closest_s == pytest.approx(
            scan.time_s[range_km.argmin()], abs=(end_s - start_s) / 2000
        )
        assert highest_deg == pytest.approx(elevation.max(), abs=0.01)
        assert least_deg == pytest.approx(off_nadir.min(), abs=0.01)


def test_odd_orbits_match_a_scan_near_their_epochs():
    lon, lat = scattered(20)
    checked = set()
    for elements in read_elements(shared("data/orbits/oddities.tle").read_bytes()):
        epoch_s = elements.epoch.timestamp()
        state = health(elements, epoch_s, epoch_s + 12 * HOUR)
        scan = Scan(elements, np.linspace(state.start_s, state.end_s, 21_601))
        site, *columns = found(elements, lon, lat, state.start_s, state.end_s, min_elevation_deg=5)
        for row in range(len(lon)):
            theirs = scan.windows(scan.of(lon[row], lat[row])[0] - 5)
            assert_same_windows(np.array(columns[:2]).T[site == row], theirs, 0.05, shortest_s=30)
            checked |= {elements.name} if len(theirs) else set()
    assert len(checked) == 15


def test_closest_approach_matches_images_that_radars_really_took():
    with shared("data/orbits/sar_acquisitions_with_tle.csv").open() as file:
        images = list(csv.DictReader(file))
    fresh = 0
    for image in images:
        elements = parse_elements(f"{image['tle1']}\n{image['tle2']}")
        middle_s = (seconds(image["start"]) + seconds(image["end"])) / 2
        place = float(image["lon"]), float(image["lat"])
        band = {"min_roll_deg": 15, "max_off_nadir_deg": 50}
        ((_, start_s, end_s, closest_s, highest_deg, _),) = found(
            elements, *place, middle_s - 900, middle_s + 900, **band
        ).T
        assert start_s < middle_s < end_s
        if abs(float(image["tle_age_days"])) <= 2:
            fresh += 1
            assert closest_s == pytest.approx(middle_s, abs=1)
            assert 90 - highest_deg == pytest.approx(float(image["incidence_deg"]), abs=0.5)
    assert fresh >= 3


def test_the_sun_matches_the_worked_example_of_nrel():
    # From the report on its Solar Position Algorithm, before refraction is added.
    at = np.array([-105.1786]), np.array([39.742476]), np.array([seconds("2003-10-17T19:30:30Z")])
    assert sun.elevation_deg(*at) == pytest.approx([39.872], abs=0.015)


def test_the_sun_matches_meeus_over_twenty_years():
    lon, lat = scattered(5000)
    time_s = np.linspace(seconds("2020-01-01T00:00Z"), seconds("2040-01-01T00:00Z"), 5000)
    assert (
        np.abs(sun.elevation_deg(lon, lat, time_s) - sun_elevation_deg(lon, lat, time_s)).max()
        < 0.02
    )


@pytest.mark.parametrize("lat", [0, 45, 76.4, -76.4])
def test_a_sun_limit_cuts_a_long_window_into_days(lat):
    """At 76.4 degrees the night, or in the south the day, is under two hours long."""
    limit_deg = 2 if lat < 0 else -2
    _, *columns = found(STATIONARY, 20, lat, T0, T0 + 3 * DAY, min_sun_elevation_deg=limit_deg)
    time_s = T0 + np.arange(0, 3 * DAY, 20)
    ours = ((time_s >= columns[0][:, None]) & (time_s <= columns[1][:, None])).any(axis=0)
    margin = sun_elevation_deg(20, lat, time_s) - limit_deg
    assert len(columns[0]) >= 3
    assert ours[margin > 0.02].all()
    assert not ours[margin < -0.02].any()


@pytest.mark.parametrize(
    ("days", "warned", "usable"),
    [(6, False, True), (8, True, True), (-8, True, True), (29, True, True), (31, False, False)],
)
def test_elements_warn_after_a_week_and_fail_after_thirty_days(days, warned, usable):
    state = health(POLAR, T0 + days * DAY, T0 + days * DAY + HOUR)
    assert (bool(state.warning), state.usable, not state.failure) == (warned, usable, usable)


def test_a_satellite_is_used_until_it_decays_and_never_after():
    state = health(FALLING, T0, T0 + 10 * DAY)
    assert "decayed" in state.failure
    last = satellite_of(FALLING).at(times(np.array([state.end_s])))
    assert 0 < last.subpoint().elevation.km[0] < 120
    assert not any(health(FALLING, T0 + d * DAY, T0 + d * DAY + HOUR).usable for d in range(5, 30))


@pytest.mark.parametrize(
    "change", [{"eccentricity": 0.99}, {"mean_motion_rev_day": 0}, {"inclination_deg": np.nan}]
)
def test_impossible_elements_fail(change):
    state = health(replace(POLAR, **change), T0, T0 + DAY)
    assert not state.usable
    assert "cannot be propagated" in state.failure


def test_the_cache_is_bounded_and_changes_no_result(monkeypatch):
    lon, lat = scattered(30)
    tracks.forget_tracks()
    cold = found(POLAR, lon, lat, T0 + 1234, T0 + DAY)
    wide = tracks.track(POLAR, T0 - DAY, T0 + 2 * DAY)
    assert tracks.track(POLAR, T0, T0 + HOUR) is wide
    assert np.array_equal(found(POLAR, lon, lat, T0 + 1234, T0 + DAY), cold)

    monkeypatch.setattr(tracks, "_cache", tracks._Cache(wide.size_bytes))
    first = tracks.track(POLAR, T0, T0 + 2 * DAY)
    tracks.track(INCLINED, T0, T0 + 2 * DAY)
    assert tracks.track(POLAR, T0, T0 + 2 * DAY) is not first
