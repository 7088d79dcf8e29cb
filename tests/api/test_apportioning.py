"""A shared scene's cost is divided by ground, and the ledger stays with its carrier."""

from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.domain.money.apportioning import divided
from tests.api.test_delivered import box
from tests.api.test_footprints import SCENE, orders_for, point, vendor_of
from tests.api.test_sharing import ask, crew_of
from tests.support.service import at


def costs(user, *ids):
    return [Decimal(user.get(f"/requests/{key}")["apportioned_cost"]) for key in ids]


def summed(user, column, by="project", **period):
    rows = user.get("/summary", by=by, **period)["items"]
    return {row["key"]: Decimal(row[column]) for row in rows if row[column] is not None}


@given(st.decimals(0, 10**9, places=6), st.lists(st.floats(1e-6, 1e8), min_size=1, max_size=30))
def test_shares_add_up_and_each_is_within_a_cent(amount, weights):
    shares = divided(amount, weights)
    assert sum(shares) == amount
    assert min(shares) >= 0
    exact = [float(amount) * each / sum(weights) for each in weights]
    assert [float(each) for each in shares] == pytest.approx(exact, abs=0.0101, rel=1e-7)


def test_projects_bear_a_scene_by_their_ground(operator):
    vendor, user = vendor_of(operator, fee="2100"), operator.user()
    operator.post("/budget/credits", {"amount": 2100})
    [order] = orders_for(operator, user, {"geometry": point(0), "project": "sites"})
    since = {"window": {"start": at(0), "end": at(9)}}
    port = user.submit(geometry=box(0, 0, 5, 3), tile_km=2, project="ports", tags=["a"], **since)
    town = user.submit(geometry=box(-5, 0, 0, 1), project="towns", **since)
    user.submit(geometry=box(9, 0, 11, 1), project="edge", **since)
    operator.move(2)
    assert vendor.report(order, "completed", footprint=SCENE)["apportioned_cost"] is None

    shares = costs(user, order["request_id"], port, town)
    assert sum(shares) == 2100
    assert [float(each) for each in shares] == pytest.approx([100, 1500, 500], abs=0.06)
    assert sum(Decimal(each["apportioned_cost"]) for each in user.all("/assignments")) == 2100
    by_project = dict(zip(("sites", "ports", "towns"), shares, strict=True)) | {"edge": 0}
    assert summed(user, "spent") == summed(user, "paid") == by_project
    assert summed(user, "spent", "tag")["a"] == shares[1]
    for by in ("project", "planner", "account"):
        assert {round(each) for each in summed(user, "cost_per_km2", by).values()} == {100}
    assert summed(user, "spent", until=at(1))["sites"] == 2100, "an earlier period keeps its sum"
    assert [each["request_id"] for each in user.all("/ledger")] == [order["request_id"]]

    refund = {"assignment_id": order["id"], "amount": "1050", "note": "half off"}
    operator.post("/ledger/corrections", refund)
    assert float(costs(user, town)[0]) == pytest.approx(250, abs=0.02)
    vendor.report(order, "completed", collected_at=at(-50))
    assert costs(user, order["request_id"], port, town) == [1050, 0, 0]


def test_riders_share_a_hold_and_another_account_bears_nothing(quick):
    tariff = {"per_scene": "100", "pay_on": "delivery"}
    crew = crew_of(quick, capacity=1, shareable=True, tariff=tariff)
    user, stranger = quick.user(), quick.user("other")
    quick.post("/budget/credits", {"amount": 100})
    ids = [ask(user, project="a", sharing="any")]
    quick.move(0.5)
    ids += [ask(user, km, project=name) for km, name in ((1, "b"), (2, "c"))]
    theirs = ask(stranger, 1, sharing="any")
    quick.post("/iterations")
    assert stranger.status(theirs) == "sent"
    assert sorted(map(str, costs(user, *ids))) == ["33.33", "33.33", "33.34"]
    assert set(summed(user, "paid").values()) == {0}

    user.post(f"/requests/{ids[2]}/cancel")
    crew.report(crew.all("/assignments")[0], "completed")
    assert summed(user, "spent") == summed(user, "paid") == {"a": 50, "b": 50, "c": 0}
    assert (costs(stranger, theirs), summed(stranger, "spent", "account")) == ([0], {"other": 0})


def test_a_piece_bears_its_share_once_it_serves(quick):
    vendor, user = vendor_of(quick, fee="100"), quick.user()
    quick.post("/budget/credits", {"amount": 200})
    west, east = orders_for(quick, user, {"geometry": point(-5)}, {"geometry": point(9)})
    since = {"window": {"start": at(0), "end": at(9)}}
    town, site = (user.submit(geometry=each, **since) for each in (box(0, 0, 4, 4), point(8)))
    vendor.report(east, "completed", footprint=box(2, -1, 10, 5))
    assert costs(user, east["request_id"], site, town) == [50, 50, 0]
    vendor.report(west, "completed", footprint=box(-6, -1, 2, 5))
    found = costs(user, east["request_id"], site, west["request_id"], town)
    assert [float(each) for each in found] == pytest.approx(
        [10, 10, 100 / 9, 80 + 800 / 9], abs=0.02
    )
