"""Starting a planner's estimators from the orders that it was given before the service ran.

Replies fade within weeks, and at that rate last year's orders would count for nothing. So past
orders fade far more slowly with time, and instead make way as the planner's own replies come in.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..domain.records import PastOrder
from ..domain.statuses import PastOutcome
from .estimators import Rows, weights_of
from .features import MID_RANGE
from .logistic import Gaussian, fit

_HALF_LIFE_S = 365 * 86_400.0
_MOST_WEIGHT = 100.0
"""However long a history is, it counts for no more replies than this."""
_REPLIES_TO_HALVE = 10

_LABELS = {
    "accept": {
        PastOutcome.REFUSED: False,
        PastOutcome.ACCEPTED: True,
        PastOutcome.DELIVERED: True,
        PastOutcome.FAILED: True,
        PastOutcome.CLOUD: True,
    },
    "complete": {PastOutcome.DELIVERED: True, PastOutcome.FAILED: False},
}


class Tally(NamedTuple):
    """What some past orders teach one estimator."""

    rows: int
    successes: int
    success_weight: float
    failure_weight: float
    at_s: float
    """When the orders had these weights."""


def tallies(orders: Iterable[PastOrder], now_s: float) -> dict[str, Tally]:
    """Return a tally for each estimator that these orders teach anything, by its name."""
    listed, found = list(orders), {}
    for model, labels in _LABELS.items():
        if own := [each for each in listed if each.outcome in labels]:
            label = np.array([labels[each.outcome] for each in own])
            sent_s = np.array([each.ordered_at.timestamp() for each in own])
            weights = weights_of(sent_s, now_s, _HALF_LIFE_S)
            sums = float(weights[label].sum()), float(weights[~label].sum())
            found[model] = Tally(len(own), int(label.sum()), *sums, now_s)
    return found


def learn_with_history(
    prior: Gaussian, past: Tally, rows: Rows, now_s: float, half_life_s: float
) -> Gaussian:
    """Fit to a planner's replies and its past orders together.

    Past orders have no features, so they are taken to be like the average of its replies.
    """
    faded = weights_of(np.full(2, past.at_s), now_s, _HALF_LIFE_S)
    weights = faded * (past.success_weight, past.failure_weight)
    weights *= _MOST_WEIGHT / max(weights.sum(), _MOST_WEIGHT)
    weights *= 0.5 ** (len(rows) / _REPLIES_TO_HALVE)
    typical = rows.features.mean(axis=0) if len(rows) else MID_RANGE
    return fit(
        prior,
        np.vstack([rows.features, typical, typical]),
        np.append(rows.label, [True, False]),
        np.append(weights_of(rows.sent_s, now_s, half_life_s), weights),
    )
