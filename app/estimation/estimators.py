"""A planner's three estimators: what they see, where they start, and how they forget."""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Bools, Columns, Floats
from .features import MID_RANGE
from .logistic import Gaussian, fit
from .priors import DEFAULT_VARIANCE

FEATURES_VERSION = 1
"""The version of the send estimator's features. Its rows of another version are not fitted."""

SEND_FEATURES = ("constant", "worth", "accepted_anywhere", "accepted_here")

SEND_ROWS = 2_000
"""The send estimator learns from this many of a planner's latest opportunities."""


@dataclass(frozen=True)
class Estimators:
    """A planner's three logistic regressions, each as a belief about its coefficients."""

    send: Gaussian
    """The chance that an opportunity is sent at its cut-off, from `SEND_FEATURES`."""
    accept: Gaussian
    """The chance that a send is accepted, from the features of `features.py`."""
    complete: Gaussian
    """The chance that an accepted send completes, from the features of `features.py`."""


DEFAULT_PRIORS = Estimators(
    send=Gaussian.independent(np.zeros(len(SEND_FEATURES)), 25),
    accept=Gaussian.independent(np.zeros(len(MID_RANGE)), DEFAULT_VARIANCE),
    complete=Gaussian.independent(MID_RANGE, DEFAULT_VARIANCE),
)


@dataclass(frozen=True)
class Rows(Columns):
    """What one estimator learns from."""

    features: Floats
    label: Bools
    sent_s: Floats


def weights_of(sent_s: Floats, now_s: float, half_life_s: float) -> Floats:
    return np.asarray(0.5 ** (np.maximum(now_s - sent_s, 0) / half_life_s))


def learn(
    prior: Gaussian, rows: Rows, now_s: float, half_life_s: float, start: Floats | None = None
) -> Gaussian:
    """Fit to rows whose weight halves with each half-life since they were sent."""
    return fit(prior, rows.features, rows.label, weights_of(rows.sent_s, now_s, half_life_s), start)
