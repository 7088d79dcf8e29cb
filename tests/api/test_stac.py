"""Results as STAC Items."""

import pystac
import pytest
from pydantic import TypeAdapter
from pystac.validation import validate_dict
from shapely.geometry import shape

from app.domain.geo.geometry import Area
from app.formats.stapi.stac_items import bbox_of, cut_at_180
from tests.support.service import START, at


def box(west, east):
    return [[[west, 10], [east, 10], [east, 20], [west, 20], [west, 10]]]


def test_pystac_reads_and_validates_an_item_for_each_assignment(quick):
    first, second, user = quick.planner("first"), quick.planner("second"), quick.user()
    request = user.submit(hours=2, constraints={"max_cloud_percent": 50})
    path = f"/requests/{request}/results/stac"
    assert user.get(path)["features"] == []
    quick.move(0.5)
    [cloudy], [clear] = first.all("/assignments"), second.all("/assignments")
    footprint = {"type": "Polygon", "coordinates": [[[3, 51], [5, 51], [5, 53], [3, 51]]]}
    results = [{"href": "s3://b/1.tif", "type": "image/tiff"}, {"href": "s3://b/1.xml"}]
    seen = {"collected_at": at(1.5), "cloud_percent": 80, "footprint": footprint}
    first.report(cloudy, "completed", results=results, **seen)
    second.report(clear, "completed", results=[{"href": "https://example.org/2.tif"}])

    answer = user.raw("GET", path)
    assert answer.headers["content-type"] == "application/geo+json"
    items = {each.id: each for each in pystac.ItemCollection.from_dict(answer.json())}
    full, bare = items[cloudy["id"]], items[clear["id"]]
    assert (full.geometry, full.bbox, full.ext.eo.cloud_cover) == (footprint, [3, 51, 5, 53], 80)
    assert (full.datetime - START).total_seconds() == 5400
    assert [(a.href, a.media_type) for a in full.assets.values()] == [
        ("s3://b/1.tif", "image/tiff"),
        ("s3://b/1.xml", None),
    ]
    assert [each.properties["skymuster:meets_request"] for each in (full, bare)] == [False, True]
    assert (bare.datetime, bare.bbox) == (None, [4.05, 51.95, 4.05, 51.95])
    assert bare.properties["end_datetime"] == clear["window"]["end"]
    assert bare.common_metadata.platform == "second-1"

    for written in answer.json()["features"]:
        # pystac carries the core schemas, and would fetch an extension's.
        validate_dict(written, extensions=[])
        assert user.get(items[written["id"]].get_self_href().split("/v1")[1]) == written
    one = user.get(path, limit=1)
    [onward] = [each["href"] for each in one["links"] if each["rel"] == "next"]
    assert (
        one["features"] + user.get(onward.split("/v1")[1])["features"] == answer.json()["features"]
    )
    user.get(f"/requests/{user.submit()}/results/stac/{clear['id']}", 404)


@pytest.mark.parametrize(
    ("polygons", "west", "east"),
    [
        ([box(-10.1, 10.1)], -10.1, 10.1),
        ([box(170, -170)], 170, -170),
        ([box(170, 190)], 170, -170),
        ([box(170, 180)], 170, 180),
        ([box(170, 180), box(-180, -170)], 170, -170),
        ([box(-30, -20), box(20, 30)], -30, 30),
        ([box(-180, 180)], -180, 180),
    ],
)
def test_a_box_takes_the_short_way_round(polygons, west, east):
    area = TypeAdapter(Area).validate_python({"type": "MultiPolygon", "coordinates": polygons})
    assert bbox_of(area) == [west, 10, east, 20]
    flat = shape(cut_at_180(area))
    assert (flat.area, max(map(abs, flat.bounds)) <= 180) == (pytest.approx(area.region.area), True)
