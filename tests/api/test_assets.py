"""Changing one of a planner's assets, and the warning when a patch drops some."""

from concurrent.futures import ThreadPoolExecutor

from tests.promises.sample_calls import OMM

ASSETS = "/planners/fleet/assets"
CAMERA = {"kind": "satellite", "elements": OMM, "sensors": [{"type": "optical"}]}


def add_fleet(operator, count=3):
    return operator.planner("fleet", assets=[CAMERA | {"name": f"sat-{n}"} for n in range(count)])


def names(operator):
    return [each["name"] for each in operator.get("/planners/fleet")["assets"]]


def test_a_patch_that_drops_assets_names_them(quick):
    add_fleet(quick)
    kept = quick.patch("/planners/fleet", {"assets": [{"name": "sat-1", "min_elevation_deg": 9}]})
    assert (len(kept["assets"]), kept["warnings"]) == (3, [])
    [warning] = quick.patch("/planners/fleet", {"assets": [CAMERA | {"name": "sat-1"}]})["warnings"]
    assert "removed sat-0, sat-2." in warning
    assert names(quick) == ["sat-1"]


def test_one_asset_is_read_put_patched_and_deleted(quick):
    add_fleet(quick)
    others = quick.get("/planners/fleet")["assets"][::2]
    assert quick.put(f"{ASSETS}/a/b", CAMERA, 201)["name"] == "a/b"
    assert quick.put(f"{ASSETS}/sat-1", CAMERA | {"platform": "p"}, 200)["platform"] == "p"
    orbit = {name: value for name, value in OMM.items() if name != "OBJECT_NAME"}
    patched = quick.patch(f"{ASSETS}/sat-1", {"name": "one", "platform": None, "elements": orbit})
    assert (patched["platform"], patched["elements"]) == (None, orbit)
    assert quick.user().get(f"{ASSETS}/one") == patched
    assert names(quick) == ["sat-0", "one", "sat-2", "a/b"]
    assert quick.call("DELETE", f"{ASSETS}/one") == patched
    quick.call("DELETE", f"{ASSETS}/a%2Fb")
    assert quick.get("/planners/fleet")["assets"] == others
    for method in ("GET", "PATCH", "DELETE"):
        quick.call(method, f"{ASSETS}/one", {} if method == "PATCH" else None, 404)


def test_a_bad_change_names_its_field_and_changes_nothing(quick):
    own, before = add_fleet(quick, 2), quick.get("/planners/fleet")
    refusals = {
        "#/min_elevation_deg": quick.patch(f"{ASSETS}/sat-1", {"min_elevation_deg": 99}, 422),
        "#/elements": quick.put(f"{ASSETS}/new", CAMERA | {"elements": None}, 422),
        "#/kind": quick.put(f"{ASSETS}/sat-1", {"platform": "p"}, 422),
        "#/name": quick.patch(f"{ASSETS}/sat-1", {"name": "sat-0"}, 409),
    }
    assert [each["errors"][0]["pointer"] for each in refusals.values()] == list(refusals)
    quick.put(f"{ASSETS}/sat-1", CAMERA | {"name": "other"}, 422)
    own.patch(f"{ASSETS}/sat-1", {"sensors": [{"type": "optical", "fee": "9"}]}, 403)
    assert quick.get("/planners/fleet") == before
    own.patch(f"{ASSETS}/sat-1", {"elements": OMM | {"MEAN_ANOMALY": 1}})
    quick.call("DELETE", f"{ASSETS}/sat-0")
    assert "needs an asset" in quick.call("DELETE", f"{ASSETS}/sat-1", expect=409)["detail"]


def test_changes_at_once_all_hold(operator):
    add_fleet(operator, 8)
    calls = [("PATCH", f"{ASSETS}/sat-{n}", {"min_elevation_deg": n}) for n in range(4)]
    calls += [("DELETE", f"{ASSETS}/sat-{n}") for n in range(4, 8)]
    calls += [("PUT", f"{ASSETS}/new-{n}", CAMERA) for n in range(4)]
    with ThreadPoolExecutor(len(calls)) as pool:
        list(pool.map(lambda call: operator.call(*call), calls))
    assets = operator.get("/planners/fleet")["assets"]
    assert {each["name"]: each["min_elevation_deg"] for each in assets} == {
        **{f"sat-{n}": n for n in range(4)},
        **{f"new-{n}": None for n in range(4)},
    }
