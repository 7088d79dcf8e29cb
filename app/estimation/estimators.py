"""A planner's three estimators: what they see, where they start, and how they forget."""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Bools, Columns, Floats
from .logistic import Gaussian, fit
from .priors import DEFAULT_VARIANCE

FEATURES_VERSION = 1
"""Stored with each training row. Rows of another version are not fitted."""

LONG_DURATION_S = 612.0
SEND_ROWS = 2_000
"""The send estimator learns from this many of a planner's latest opportunities."""


@dataclass(frozen=True)
class Estimators:
    send: Gaussian
    """P(sent at its cut-off), on 1, its worth alone, and the worth accepted anywhere and here."""
    accept: Gaussian
    """P(accepted | sent), on `outcome_features`."""
    complete: Gaussian
    """P(completed | accepted), on `outcome_features`."""


DEFAULT_PRIORS = Estimators(
    send=Gaussian.independent([0, 0, 0, 0], 25),
    accept=Gaussian.independent([0, 0, 0, 0], DEFAULT_VARIANCE),
    complete=Gaussian.independent([1, 0, 0, 0], DEFAULT_VARIANCE),
)


@dataclass(frozen=True)
class Rows(Columns):
    """What one estimator learns from."""

    features: Floats
    label: Bools
    sent_s: Floats


def outcome_features(difficulty: Floats, duration_s: Floats, coverage: Floats) -> Floats:
    """A constant, then three features that each run from -0.5 to 0.5."""
    shares = np.column_stack([difficulty, duration_s / LONG_DURATION_S, coverage])
    return np.column_stack([np.ones(len(shares)), np.clip(shares, 0, 1) - 0.5])


def learn(
    prior: Gaussian, rows: Rows, now_s: float, half_life_s: float, start: Floats | None = None
) -> Gaussian:
    """Fit to rows whose weight halves with each half-life since they were sent."""
    weights = 0.5 ** (np.maximum(now_s - rows.sent_s, 0) / half_life_s)
    return fit(prior, rows.features, rows.label, weights, start)
