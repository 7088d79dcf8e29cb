"""The vendors' own SDKs work against the stand-ins, and write the bodies that we write."""

import os
from uuid import UUID

import pytest
from satvu import SatVuSDK
from satvu.core import SDKClient
from satvu.services.otm import models

from tests.providers.builders import only
from tests.support.made_up import Orbit
from tests.support.vendors.capella import API_KEY
from tests.support.vendors.stand_in import CLIENT_ID, CLIENT_SECRET, CONTRACT
from tests.vendors.builders import connect, once, order


def mode(**sensor):
    asset = {"kind": "satellite", "name": "one", "sensors": [sensor]}
    return [asset | {"elements": Orbit().omm()}]


@pytest.fixture
def capella_sdk(capella, keep):
    if os.environ.get("REQUIRE_CAPELLA"):
        import capella_console_client
    else:
        capella_console_client = pytest.importorskip("capella_console_client")
    sdk = capella_console_client.CapellaConsoleClient(api_key=API_KEY, base_url=capella.url)
    keep(sdk._sesh)
    return sdk


@pytest.fixture
def satvu_sdk(satvu, monkeypatch):
    """Its hosts are fixed, so the one function that names them is replaced."""
    hosts = {"api": satvu.url, "auth": satvu.tokens.url}
    monkeypatch.setattr(SDKClient, "build_url", lambda _, subdomain: f"{hosts[subdomain]}/")
    sdk = SatVuSDK(CLIENT_ID, CLIENT_SECRET)
    sdk.auth.audience = satvu.tokens.audience
    return sdk.otm


def test_capellas_sdk_writes_our_task_and_our_search(desk, capella, capella_sdk):
    radar = mode(type="sar", mode="stripmap_20", min_off_nadir_deg=15, max_off_nadir_deg=50)
    tariff = {"per_scene": "10", "tiers": [{"name": "priority"}]}
    connect(desk, capella, assets=radar, fee="0", tariff=tariff)
    capella.after = once(capella, 504)
    geometry = {"min_incidence_deg": 20, "look_side": "left", "orbit_direction": "ascending"}
    placed = only(desk, order(desk, constraints=geometry | {"max_off_nadir_deg": 45.5}))
    theirs = capella_sdk.create_tasking_request(
        geometry=placed["geometry"],
        name=f"Skymuster {placed['id']}",
        custom_attribute_1=placed["id"],
        window_open=placed["window"]["start"],
        window_close=placed["window"]["end"],
        collection_type="stripmap_20",
        collection_tier="priority",
        look_direction="left",
        asc_dsc="ascending",
        off_nadir_min=19,
        off_nadir_max=45,
        contract_id=CONTRACT,
    )["properties"]["taskingrequestId"]
    assert capella.posted[0] == capella.posted[1]

    ours = next(call.json for call in capella.calls if call.path == "/tasks/search")
    found = capella_sdk.search_tasking_requests(
        window_close__gte=ours["query"]["windowClose"]["gte"]
    )
    assert (found.tasking_request_ids, capella.calls[-1].json) == (
        [placed["order_id"], theirs],
        ours,
    )

    capella.advance(theirs, "accepted")
    assert capella_sdk.cancel_tasking_requests(theirs) == {theirs: {"success": True}}
    capella.accept(placed["order_id"])
    capella.deliver(placed["order_id"])
    desk.move(minutes=10)
    [result] = desk.get(f"/assignments/{placed['id']}")["results"]
    assert (
        result["scene_id"] == capella_sdk.get_collects_for_task(placed["order_id"])[1]["collectId"]
    )


def test_satvus_sdk_writes_our_order_and_reads_every_answer(desk, satvu, satvu_sdk):
    thermal = mode(type="thermal", mode="day-night", max_off_nadir_deg=45)
    connect(desk, satvu, {"order_parameters": {"licence_level": "Internal Use"}}, assets=thermal)
    placed = only(desk, order(desk, constraints={"max_cloud_percent": 40}))
    contract, point = UUID(CONTRACT), placed["geometry"]
    asked = {
        "product": "standard",
        "datetime": "{start}/{end}".format(**placed["window"]),
        "max_cloud_cover": 40,
        "max_off_nadir": 45,
        "satvu:day_night_mode": "day-night",
    }
    priced = asked | {"licence_level": "Internal Use"}

    def feature(model, properties):
        return model.model_validate(
            {"type": "Feature", "geometry": point, "properties": properties}
        )

    study = satvu_sdk.create_feasibility_request(
        feature(models.FeasibilityRequest, asked), contract
    )
    assert satvu_sdk.get_feasibility_request(contract, study.id).properties.status == "feasible"
    assert (
        satvu_sdk.calculate_price(feature(models.PriceRequest, priced), contract).price.total == 900
    )
    named = feature(models.StandardOrderRequest, priced | {"name": placed["id"]})
    theirs = satvu_sdk.create_order(named, contract).id
    for route in ("/feasibilities/", "/price/", "/orders/"):
        ours, its = (c.json for c in satvu.calls if c.method == "POST" and c.path.endswith(route))
        assert ours == its

    listed = [str(each.id) for each in satvu_sdk.list_orders(contract).features]
    assert listed == [placed["order_id"], str(theirs)]
    satvu_sdk.cancel_tasking_order(contract, theirs)
    assert satvu_sdk.get_tasking_order(contract, theirs).properties.status == "cancelled"
    satvu.deliver(placed["order_id"])
    desk.move(minutes=10)
    assert satvu_sdk.get_order_acquisition(contract, placed["order_id"]).id == "hotsat-scene"
    link = satvu_sdk.download_tasking_order(contract, placed["order_id"], redirect=False)
    assert "all.zip" in link.url
