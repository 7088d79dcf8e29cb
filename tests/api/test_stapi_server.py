"""The service as a STAPI provider."""

import json
from contextlib import closing
from datetime import datetime
from itertools import count

import numpy as np
import pytest
import yaml
from jsonschema import Draft202012Validator
from skyfield.api import EarthSatellite, load, wgs84
from stapi_pydantic import OrderParameters, OrderPayload

from app.domain import limits
from tests.support.made_up import constellation
from tests.support.service import InThread, at
from tests.support.shared import shared
from tests.support.stapi_client import DOCUMENT, StapiClient, links

POINT = {"type": "Point", "coordinates": [13.4, 52.47]}
_numbers = count()


def body(**more):
    return {"datetime": f"{at(0)}/{at(48)}", "geometry": POINT, **more}


def term(name, op, *values):
    return {"op": op, "args": [{"property": name}, *values]}


def both(*terms):
    return {"op": "and", "args": list(terms)}


def example(name):
    """A vendor's example, moved to the test clock's start."""
    given = json.loads(shared(f"data/stapi/{name}.json").read_text())
    start, end = map(datetime.fromisoformat, given["datetime"].split("/"))
    return given | {"datetime": f"{at(0)}/{at(seconds=(end - start).total_seconds())}"}


def radars():
    """Return the two lines of each radar's orbit, by name."""
    return {
        each.name: each.lines() for each in constellation(4, height_km=500, inclination_deg=97.4)
    }


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Its clock stands still."""
    with closing(InThread(f"sqlite:///{tmp_path_factory.mktemp('db') / 'test.db'}")) as operator:
        sensors = [{"type": "SAR", "gsd_m": 1, "swath_km": 15}]
        assets = [
            {"kind": "satellite", "name": name, "elements": "\n".join(tle), "sensors": sensors}
            for name, tle in radars().items()
        ]
        operator.planner("radar", assets=assets)
        operator.planner("crew")
        operator.planner("twin")
        operator.planner("heron", sensor="EO/IR")
        yield operator


@pytest.fixture
def stapi(world):
    """A new account's client."""
    return StapiClient(world.user(f"desk-{next(_numbers)}"))


def stored(stapi, order):
    return stapi.api.get(f"/requests/{order['id']}")


def faults(refusal):
    return [(".".join(each["loc"][1:]), each["msg"]) for each in refusal["detail"]]


def test_the_catalogue_can_be_walked_by_its_links(stapi):
    landing = stapi.get("/")
    assert stapi.follow(landing, "self") == landing
    classes = stapi.follow(landing, "conformance")["conformsTo"]
    assert [each.removeprefix("https://stapi.example.com/v0.1.0/") for each in classes] == [
        "core",
        "order-statuses",
    ]
    assert stapi.follow(landing, "orders")["features"] == []
    products = stapi.follow(landing, "products")["products"]
    assert [each["id"] for each in products] == ["eo/ir", "optical", "sar"]
    for product in products:
        assert stapi.follow(product, "self") == product
        assert "https://geojson.org/schema/Point.json" in product["conformsTo"]
        assert stapi.follow(product, "conformance")["conformsTo"] == product["conformsTo"]
        queryables = stapi.follow(product, "queryables")
        parameters = stapi.follow(product, "order-parameters")
        Draft202012Validator.check_schema(queryables)
        Draft202012Validator(parameters).validate({"priority": 0.9, "tags": ["a"], "name": "b"})
        assert not Draft202012Validator(parameters).is_valid({"sensors": ["sar"]})
        order = stapi.call("POST", links(product, "create-order")[0]["href"], body(), 201)
        assert stapi.follow(product, "orders")["features"] == [order]
    assert queryables["properties"]["gsd"]["minimum"] == 1
    pages = stapi.pages(stapi.get("/products?limit=2"))
    assert [each["products"] for each in pages] == [products[:2], products[2:]]
    assert "eo/ir, optical, sar" in stapi.get("/products/lidar", 404)["detail"]


def test_the_published_document_is_of_the_version_that_is_served(stapi):
    """Where this skips, the other tests hold the answers against the reference models alone."""
    version = yaml.safe_load(shared(DOCUMENT).read_text())["info"]["version"]
    assert f"https://stapi.example.com/v{version}/core" in stapi.get("/")["conformsTo"]


def test_an_order_is_a_request(stapi):
    limited = both(
        term("eo:cloud_cover", "between", 0, 20),
        both(term("gsd", "<", 2), term("gsd", "<=", 5)),
        {"op": ">=", "args": [30, {"property": "view:off_nadir"}]},
        term("view:sun_elevation", ">=", 0),
    )
    parameters = {"priority": 0.9, "name": "Tempelhof", "tags": ["t"], "max_spend": "2.5"}
    order = stapi.order("Optical", body(filter=limited, order_parameters=parameters))
    assert stapi.answer.headers["content-type"] == "application/geo+json"
    assert stapi.get(stapi.answer.headers["location"]) == order == stapi.follow(order, "self")

    request = stored(stapi, order)
    assert request | parameters | {"sensors": ["optical"], "geometry": POINT} == request
    assert request["window"] == {"start": at(0), "end": at(48)}
    assert request["constraints"] == {
        "max_cloud_percent": 20,
        "max_gsd_m": 2,
        "max_off_nadir_deg": 30,
        "min_sun_elevation_deg": 0,
    }
    echo = order["properties"]
    assert (echo["product_id"], echo["status"]["status_code"]) == ("optical", "received")
    again = echo["search_parameters"] | {"order_parameters": echo["order_parameters"]}
    assert stored(stapi, stapi.order("optical", again)) | {"id": order["id"]} == request


def test_every_layout_of_a_body_gives_the_same_order(stapi):
    flat = body(filter=term("gsd", "<=", 2))
    reference = OrderPayload[OrderParameters].model_validate_json(
        json.dumps(flat | {"order_parameters": {}})
    )
    layouts = [
        flat,
        {"search_parameters": flat, "order_parameters": {}},
        flat | {"datetime": [at(0), at(48)]},
        reference.model_dump(mode="json"),
    ]
    first, *others = (stapi.order("sar", each)["properties"] for each in layouts)
    assert first["search_parameters"] == flat
    assert [len(each.pop("warnings")) > 0 for each in others] == [True] * 3  # Of duplicates.
    assert others == [first] * 3
    assert stapi.search("sar", layouts[1]) == stapi.search("sar", layouts[1] | {"next": None})


@pytest.mark.parametrize(
    ("interval", "start_h", "end_h"),
    [
        (f"../{at(5)}", 0, 5),
        (f"/{at(5)}", 0, 5),
        (f"{at(5)}/..", 5, 5 + 365 * 24),
        (f"{at(-9000)}/", -9000, 365 * 24),
    ],
)
def test_one_end_of_the_interval_may_be_open(stapi, interval, start_h, end_h):
    order = stapi.order("optical", body(datetime=interval))
    assert order["properties"]["search_parameters"]["datetime"] == f"{at(start_h)}/{at(end_h)}"
    assert stapi.search("optical", body(datetime=interval))["features"]


@pytest.mark.parametrize(
    ("change", "field", "cause"),
    [
        ({"datetime": "../.."}, "datetime", "only one end"),
        ({"datetime": at(5)}, "datetime", "must be an interval"),
        ({"datetime": f"{at(5)}/{at(4)}"}, "datetime", "end after it starts"),
        ({"datetime": f"{at(-5)}/{at(-4)}"}, "datetime", "end: is not in the future"),
        ({"datetime": "2026-08-24T00:00:00/.."}, "datetime", "start: Input should have timezone"),
        ({"geometry": None}, "geometry", "required"),
        ({"geometry": POINT | {"type": "LineString"}}, "geometry.type", "not LineString"),
        ({"geometry": POINT | {"coordinates": [1, 99]}}, "geometry.coordinates", "latitude 99"),
        ({"order_parameters": {"prority": 1}}, "order_parameters.prority", "mean priority?"),
        ({"order_parameters": {"duration_s": 9e5}}, "order_parameters.duration_s", "longer"),
        ({"search_parameters": {}}, "search_parameters", "inside"),
        ({"filter": term("sar:looks", "=", 2)}, "filter", "sar:looks: unknown queryable"),
        ({"filter": term("gsd", "like", "%")}, "filter", "operator like is not supported"),
        ({"filter": {"op": "or", "args": []}}, "filter", "operator or is not supported"),
        ({"filter": both(term("gsd", ">", 1))}, "filter.args.0", "gsd: a lower limit"),
        ({"filter": term("view:sun_elevation", "<", 9)}, "filter", "sun_elevation: an upper"),
        ({"filter": term("eo:cloud_cover", "between", 9, 1)}, "filter", "no value is both"),
        ({"filter": term("gsd", "<=", "1")}, "filter", "gsd: must be compared with a number"),
        ({"filter": term("gsd", "<=", 10**400)}, "filter", "gsd: must be compared with a number"),
        ({"filter": term("gsd", "<=", 0)}, "filter", "gsd: Input should be greater than 0"),
        ({"filter": term("gsd", "between", 1)}, "filter", "a property and two values"),
        ({"filter": {"gsd": 1}}, "filter", "must be CQL2 JSON"),
    ],
)
def test_a_refusal_names_the_field_and_the_cause(stapi, change, field, cause):
    for post in (stapi.order, stapi.search):
        [(named, said), *_] = faults(post("sar", body(**change), 422))
        assert (named, cause in said) == (field, True), said
    assert stapi.api.all("/requests") == []


def test_a_refusal_points_into_the_nested_layout(stapi):
    nested = {"search_parameters": body(datetime=f"{at(-5)}/{at(-4)}")}
    assert faults(stapi.order("sar", nested, 422))[0][0] == "search_parameters.datetime"


def test_opportunities_are_the_odds_and_page_through_ties(stapi):
    wanted = body(datetime=f"{at(0)}/{at(6)}")
    whole = stapi.search("optical", wanted | {"limit": 100}, headers={"Prefer": "respond-async"})
    assert stapi.answer.headers["preference-applied"] == "wait"
    assert stapi.answer.headers["content-type"] == "application/geo+json"
    request = {"geometry": POINT, "window": {"end": at(6)}, "sensors": ["optical"]}
    odds = stapi.api.post("/feasibility", request)
    assert (whole["probability"], whole["interval"]) == (odds["probability"], odds["interval"])
    expected = sorted(
        (f"{o['start']}/{o['end']}", p["planner"], o["p_send"] * o["p_accept"] * o["p_complete"])
        for p in odds["planners"]
        for o in p["opportunities"]
    )
    found = [each["properties"] for each in whole["features"]]
    assert [(p["datetime"], p["planner"], p["probability"]) for p in found] == expected
    assert len(expected) == 10

    pages = stapi.pages(stapi.search("optical", wanted | {"limit": 3}))
    assert [len(page["features"]) for page in pages] == [3, 3, 3, 1]
    assert [each for page in pages for each in page["features"]] == whole["features"]
    assert stapi.api.all("/requests") == []


def test_an_opportunity_can_be_ordered_by_its_link(stapi):
    asked = body(filter=term("view:off_nadir", "<=", 40), order_parameters={"priority": 0.9})
    found = stapi.search("sar", asked)
    chosen = found["features"][1]
    request = stored(stapi, stapi.follow(chosen, "create-order", 201))
    assert (request["priority"], request["constraints"]) == (0.9, {"max_off_nadir_deg": 40})
    assert request["allow_planners"] == ["radar"]
    [planner] = stapi.api.get(f"/requests/{request['id']}/probability")["planners"]
    assert [o["asset"] for o in planner["opportunities"]] == [chosen["properties"]["platform"]]
    whole = stored(stapi, stapi.follow(found, "create-order", 201))
    assert (whole["window"]["end"], whole["allow_planners"]) == (at(48), [])


def test_a_search_with_no_opportunity_says_why(stapi):
    found = stapi.search("sar", body(filter=term("gsd", "<=", 0.3)))
    assert (found["features"], found["probability"]) == ([], 0)
    assert any(each.startswith("radar: ") for each in found["reasons"])


def test_umbras_example_is_searched_and_ordered_within_its_grazing_angles(stapi):
    asked = example("OpportunityRequestUmbra")
    found = stapi.search("sar", asked | {"limit": 1000})
    lon, lat = asked["geometry"]["coordinates"]
    timescale, orbits, angles_deg = load.timescale(), radars(), []
    for each in (feature["properties"] for feature in found["features"]):
        start, end = map(datetime.fromisoformat, each["datetime"].split("/"))
        times = timescale.from_datetimes([start + (end - start) * n / 8 for n in range(9)])
        sight = EarthSatellite(*orbits[each["platform"]]) - wgs84.latlon(lat, lon)
        angles_deg.append(sight.at(times).altaz()[0].degrees)
    assert np.min(angles_deg) == pytest.approx(45, abs=5)
    assert 45 - 1e-3 <= np.min(angles_deg) < np.max(angles_deg) <= 70

    for order in (
        stapi.follow(found["features"][0], "create-order", 201),
        stapi.follow(found, "create-order", 201),
        stapi.order("sar", asked),
    ):
        limits = stored(stapi, order)["constraints"]
        assert limits == {"min_incidence_deg": 20, "max_incidence_deg": 45}


def test_planets_assured_example_is_kept_from_sharing(stapi):
    asked = example("OpportunityRequestPlanetAssured")
    for order in (
        stapi.follow(stapi.search("sar", asked)["features"][0], "create-order", 201),
        stapi.order("sar", asked),
    ):
        request = stored(stapi, order)
        assert request["sharing"] == "none"
        assert request["instructions"] == "The image is to be exclusive for 30 days."
    refusal = stapi.order("sar", asked | {"order_parameters": {"sharing": "any"}}, 422)
    assert faults(refusal)[0][0] == "order_parameters.sharing"


def test_planets_area_example_is_one_order_whatever_its_parts(stapi):
    asked = example("OpportunityRequestPlanetFlexibleArea")
    assert stapi.search("sar", asked)["features"]
    found = stapi.search("sar", asked | {"order_parameters": {"tile_km": 5}})
    assert f"this takes {found['scenes']} scenes" in found["warnings"][-1]
    order = stapi.follow(found, "create-order", 201)
    assert (order["geometry"], order["properties"]["completed_share"]) == (asked["geometry"], 0)
    assert len(stapi.api.all("/requests", parent_id=order["id"])) == found["scenes"] > 1
    for path in ("/orders", "/products/sar/orders"):
        assert [each["id"] for each in stapi.get(path)["features"]] == [order["id"]]
    assert "https://geojson.org/schema/Polygon.json" in stapi.get("/products/sar")["conformsTo"]


def test_a_search_is_held_to_the_accounts_limits_as_an_order_is(world):
    stapi = StapiClient(world.user("junior"))
    world.patch("/accounts/junior", {"max_priority": 0.3})
    for post in (stapi.search, stapi.order):
        [(field, said)] = faults(post("optical", body(order_parameters={"priority": 0.9}), 422))
        assert (field, "limit of 0.3" in said) == ("order_parameters.priority", True)
    stapi.follow(stapi.search("optical", body())["features"][0], "create-order", 201)


@pytest.mark.filterwarnings("ignore:BBOX crossing")
def test_an_area_across_180_degrees_and_a_series_are_orders_too(quick):
    crew, stapi = quick.planner(), StapiClient(quick.user())
    ring = [[179.95, 0], [-179.95, 0], [-179.95, 0.05], [179.95, 0.05], [179.95, 0]]
    strait = body(datetime=f"{at(0)}/{at(2)}", geometry={"type": "Polygon", "coordinates": [ring]})
    area = stapi.order("optical", strait | {"order_parameters": {"tile_km": 6}})
    assert area["bbox"] == [179.95, 0, -179.95, 0.05]
    quick.move(0.5)
    for number, assignment in enumerate(crew.all("/assignments")):
        crew.report(assignment, "completed", results=[{"href": f"s3://images/{number}.tif"}])
    done = stapi.follow(area, "self")["properties"]
    assert (done["status"]["status_code"], done["completed_share"]) == ("completed", 1)
    assert [len(links(done["status"], rel)) for rel in ("result", "item", "stac")] == [2, 2, 1]
    items = stapi.api.get(links(done["status"], "stac")[0]["href"].split("/v1")[1])["features"]
    assert len({each["properties"]["skymuster:request_id"] for each in items}) == 2

    daily = {"repeat": {"every": "P1D", "until": at(240)}}
    found = stapi.search("optical", body(datetime=f"{at(1)}/{at(5)}", order_parameters=daily))
    assert found["scenes"] == 10
    assert stored(stapi, stapi.follow(found, "create-order", 201))["kind"] == "series"
    assert stored(stapi, stapi.follow(found["features"][0], "create-order", 201))["kind"] is None
    assert len(stapi.get("/orders")["features"]) == 3


def test_the_two_bad_examples_get_clear_errors(stapi):
    said = dict(faults(stapi.search("optical", example("OpportunityRequestEusi"), 422)))
    assert said["filter.args.5"] == "sensors: = with a list is not valid CQL2"
    assert said["filter.args.0"].startswith("productLevel: unknown queryable")
    [(field, cause)] = faults(stapi.order("optical", example("Order"), 422))
    assert (field, "CQL2 JSON in filter" in cause) == ("queryables", True)


@pytest.mark.parametrize("searched_at_once", [limits.PAGE_SIZE, 2, 1])
def test_orders_page_in_all_and_by_product(stapi, monkeypatch, searched_at_once):
    products = ["sar", "sar", *["optical"] * 6, "sar", "sar", "sar", "optical"]
    made = [stapi.order(each, body())["id"] for each in products]
    made.append(stapi.api.submit())
    pages = stapi.pages(stapi.get("/orders"))
    assert [[each["id"] for each in page["features"]] for page in pages] == [made[:10], made[10:]]
    assert pages[1]["features"][-1]["properties"]["product_id"] == "any"

    monkeypatch.setattr(limits, "PAGE_SIZE", searched_at_once)
    pages = stapi.pages(stapi.get("/products/sar/orders?limit=2"))
    assert max(len(page["features"]) for page in pages) == 2
    assert [each["id"] for page in pages for each in page["features"]] == made[:2] + made[8:11]


def test_an_order_under_an_idempotency_key_is_placed_once(stapi):
    key = {"Idempotency-Key": "once"}
    order, location = stapi.order("sar", body(), headers=key), stapi.answer.headers["location"]
    assert stapi.order("sar", body(), headers=key) == order
    assert stapi.answer.headers["location"] == location
    assert stapi.answer.headers["idempotent-replayed"] == "true"
    assert "different call" in faults(stapi.order("optical", body(), 422, headers=key))[0][1]
    assert len(stapi.api.all("/requests")) == 1

    bad, key = body(filter=term("looks", "=", 1)), {"Idempotency-Key": "bad"}
    assert stapi.order("sar", bad, 422, headers=key) == stapi.order("sar", bad, 422, headers=key)
    assert stapi.answer.headers["idempotent-replayed"] == "true"


def test_statuses_follow_the_request_and_link_its_results(quick):
    crew, stapi = quick.planner(), StapiClient(quick.user())
    soon = body(datetime=f"{at(0)}/{at(2)}")
    done, dropped = (stapi.order("optical", soon) for _ in range(2))
    held = stapi.order("optical", soon | {"order_parameters": {"reserve_until": at(0.4)}})
    stapi.api.post(links(dropped, "cancel")[0]["href"].split("/v1")[1])
    quick.move(0.5)
    [assignment] = crew.all("/assignments")
    crew.report(assignment, "accepted")
    results = [{"href": "s3://images/a b.tif", "type": "image/tiff"}, {"href": "shelf 7"}]
    crew.report(assignment, "completed", results=results)

    def history(order):
        pages = stapi.pages(stapi.get(f"/orders/{order['id']}/statuses?limit=3"))
        listed = [each for page in pages for each in page["statuses"]]
        assert listed == stapi.follow(order, "monitor")["statuses"]
        assert listed[-1] == stapi.follow(order, "self")["properties"]["status"]
        return listed

    def codes(order):
        return [each["status_code"] for each in history(order)]

    assert codes(done) == ["received", "received", "accepted", "completed"]
    assert codes(dropped) == ["received", "user_cancelled"]
    assert codes(held) == ["reserved", "expired"]
    *before, last = history(done)
    assert [each["links"] for each in before] == [[]] * 3
    assert links(last, "result") == [
        {"rel": "result", "href": "s3://images/a%20b.tif", "type": "image/tiff"}
    ]
    item, listed = (
        stapi.api.get(links(last, rel)[0]["href"].split("/v1")[1]) for rel in ("item", "stac")
    )
    assert listed["features"] == [item]
    assert [each["href"] for each in item["assets"].values()] == ["s3://images/a b.tif", "shelf 7"]
