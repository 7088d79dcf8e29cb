"""The rules that turn windows into opportunities."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from app.domain.values import instant
from app.opportunities import finder
from app.opportunities.finder import find_opportunities, from_finder, may_serve
from app.opportunities.reasons import why_not
from app.opportunities.tables import Found
from tests.opportunities.builders import (
    DAY,
    HOUR,
    POLAR,
    QUALITY,
    T0,
    aircraft,
    box,
    offer,
    rows,
    satellite,
    scattered,
    targets,
    team,
)
from tests.opportunities.oracle import Scan, sun_elevation_deg

DEGREE_KM = 111.19493  # Of a great circle, on a sphere of 6371 km.
RADAR = {"type": "SAR", "min_off_nadir_deg": 20, "max_off_nadir_deg": 45, "look_side": "right"}


def find(wanted, *offers, quality=QUALITY):
    return find_opportunities(wanted, quality, offers)[0]


@pytest.fixture(scope="module")
def one_pass():
    """The start and end of the polar satellite's first pass over 10 E, 50 N, by a scan."""
    scan = Scan(POLAR, T0 + np.arange(8 * HOUR, 12 * HOUR))
    return scan.windows(scan.of(10, 50)[0] - 20)[0]


def around(boundary_s, phases=range(2), **columns):
    """That pass, with phase 1 of a 30-minute cycle starting at the boundary."""
    asset = satellite(min_elevation_deg=20)
    timing = {"first_s": boundary_s - 1800, "phase_s": 1800, "phases": phases}
    return find(targets(10, 50, **columns), offer(asset, **timing))


@pytest.fixture(scope="module")
def mixed():
    random = np.random.default_rng(2)
    start_s = T0 + random.uniform(-HOUR, 8 * HOUR, 200).round(6)
    wanted = targets(
        *scattered(200),
        start_s=start_s,
        end_s=start_s + random.uniform(60, DAY, 200).round(6),
        duration_s=random.choice([0, 20, 90], 200),
        max_off_nadir_deg=random.choice([25, 40, np.inf], 200),
        min_sun_elevation_deg=random.choice([-np.inf, 0, 30], 200),
    )
    day = {"type": "optical", "min_sun_elevation_deg": 10}
    offers = [
        offer(
            satellite("polar", [day], max_off_nadir_deg=50),
            satellite("inclined", [RADAR], min_elevation_deg=45),
            first_s=T0 - 0.000_4,
            phase_s=601.000_3,
            phases=range(3, 140),
        ),
        offer(satellite("molniya"), satellite("stationary", [day])),
        offer(aircraft(sensors=[day], endurance_h=40), phase_s=5 * HOUR, phases=range(1, 4)),
    ]
    return wanted, offers, find(wanted, *offers)


def test_nothing_is_found_without_targets_offers_phases_or_elements():
    wanted, polar = targets(10, 50), offer(satellite())
    assert find_opportunities(wanted.take(slice(0)), QUALITY, [polar])[1] == []
    assert rows(find(wanted.take(slice(0)), polar)) == rows(find(wanted)) == rows(Found.empty())
    assert len(find(wanted, offer(satellite(), team(), phases=range(5, 5)))) == 0
    assert len(find(wanted, offer(satellite(), elements={}))) == 0
    assert len(find(wanted, polar)) > 0


def test_rows_are_sorted_and_lie_within_phase_and_request(mixed):
    wanted, offers, found = mixed
    keys = [row[:3] for row in rows(found)]
    assert keys == sorted(set(keys))
    assert set(found.offer) == {0, 1, 2}
    for target, number, phase, _, _, start_s, end_s, best_s, *shares in rows(found):
        bounds = offers[number].planner.cycle.phase(phase)
        assert phase in offers[number].phases
        assert bounds.start <= instant(start_s) < instant(end_s) <= bounds.end
        assert wanted.start_s[target] <= start_s <= best_s <= end_s <= wanted.end_s[target]
        assert end_s - start_s >= wanted.duration_s[target]
        assert all(0 <= share <= 1 for share in shares)


def test_every_limit_holds_throughout_each_window(mixed):
    wanted, offers, found = mixed
    low = found.take(found.offer == 0)
    assert min(np.bincount(low.asset, minlength=2)) >= 5
    for target, _, _, position, _, start_s, end_s, _, _, difficulty, coverage, _ in rows(low):
        asset, place = offers[0].planner.assets[position], wanted.take(target)
        scan = Scan(offers[0].elements[asset.name], np.linspace(start_s, end_s, 101))
        elevation, off_nadir, right, _ = scan.of(place.lon_deg, place.lat_deg)
        sun_deg = sun_elevation_deg(place.lon_deg, place.lat_deg, scan.time_s)
        assert off_nadir.max() < min(place.max_off_nadir_deg, (50, 45)[position]) + 0.002
        assert elevation.min() > (0, 45)[position] - 0.002
        assert sun_deg.min() > max(place.min_sun_elevation_deg, (10, -90)[position]) - 0.02
        assert position == 0 or min(right.min(), off_nadir.min()) > 20 - 0.002
        assert difficulty == pytest.approx(1 - elevation.max() / 90, abs=0.005)
        assert coverage == pytest.approx((end_s - start_s) / 900)


def test_a_target_gets_the_same_rows_alone_as_among_others(mixed):
    wanted, offers, found = mixed
    for target in range(0, 200, 5):
        alone = find(wanted.take(slice(target, target + 1)), *offers)
        among = found.take(found.target == target)
        assert rows(replace(alone, target=alone.target + target)) == rows(among)


def test_consecutive_ranges_of_phases_agree_with_the_whole(mixed):
    wanted, offers, found = mixed
    for number, step in ((0, 7), (1, 1), (2, 1)):
        whole = offers[number].phases
        ranges = [whole[i : i + step] for i in range(0, len(whole), step)]
        parts = Found.join([find(wanted, replace(offers[number], phases=r)) for r in ranges])
        expected = found.take(found.offer == number)
        parts = parts.take(np.lexsort((parts.phase, parts.target)))
        assert np.array(rows(replace(parts, offer=parts.offer + number))) == pytest.approx(
            np.array(rows(expected)), abs=0.002, rel=0
        )


def test_tasks_in_another_process_give_the_same_rows(mixed, monkeypatch):
    wanted, offers, found = mixed
    monkeypatch.setattr(finder, "_TASK_TARGETS", 70)
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as executor:
        assert rows(find_opportunities(wanted, QUALITY, offers, executor)[0]) == rows(found)


def test_pruning_early_to_save_memory_gives_the_same_rows(mixed, monkeypatch):
    wanted, offers, found = mixed
    monkeypatch.setattr(finder, "_PENDING_ROWS", 10)
    assert rows(find(wanted, *offers)) == rows(found)


def test_a_straddling_pass_belongs_to_its_longer_part(one_pass):
    start_s, end_s = one_pass
    early, late = round(start_s + 30), round(end_s - 30)
    found = around(early)
    assert (found.phase.tolist(), found.start_s.tolist()) == ([1], [early])
    assert found.end_s == pytest.approx([end_s], abs=0.05, rel=0)
    found = around(late)
    assert (found.phase.tolist(), found.end_s.tolist()) == ([0], [late])


def test_the_shorter_part_is_not_offered_when_the_longer_is_out_of_range(one_pass):
    start_s, end_s = one_pass
    assert len(around(round(start_s + 30), phases=range(1))) == 0
    assert len(around(round(end_s - 30), phases=range(1, 2))) == 0


def test_only_what_is_inside_the_request_counts_as_the_pass(one_pass):
    boundary_s = round(one_pass[0] + 30)
    assert around(boundary_s, end_s=boundary_s + 10).phase.tolist() == [0]


def test_the_clipped_pass_must_last_the_duration(one_pass):
    boundary_s = round(one_pass[0] + 30)
    left_s = one_pass[1] - boundary_s
    assert len(around(boundary_s, duration_s=left_s - 1)) == 1
    assert len(around(boundary_s, duration_s=left_s + 1)) == 0


def test_a_geostationary_satellite_serves_every_phase():
    wanted = targets([10, 170], 30, start_s=T0 + 3.5 * HOUR, end_s=T0 + 8.5 * HOUR)
    found = find(wanted, offer(satellite("stationary")))
    assert (found.target.tolist(), found.phase.tolist()) == ([0] * 4, [1, 2, 3, 4])
    assert ((found.start_s - T0) / HOUR).tolist() == [3.5, 4, 6, 8]
    assert ((found.end_s - T0) / HOUR).tolist() == [4, 6, 8, 8.5]


def test_the_highest_pass_of_a_phase_is_kept():
    scan = Scan(POLAR, T0 + np.arange(0, DAY, 5))
    elevation = scan.of(10, 50)[0]
    found = find(targets(10, 50), offer(satellite(), phase_s=DAY, phases=range(1)))
    assert found.best_s == pytest.approx([scan.time_s[elevation.argmax()]], abs=5, rel=0)


def test_quality_comes_before_fee_and_fee_before_difficulty():
    quality = {"optical": np.array([0.9, 0.5, np.nan]), "sar": np.array([0.6, 0.5, np.nan])}
    planner = offer(
        aircraft("near", [{"type": "optical"}], lon=1),
        aircraft("far", [{"type": "optical", "fee": 9}, {"type": "sar", "fee": 1}], lon=3),
        aircraft("middle", [{"type": "optical"}], lon=2),
        phases=range(1),
        fee=5,
    )
    found = find(targets(0, 0, preferences_key=[0, 1, 2]), planner, quality=quality)
    assert [(row[0], *row[3:5], row[8]) for row in rows(found)] == [(0, 0, 0, 0.9), (1, 1, 1, 0.5)]


def test_a_resolution_limit_needs_a_sensor_that_states_one():
    sensors = [{"type": "optical"}, {"type": "optical", "gsd_m": 2}]
    wanted = targets(0, 0, max_gsd_m=[np.inf, 2, 1.9])
    found = find(wanted, offer(team(sensors=sensors), phases=range(1)))
    assert (found.target.tolist(), found.sensor.tolist()) == ([0, 1], [0, 1])


def test_an_aircraft_must_reach_observe_and_return_under_its_ceiling():
    # Six hours at 200 km/h reach 600 km, and 500 km with an hour on station.
    wanted = targets(
        np.array([599, 601, 499, 501, 300, 300]) / DEGREE_KM,
        0,
        duration_s=[0, 0, HOUR, HOUR, 0, 0],
        altitude_m=[0, 0, 0, 0, 3999, 4001],
    )
    found = find(wanted, offer(aircraft(ceiling_m=4000), phase_s=DAY, phases=range(1)))
    assert found.target.tolist() == [0, 2, 4]
    assert found.difficulty == pytest.approx([599 / 600, 499 / 600, 0.5])


def test_an_aircraft_flies_across_the_date_line():
    found = find(targets(-179, 0), offer(aircraft(lon=179), phases=range(1)))
    assert found.difficulty == pytest.approx([2 * DEGREE_KM / 600])


def test_an_aircraft_serves_each_phase_that_overlaps_by_the_duration():
    wanted = targets(1, 0, start_s=T0 + 1.5 * HOUR, end_s=T0 + 4.25 * HOUR, duration_s=1800)
    found = find(wanted, offer(aircraft()))
    # For the second phase it sets out at the cut-off, and 111.2 km take 2,002 s.
    assert found.phase.tolist() == [0, 1]
    assert (found.start_s - T0).tolist() == [1.5 * HOUR, 2 * HOUR + 2002]
    assert found.coverage == pytest.approx([0.25, 1 - 2002 / 7200])


def test_the_sun_clips_an_aircraft_window():
    sensors = [{"type": "optical", "min_sun_elevation_deg": 10}]
    wanted = targets(0, 0, min_sun_elevation_deg=[-np.inf, 40])
    found = find(wanted, offer(aircraft(sensors=sensors), phase_s=DAY, phases=range(1)))
    assert sun_elevation_deg(0, 0, found.start_s) == pytest.approx([10, 40], abs=0.02)
    assert sun_elevation_deg(0, 0, found.end_s) == pytest.approx([10, 40], abs=0.02)


def test_no_asset_serves_outside_the_service_area():
    wanted = targets([1, 3], 0)
    for asset in (team(), aircraft(), satellite()):
        assert set(find(wanted, offer(asset, service_area=box(0, -1, 2, 1))).target) == {0}


@pytest.mark.parametrize(
    ("name", "day", "words", "has_rows"),
    [
        ("polar", 10, "may be off", True),
        ("polar", 40, "over the limit of 30", False),
        ("falling", 0, "left out after", True),
        ("falling", 10, "decayed", False),
    ],
)
def test_doubtful_elements_give_a_notice(name, day, words, has_rows):
    start_s = T0 + day * DAY
    doubtful = offer(satellite(name), first_s=start_s, phases=range(60))
    wanted = targets(10, 45, start_s=start_s, end_s=start_s + 5 * DAY)
    found, (notice,) = find_opportunities(
        wanted, QUALITY, [offer(team(), phases=range(0)), doubtful]
    )
    assert (notice.offer, notice.asset, len(found) > 0) == (1, name, has_rows)
    assert words in notice.detail


def reply(*windows):
    """From tuples of target, asset, sensor, hours of start and end, and coverage."""
    target, asset, sensor, start_h, end_h, coverage = map(np.array, zip(*windows, strict=True))
    unset = np.full(len(target), -7)
    start_s, end_s = T0 + start_h * HOUR, T0 + end_h * HOUR
    return Found(
        target,
        unset,
        unset,
        asset,
        sensor,
        start_s,
        end_s,
        unset,
        unset,
        0 * end_s + 0.25,
        coverage,
    )


def test_a_planners_own_windows_follow_the_same_rules():
    planner = offer(
        satellite(),
        team(sensors=[{"type": "lidar"}, {"type": "sar"}]),
        service_area=box(0, 0, 5, 5),
    )
    wanted = targets([1, 1, 9, 1], 1, end_s=T0 + 5 * HOUR, duration_s=[0, 0, 0, HOUR])
    windows = reply(
        (1, 1, 1, 1.5, 9, np.nan),
        (0, 0, 0, 1.95, 2.125, np.nan),
        (0, 0, 0, 0.25, 0.5, 0.75),
        (0, 1, 0, 4, 5, np.nan),  # A sensor that cannot serve.
        (2, 0, 0, 1, 1.5, np.nan),  # Outside the area.
        (3, 0, 0, 1, 1.5, np.nan),  # Too short.
        (0, 0, 0, 6, 7, np.nan),  # After the request.
        (0, 0, 0, 4.5, 4.25, np.nan),
        (0, 0, 0, np.nan, 4.5, np.nan),
        (0, 2, 0, 4, 5, np.nan),
        (4, 0, 0, 4, 5, np.nan),
    )
    found = from_finder(wanted, QUALITY, planner, 3, windows)
    hours = [((s - T0) / HOUR, (e - T0) / HOUR) for *_, s, e in (row[:7] for row in rows(found))]
    assert [row[:3] for row in rows(found)] == [
        (0, 3, 0),
        (0, 3, 1),
        (1, 3, 0),
        (1, 3, 1),
        (1, 3, 2),
    ]
    assert hours == [(0.25, 0.5), (2, 2.125), (1.5, 2), (2, 4), (4, 5)]
    assert found.coverage.tolist() == [0.75, 0.5, 0.25, 1, 0.5]
    assert (set(found.quality), set(found.difficulty)) == ({1}, {0.25})
    assert len(from_finder(wanted, QUALITY, planner, 3, Found.empty())) == 0


def test_a_planner_is_asked_only_about_targets_it_may_serve():
    wanted = targets(
        [1, 9, 1, 1], 1, max_gsd_m=[np.inf, np.inf, 1, np.inf], end_s=T0 + np.array([1, 1, 1, 0])
    )
    planner = offer(satellite(), service_area=box(0, 0, 5, 5))
    assert may_serve(wanted, QUALITY, planner).tolist() == [True, False, False, False]


@pytest.mark.parametrize(
    ("code", "wanted", "planner"),
    [
        ("no_sensor", targets(0, 0), offer(team(sensors=[{"type": "lidar"}]))),
        ("too_coarse", targets(0, 0, max_gsd_m=1), offer(team())),
        ("outside_service_area", targets(9, 0), offer(team(), service_area=box(0, 0, 5, 5))),
        ("no_phase", targets(0, 0), offer(team(), phases=range(12, 20))),
        ("not_offered", targets(0, 0), offer(satellite(), elements={}, finder_url="http://a.test")),
        ("out_of_reach", targets(6, 0), offer(aircraft())),
        ("out_of_reach", targets(5, 0, duration_s=HOUR), offer(aircraft())),
        ("above_ceiling", targets(1, 0, altitude_m=5000), offer(aircraft(ceiling_m=4000))),
        ("no_pass", targets(0, 89), offer(satellite("inclined"))),
        ("too_oblique", targets(0, 90, max_off_nadir_deg=20), offer(satellite())),
        (
            "outside_band",
            targets(0, 82),
            offer(satellite(sensors=[RADAR | {"look_side": "left", "min_off_nadir_deg": 44.9}])),
        ),
        ("dark", targets(0, -89, min_sun_elevation_deg=0), offer(satellite())),
        ("dark", targets(0, 0, min_sun_elevation_deg=85), offer(aircraft(), aircraft("b", lon=90))),
        ("too_short", targets(10, 50, duration_s=HOUR), offer(satellite())),
        ("too_short", targets(0, 0, duration_s=3 * HOUR), offer(team())),
        ("bad_elements", targets(0, 0), offer(satellite(), elements={})),
        (
            "bad_elements",
            targets(0, 0, end_s=T0 + 50 * DAY),
            offer(satellite(), first_s=T0 + 40 * DAY),
        ),
    ],
)
def test_the_reason_names_the_limit_that_binds(code, wanted, planner):
    assert len(find(wanted, planner)) == 0
    given, sentence = why_not(wanted, QUALITY, planner)
    assert given == code
    assert sentence[0].isupper()
    assert sentence.endswith(".")
