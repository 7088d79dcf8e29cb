"""How well stated probabilities match what happened."""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Bools, Floats

BINS = 10


@dataclass(frozen=True)
class Bin:
    """The predictions from `low` to `high`: their mean, and the share that came true."""

    low: float
    high: float
    count: int
    predicted: float
    observed: float


@dataclass(frozen=True)
class Reliability:
    """The scores of some predictions. With a count of 0 they are 0 and mean nothing."""

    count: int
    brier: float
    base_rate_brier: float
    """The Brier score of always stating the observed share."""
    calibration_error: float
    """The mean distance between predicted and observed over the bins, weighted by their counts."""
    bins: list[Bin]
    """The tenths of the range from 0 to 1 that hold any prediction."""


def reliability(probability: Floats, happened: Bools) -> Reliability:
    """Score predicted probabilities against what happened."""
    count = len(probability)
    if not count:
        return Reliability(0, 0.0, 0.0, 0.0, [])
    outcome = np.asarray(happened, dtype=float)
    place = np.clip((probability * BINS).astype(np.intp), 0, BINS - 1)
    counts, stated, seen = (np.bincount(place, w).tolist() for w in (None, probability, outcome))
    bins = [
        Bin(n / BINS, (n + 1) / BINS, size, stated[n] / size, seen[n] / size)
        for n, size in enumerate(counts)
        if size
    ]
    return Reliability(
        count=count,
        brier=float(np.mean((probability - outcome) ** 2)),
        base_rate_brier=float(outcome.var()),
        calibration_error=sum(b.count * abs(b.predicted - b.observed) for b in bins) / count,
        bins=bins,
    )
