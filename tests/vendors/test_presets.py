"""The vendors' presets, which have no prices, and their planners in the console."""

import pytest

from app.domain.errors import Invalid
from app.domain.presets import PRESETS
from tests.providers.builders import only
from tests.support.console import Visitor, words
from tests.support.made_up import Orbit
from tests.support.vendors.stand_in import CLIENT_SECRET
from tests.vendors.builders import order

NOWHERE = "http://127.0.0.1:9"
CAPELLA = {"url": NOWHERE, "api_key": "key"}


def test_a_preset_with_a_price_and_credentials_orders_and_is_shown(desk, seller, keep):
    adapter = seller.adapter()
    name = adapter.pop("kind")
    first = PRESETS[name].planner["assets"][0]
    orbit = Orbit(number=first["catalogue_number"], height_km=550)
    own = {"kind": "satellite", "name": first["name"], "elements": orbit.omm()}
    given = {"preset": name, "adapter": adapter, "assets": [own]}
    assert "is required of a vendor" in str(desk.post("/planners", given, 422))
    made = desk.post("/planners", given | {"fee": "10"}, 201)
    desk.patch("/budget", {"max_wallet": "100"})
    desk.post("/budget/credits", {"amount": "100"})
    placed = only(desk, order(desk, hours=7 * 24, urgent=True))
    assert placed["order_id"] == seller.only
    assert placed["mode"] in str(seller.posted)

    console, page = keep(Visitor(desk)), f"/planners/{made['id']}"
    for answer in (console.get("/planners"), console.get(page), console.post(f"{page}/ping")):
        assert name in words(answer.raise_for_status())
        assert CLIENT_SECRET not in answer.text
    terms = {"capacity": "3", "fee": "12", "adapter/url": adapter["url"]}
    console.post(f"{page}/terms", terms).raise_for_status()
    assert desk.get(page)["fee"] == "12"
    assert desk.post(f"{page}/test")["delivered"]


def test_modes_are_chosen_and_priced_for_every_satellite():
    modes = {"spotlight": {"fee": "900"}}
    planner = PRESETS["capella"].overridden({"adapter": CAPELLA, "modes": modes})
    assert {(s.mode, s.fee) for a in planner.assets for s in a.sensors} == {("spotlight", 900)}
    assert len(planner.assets) == 9


@pytest.mark.parametrize(
    ("fields", "pointer"),
    [
        ({"modes": {"spotlight": {"fee": "9"}, "stripmap_20": {}}}, "#/fee"),
        ({"modes": {"spotlite": {"fee": "9"}}}, "#/modes"),
        ({"modes": {"spotlight": {"fee": "-1"}}}, "#/modes/spotlight/fee"),
        ({"modes": []}, "#/modes"),
        ({"fee": "9", "adapter": {"url": NOWHERE}}, "#/adapter/api_key"),
        ({"fee": "9", "adapter": CAPELLA | {"token": "t"}}, "#/adapter/api_key"),
        (
            {"fee": "9", "adapter": CAPELLA | {"order_parameters": {"preApproval": True}}},
            "#/adapter/order_parameters/preApproval",
        ),
    ],
)
def test_a_fault_names_its_field(fields, pointer):
    with pytest.raises(Invalid) as refused:
        PRESETS["capella"].overridden({"adapter": CAPELLA} | fields)
    assert [fault.pointer for fault in refused.value.faults] == [pointer]
