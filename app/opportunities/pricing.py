"""The price of ordering each window. No other code computes a price from a tariff."""

from collections.abc import Sequence
from decimal import Decimal

import numpy as np

from ..domain.arrays import Floats, Ints
from ..domain.values import MONEY_PLACES
from .tables import Found, Offer, Targets, sensor_rows


def prices(targets: Targets, offers: Sequence[Offer], windows: Found) -> Floats:
    """Return the price of each window, as the floats with which planning computes."""
    return np.asarray(_millionths(targets, offers, windows) / 10**MONEY_PLACES, dtype=float)


def exact_prices(targets: Targets, offers: Sequence[Offer], windows: Found) -> list[Decimal]:
    """Return the same prices as the exact amounts that are charged and shown."""
    amounts = _millionths(targets, offers, windows).tolist()
    return [Decimal(amount).scaleb(-MONEY_PLACES) for amount in amounts]


def _millionths(targets: Targets, offers: Sequence[Offer], windows: Found) -> Ints:
    """Price windows in millionths of the currency. `windows.target` gives each one's request."""
    tariffs = [tariff for offer in offers for tariff in offer.planner.tariffs]
    per_scene = np.array([int(each.per_scene.scaleb(MONEY_PLACES)) for each in tariffs], np.int64)
    return per_scene[sensor_rows(offers, windows)]
