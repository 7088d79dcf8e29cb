"""A request's radar geometry in Capella's and ICEYE's orders."""

import math

import pytest

from tests.providers.builders import only
from tests.vendors.builders import connect, order

RADAR = [{"kind": "other", "name": "radar", "sensors": [{"type": "sar"}]}]
LIMITS = {
    "min_incidence_deg": 25,
    "max_incidence_deg": 40,
    "look_side": "left",
    "orbit_direction": "descending",
}


def incidence_deg(off_nadir_deg, height_km, radius_km=6371):
    """Follow the line of sight to a round Earth, and measure its angle to the vertical there."""
    dx, dy = math.sin(math.radians(off_nadir_deg)), -math.cos(math.radians(off_nadir_deg))
    top = radius_km + height_km
    reach = -top * dy - math.sqrt((top * dy) ** 2 - top**2 + radius_km**2)
    return math.degrees(math.acos(-(reach * dx * dx + (top + reach * dy) * dy) / radius_km))


def test_capella_gets_the_widest_look_angles_within_the_incidence(desk, capella):
    connect(desk, capella, assets=RADAR)
    order(desk, constraints=LIMITS)
    sent = capella.posted[0]["properties"]["collectConstraints"]
    assert (sent["lookDirection"], sent["ascDsc"]) == ("left", "descending")
    least, most = sent["offNadirMin"], sent["offNadirMax"]
    assert incidence_deg(least - 1, 600) < 25 <= incidence_deg(least, 600)
    assert incidence_deg(most, 600) <= 40 < incidence_deg(most + 1, 600)


def test_iceye_gets_the_incidence_cut_to_the_limit_off_nadir(desk, iceye):
    connect(desk, iceye, assets=RADAR)
    order(desk, constraints=LIMITS)
    order(desk, 2, lon=50, constraints=LIMITS | {"max_off_nadir_deg": 30})
    order(desk, 3, lon=60)
    whole, cut, free = iceye.posted
    assert (whole["lookSide"], whole["passDirection"]) == ("LEFT", "DESCENDING")
    assert whole["incidenceAngle"] == {"min": 25, "max": 40}
    assert cut["incidenceAngle"] == {"min": 25, "max": math.floor(incidence_deg(30, 500))}
    assert not free.keys() & {"incidenceAngle", "lookSide", "passDirection"}


@pytest.mark.parametrize("seller", ["capella", "iceye"], indirect=True)
def test_a_narrow_band_goes_in_tenths_and_an_empty_one_is_not_ordered(desk, seller):
    connect(desk, seller, assets=RADAR)
    order(desk, constraints={"min_incidence_deg": 29.87, "max_incidence_deg": 30.87})
    [sent] = seller.posted
    if band := sent.get("incidenceAngle"):
        least, most = band["min"], band["max"]
    else:
        band = sent["properties"]["collectConstraints"]
        least, most = (incidence_deg(band[end], 600) for end in ("offNadirMin", "offNadirMax"))
    assert 29.87 <= least < 30
    assert 30.7 < most <= 30.87

    empty = order(desk, 2, lon=50, constraints={"min_incidence_deg": 30, "max_off_nadir_deg": 20})
    refused = only(desk, empty)
    assert (refused["status"], refused["spent"], seller.posts) == ("rejected", "0", 1)
    assert "leave none" in refused["reason"]
