"""A single submission and an import agree on what nearly repeats an open request."""

import json
import math
import random

from pyproj import Geod

from app.service.requests.duplicates import _repeats
from app.store.duplicates import Compared
from tests.support.service import at, request_body

SPHERE = Geod(a=6_371_000, f=0)


def warned(user, body):
    """Whether an import warns of the request, and whether a submission does."""
    feature = {"type": "Feature", "geometry": body["geometry"], "properties": body["window"]}
    content = json.dumps({"type": "FeatureCollection", "features": [feature]})
    imported = user.post("/requests/import", content=content, params={"dry_run": True})
    submitted = user.post("/requests", body)
    user.post(f"/requests/{submitted['id']}/cancel")
    return tuple("nearly repeat" in str(each["warnings"]) for each in (imported, submitted))


def test_near_ends_at_500_metres_in_every_direction(operator):
    user = operator.user()
    for lon, lat in [(4.05, 51.95), (179.999, -10), (30, 89.998)]:
        user.submit(lon=lon, lat=lat)
        for bearing_deg in (0, 45, 90):
            for away_m, near in [(499.9, True), (500.1, False)]:
                place = SPHERE.fwd(lon, lat, bearing_deg, away_m)[:2]
                assert warned(user, request_body(*place)) == (near, near), (
                    lat,
                    bearing_deg,
                    away_m,
                )


def test_a_difference_in_size_counts_with_the_distance(operator):
    user = operator.user()
    user.submit(lon=0, lat=0)
    for away_m, near in [(390, True), (410, False)]:
        lon = SPHERE.fwd(0, 0, 90, away_m)[0]
        ring = [SPHERE.fwd(lon, 0, -90 * corner, 300)[:2] for corner in (0, 1, 2, 3, 0)]
        area = request_body(geometry={"type": "Polygon", "coordinates": [ring]})
        assert warned(user, area) == (near, near)


def test_every_open_window_at_a_place_counts(operator):
    user = operator.user()
    for start, end in [(1, 3), (10, 12)]:
        user.submit(window={"start": at(start), "end": at(end)})
    for start, end, near in [(2, 4, True), (3, 10, False), (11, 13, True), (12, 14, False)]:
        assert warned(user, request_body(window={"start": at(start), "end": at(end)})) == (
            near,
            near,
        )


def test_the_rows_of_a_file_are_flagged_as_comparing_every_pair_would():
    draw = random.Random(0)
    listed = []
    for _ in range(400):
        start_s, lon_deg = draw.randrange(300), 0.003 * draw.randrange(6)
        end_s = start_s + draw.choice([1, 1, 2, 30])
        listed.append(Compared(lon_deg, 0, 0, start_s, end_s, draw.choice("ab")))

    def repeats(a, b):
        near = math.radians(abs(a.lon_deg - b.lon_deg)) * 6371 < 0.5
        overlap = a.start_s < b.end_s and b.start_s < a.end_s
        return near and overlap and a.preferences_key == b.preferences_key

    expected = [any(repeats(own, other) for other in listed[:n]) for n, own in enumerate(listed)]
    assert _repeats(listed, 20).tolist() == expected[20:]


def test_the_smallest_coordinates_are_compared_like_any_others(operator):
    first = operator.submit(lon=5e-324, lat=5e-324)
    [warning] = operator.post("/requests", request_body(0, 0))["warnings"][-1:]
    assert first in warning
