"""Reaching a vendor through its own API, and checking a planner's prices against the vendor's."""

import asyncio
from datetime import timedelta
from typing import Any

from ...adapters.linked import CallFailed
from ...adapters.orders import Declined, OrderTerms
from ...adapters.vendors.capella import Capella
from ...adapters.vendors.iceye import Iceye
from ...adapters.vendors.satvu import SatVu
from ...adapters.vendors.vendor import Vendor
from ...domain.adapters import VendorAdapter
from ...domain.planners import PlannerBody
from ...store import money
from ..context import Service
from .watch import api_at

VENDORS: dict[str, type[Vendor[Any, Any]]] = {"capella": Capella, "iceye": Iceye, "satvu": SatVu}

_SAMPLE_PLACE = {"type": "Point", "coordinates": [4.05, 51.95]}
_SAMPLE_FROM, _SAMPLE_TO = timedelta(days=3), timedelta(days=10)


def vendor_of(service: Service, adapter: VendorAdapter) -> Vendor[Any, Any]:
    """Return a client of a vendor's API whose calls together fit within one claim."""
    kind = VENDORS[dict(adapter)["kind"]]
    return kind(api_at(service, kind.root_of(adapter), adapter), adapter)


def check_vendor(service: Service, planner: PlannerBody, adapter: VendorAdapter) -> list[str]:
    """Return warnings, or raise `CallFailed` for what would stop every order.

    Where the vendor quotes without an order, it is asked the price of a scene of the first mode.
    """
    sensor, now = planner.assets[0].sensors[0], service.now().replace(microsecond=0)
    tariff = planner.tariff_of(sensor)
    tier = next(iter(tariff.tiers), None)
    sample = OrderTerms(
        reference="sample",
        start=now + _SAMPLE_FROM,
        end=now + _SAMPLE_TO,
        geometry=_SAMPLE_PLACE,
        constraints={},
        fee=tariff.price(0, tier),
        mode=sensor.mode,
        tier_name=None if tier is None else tier.name,
        sensor=sensor,
    )
    warnings = [] if planner.charges else ["it has no price, so nothing is held for its orders"]
    try:
        quote = asyncio.run(vendor_of(service, adapter).check(sample))
    except Declined as declined:
        raise CallFailed(f"a sample order would not be bought: {declined}") from None
    with service.database.read() as db:
        currency = money.read(db).currency
    if quote and (objection := quote.objection(sample.fee, currency, adapter.exchange_rates)):
        warnings.append(f"a scene of Rotterdam would not be bought: {objection}")
    return warnings
