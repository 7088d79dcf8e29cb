"""Two countries and two boxes across 180°, cut into scenes and collected from orbit."""

import json

import numpy as np
import pytest
from pyproj import Geod
from shapely import box, union_all
from shapely.geometry import shape

from tests.support.made_up import constellation
from tests.support.service import at
from tests.support.shared import shared

SWATH_KM = {"Belgium": 60, "Fiji": 60, "antimeridian_split": 400, "antimeridian_over-180": 400}


def areas():
    """By name, the geometry as the file has it, and the ground that it means."""
    countries = json.loads(shared("data/targets/ne_110m_admin_0_countries.geojson").read_text())
    for feature in countries["features"]:
        if (name := feature["properties"]["NAME"]) in SWATH_KM:
            yield name, feature["geometry"], shape(feature["geometry"])
    for name in ("antimeridian_split", "antimeridian_over-180"):
        geometry = json.loads(shared(f"data/targets/{name}.json").read_text())
        _, south, _, north = shape(geometry).bounds
        yield name, geometry, box(170, south, 180, north) | box(-180, south, -170, north)


def sides_km(part):
    """Across its bounding box, at the wider edge, and along it."""
    west, south, east, north = part.bounds
    widest = 0 if south < 0 < north else min(south, north, key=abs)
    earth = Geod(ellps="WGS84")
    across = earth.line_length(np.linspace(west, east, 50), np.full(50, widest))
    return across / 1000, earth.line_length([west, west], [south, north]) / 1000


def test_they_are_covered_without_a_gap_and_run_to_completion(serve, sqlite_url):
    api = serve(sqlite_url, iteration_minutes=180)
    for orbit in constellation(5):
        name = orbit.name
        sensors = [{"type": f"scene-{km}", "swath_km": km} for km in set(SWATH_KM.values())]
        asset = {"kind": "satellite", "name": name, "elements": orbit.tle(), "sensors": sensors}
        cycle = {"first_phase": at(1), "phase_s": 5900}
        api.planner(name, capacity=8, cycle=cycle, assets=[asset | {"max_off_nadir_deg": 45}])

    ids = []
    for name, geometry, ground in areas():
        ids.append(
            key := api.submit(geometry=geometry, hours=72, sensors=[f"scene-{SWATH_KM[name]}"])
        )
        parts = [shape(each["geometry"]) for each in api.all("/requests", parent_id=key)]
        assert union_all(parts).symmetric_difference(ground).area < 1e-9 * ground.area
        assert sum(each.area for each in parts) == pytest.approx(ground.area)
        pieces = [piece for part in parts for piece in getattr(part, "geoms", [part])]
        assert max(max(sides_km(piece)) for piece in pieces) <= SWATH_KM[name] * 1.001
        assert api.get(f"/requests/{key}/probability")["scenes"] == len(parts)
    assert len(ids) == 4

    for hour in range(3, 73, 3):
        api.move(hour)
        sent = [a for a in api.all("/assignments", status="sent") if a["rides_on"] is None]
        done = [a for a in sent if a["window"]["end"] <= at(hour)]
        api.post("/reports", [{"assignment_id": a["id"], "status": "completed"} for a in done])
    ends = [api.get(f"/requests/{key}") for key in ids]
    assert [(each["status"], each["completed_share"]) for each in ends] == [("completed", 1)] * 4
