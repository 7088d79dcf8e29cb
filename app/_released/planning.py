"""Released functions on prices, features and limits, as calls of what replaced them."""

from collections.abc import Mapping, Sequence
from decimal import Decimal

import numpy as np

from ..domain.arrays import Floats
from ..domain.backlog import Backlog
from ..domain.planners import PlannerBody, Sensor
from ..estimation import features
from ..opportunities.tables import Found, Offer, sensor_rows


def fee_of(self: PlannerBody, sensor: Sensor) -> Decimal:
    return self.tariff_of(sensor).least


def fees(offers: Sequence[Offer], windows: Found) -> Floats:
    least = [float(tariff.least) for offer in offers for tariff in offer.planner.tariffs]
    return np.array(least)[sensor_rows(offers, windows)]


def outcome_features(difficulty: Floats, duration_s: Floats, coverage: Floats) -> Floats:
    inputs = {"difficulty": difficulty, "duration": duration_s, "coverage": coverage}
    return features.scaled({name: np.atleast_1d(column) for name, column in inputs.items()})


def limits_of(backlog: Backlog, row: int) -> Mapping[str, float | str]:
    return backlog.stated_limits(row)
