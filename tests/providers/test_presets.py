"""Ready descriptions of planners, and the fields that override them."""

import pytest

from app.domain.planners import PlannerBody
from app.domain.presets import PRESETS
from tests.cli.test_terminal import Terminal
from tests.formats.files import OMM
from tests.support.service import Api

NOWHERE = "http://127.0.0.1:9"
"""Nothing is called in these tests but the feed of elements, which need not answer."""


@pytest.fixture
def operator(serve, sqlite_url):
    urls = {"earth_search_url": f"{NOWHERE}/earth", "planetary_computer_url": f"{NOWHERE}/planet"}
    return serve(sqlite_url, elements_url=NOWHERE, **urls)


def overridden(name, **fields):
    return PRESETS[name].overridden(fields)


def test_a_preset_adds_the_planner_that_the_list_shows(operator):
    listed = {each["name"]: each["planner"] for each in operator.all("/presets")}
    assert {"sentinel-1", "sentinel-2", "landsat"} <= listed.keys()
    for name, body in listed.items():
        if body["adapter"]["kind"] != "systematic":
            continue  # A vendor's needs prices and credentials too.
        by_preset = operator.post("/planners", {"preset": name}, 201)
        in_full = operator.post("/planners", body | {"name": f"{name} in full"}, 201)
        fields = PlannerBody.model_fields.keys() - {"name"}
        assert by_preset["name"] == name
        assert {k: by_preset.get(k) for k in fields} == {k: in_full.get(k) for k in fields}
    assert operator.get("/planners/sentinel-2")["adapter"]["url"] == f"{NOWHERE}/earth"
    assert operator.get("/planners/landsat")["adapter"]["url"] == f"{NOWHERE}/planet"
    operator.post("/planners", {"preset": "landsat"}, 409)
    assert NOWHERE not in str(operator.user().all("/presets"))


@pytest.mark.parametrize("kind", [{}, {"kind": "systematic"}])
def test_another_url_keeps_the_collections(kind):
    adapter = overridden("sentinel-2", adapter={"url": NOWHERE} | kind).adapter
    assert (adapter.url, adapter.collections) == (NOWHERE, ["sentinel-2-l2a"])


def test_an_adapter_of_another_kind_replaces_the_presets():
    planner = overridden("sentinel-2", adapter={"kind": "poll"}, capacity=1, lead_s=0)
    assert planner.takes_orders


def test_assets_are_changed_by_name_and_chosen_by_giving_their_kind():
    before = PRESETS["landsat"].model_dump()
    eight, nine = overridden("landsat").assets
    aged = nine.model_copy(update={"elements": OMM})
    change = {"name": "landsat-9", "elements": OMM}
    assert overridden("landsat", assets=[change]).assets == [aged, eight]
    assert overridden("landsat", assets=[change | {"kind": "satellite"}]).assets == [aged]
    whole = change | {"kind": "satellite", "sensors": [{"type": "thermal"}]}
    [own] = overridden("landsat", assets=[whole]).assets
    assert (own.catalogue_number, own.sensors[0].gsd_m) == (None, None)
    assert PRESETS["landsat"].model_dump() == before


@pytest.mark.parametrize(
    ("fields", "pointer", "detail"),
    [
        ({"preset": "sentinel2"}, "#/preset", "did you mean sentinel-2?"),
        ({"preset": ["landsat"]}, "#/preset", "string"),
        ({"pasued": True}, "#/pasued", "did you mean paused?"),
        ({"fee": "1"}, "#/fee", "must be 0"),
        ({"adapter": {"url": "ftp://x"}}, "#/adapter/url", "http"),
        ({"adapter": []}, "#/adapter", "dictionary"),
        ({"assets": []}, "#/assets", "at least 1"),
        ({"assets": [{"name": ["l7"]}]}, "#/assets/0/name", "one of landsat-8, landsat-9"),
        ({"assets": [{"name": "landsat-9", "elements": "?"}]}, "#/assets/0/elements", ""),
    ],
)
def test_a_fault_names_the_field_as_it_was_given(still, fields, pointer, detail):
    [fault] = still.post("/planners", {"preset": "landsat"} | fields, 422)["errors"]
    assert fault["pointer"] == pointer
    assert detail in fault["detail"]


def test_without_a_feed_a_preset_says_what_to_set(still):
    assert "SKYMUSTER_ELEMENTS_URL" in still.post("/planners", {"preset": "landsat"}, 422)["detail"]


def test_presets_are_listed_and_added_from_the_terminal(operator):
    terminal = Terminal(operator)
    assert "sentinel-2 Sentinel-2: free optical at 10 m" in terminal.lines("planners", "presets")
    assert terminal.json("planners", "add", "--preset", "sentinel-2")["name"] == "sentinel-2"
    flags = ("--preset", "landsat", "--name", "usgs")
    made = terminal.json("planners", "add", "-", *flags, stdin='{"paused": true}')
    assert Api(operator.http, made["key"]).get("/planners/usgs")["status"] == "paused"
    assert "--preset" in terminal.error("planners", "add", expect=2)
