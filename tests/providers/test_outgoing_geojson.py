"""Polygons go out as RFC 7946 asks, however they came in."""

import pytest
from shapely.geometry import shape

from app.domain.geo.rfc7946 import standard_geojson
from tests.providers.builders import only, vendor
from tests.support.catalogue import SearchedCatalogue, box
from tests.support.made_up import Orbit
from tests.support.service import at
from tests.support.stapi_client import StapiClient


def backwards(polygon):
    return polygon | {"coordinates": [ring[::-1] for ring in polygon["coordinates"]]}


FIJI = box(179.98, -17, -179.98, -16.98)
HOLED = {
    "type": "Polygon",
    "coordinates": box(0, 0, 3, 3)["coordinates"] + box(1, 1, 2, 2)["coordinates"],
}


def assert_standard(geometry, area_deg2=0.04 * 0.02):
    """Read as a program that knows nothing of 180 degrees would read it."""
    whole = shape(geometry)
    assert whole.area == pytest.approx(area_deg2)
    assert -180 <= whole.bounds[0] < whole.bounds[2] <= 180
    for polygon in getattr(whole, "geoms", [whole]):
        assert polygon.exterior.is_ccw
        assert not any(hole.is_ccw for hole in polygon.interiors)


@pytest.mark.parametrize(
    ("given", "area_deg2"),
    [
        (backwards(box(4, 52, 5, 53)), 1),
        (HOLED, 8),
        (box(179, 0, -179, 1), 2),
        (backwards(box(179, 0, 181, 1)), 2),
        (box(-181, 0, -179, 1), 2),
        (box(350, 0, 351, 1), 1),
        (backwards(box(-180, 80, 180, 90)), 3600),
    ],
)
def test_a_polygon_is_cut_wound_and_brought_within_range(given, area_deg2):
    written = standard_geojson(given)
    assert_standard(written, area_deg2)
    assert standard_geojson(written) == written


def test_a_polygon_keeps_its_vertices_and_heights():
    high = {
        "type": "Polygon",
        "coordinates": [[[*at, 9] for at in box(4, 52, 5, 53)["coordinates"][0]]],
    }
    assert standard_geojson(high) == standard_geojson(backwards(high)) == high


@pytest.mark.filterwarnings("ignore:BBOX crossing")
def test_providers_planners_catalogues_and_files_all_get_it_so(quick, provider, peer):
    hook, catalogue = peer(), SearchedCatalogue(peer)
    wide = [{"kind": "other", "name": "wide", "sensors": [{"type": "sar", "swath_km": 50}]}]
    vendor(quick, provider.adapter(), assets=wide)
    crew = quick.planner("crew", hook.url, assets=wide)
    sensors = [{"type": "optical", "gsd_m": 10, "swath_km": 290}]
    satellite = {"kind": "satellite", "name": "one", "elements": Orbit().omm(), "sensors": sensors}
    quick.planner("free", adapter={"kind": "systematic", "url": catalogue.url}, assets=[satellite])

    past = {"archive": True, "window": {"start": at(-48), "end": at(-1)}, "sensors": ["optical"]}
    quick.submit(geometry=FIJI, **past)
    quick.submit(geometry=FIJI, allow_planners=["vendor"], sensors=["sar"], hours=8)
    flown = quick.submit(
        geometry=backwards(FIJI), allow_planners=["crew"], sensors=["sar"], hours=2
    )
    quick.move(0.5)
    crew.report(
        only(quick, flown), "completed", footprint=FIJI, results=[{"href": "https://example.org/1"}]
    )

    assert_standard(provider.orders["order-1"].geometry.model_dump())
    assert_standard(hook.assignments()[0]["geometry"])
    assert_standard(only(crew, flown)["geometry"])
    assert_standard(catalogue.searches[0]["intersects"])
    assert_standard(quick.all(f"/requests/{flown}/results")[0]["footprint"])
    asked = {"datetime": f"{at(2)}/{at(9)}", "geometry": FIJI, "order_parameters": {}}
    assert_standard(StapiClient(quick).order("sar", asked)["geometry"])
