"""A prior from belief statements (Eq. 18 and 29 to 33 of the paper, as docs/method.md corrects)."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.optimize import linprog
from scipy.special import expit, log_expit, logit, ndtri

from ..domain.arrays import Columns, Floats
from ..domain.errors import Invalid
from .logistic import Gaussian

MAX_SPREAD_RATIO = 2.0
MIN_VARIANCE = 1e-4
MAX_VARIANCE = 100.0
DEFAULT_VARIANCE = 2.0


@dataclass(frozen=True)
class Statements(Columns):
    """An operator's belief statements.

    Each says that the chance at `features` is `probability`, and that it lies between `low` and
    `high` with `confidence`.
    """

    features: Floats
    probability: Floats
    low: Floats
    high: Floats
    confidence: Floats


def prior_from(statements: Statements) -> Gaussian:
    """Return the tightest independent prior that is no surer than any statement.

    A feature that is 0 in every statement keeps mean 0 and the default variance.
    """
    x = statements.features
    mean = _mean(x, statements.probability)
    centre = x @ mean
    reach = np.maximum(centre - logit(statements.low), logit(statements.high) - centre)
    with np.errstate(divide="ignore", over="ignore"):
        needed = (reach / ndtri((1 + statements.confidence) / 2)) ** 2
    used = np.abs(x).max(axis=0) > 1e-9
    variance = np.full(len(mean), DEFAULT_VARIANCE)
    variance[used] = _variances(x[:, used], needed)
    return Gaussian.independent(mean, variance)


def conflicting(statements: Statements, prior: Gaussian) -> list[int]:
    """Return the statements whose interval misses the probability that fits them all best."""
    fitted = prior.probability(statements.features)
    return [int(k) for k in np.flatnonzero((fitted < statements.low) | (fitted > statements.high))]


def _mean(x: Floats, probability: Floats) -> Floats:
    """Solve Eq. 18. Newton's method from 0 with a pseudo-inverse finds the least-norm answer."""

    def loss(at: Floats) -> float:
        return float(-probability @ log_expit(x @ at) - (1 - probability) @ log_expit(-x @ at))

    mean = np.zeros(x.shape[1])
    for _ in range(200):
        p = expit(x @ mean)
        step = np.linalg.pinv((x.T * (p * (1 - p))) @ x, rcond=1e-10) @ x.T @ (probability - p)
        while loss(mean + step) > loss(mean) + 1e-12:
            step = step / 2
        mean = mean + step
        if np.abs(step).max() < 1e-10:
            break
    return mean


def _variances(x: Floats, needed: Floats) -> Floats:
    """Solve Eq. 29 to 33, with each variance scaled by its feature's mean square."""
    squares = x**2
    scale = squares.mean(axis=0)
    ratios = np.zeros((len(scale) * (len(scale) - 1), len(scale)))
    for row, (i, j) in enumerate(permutations(range(len(scale)), 2)):
        ratios[row, [i, j]] = scale[i], -(MAX_SPREAD_RATIO**2) * scale[j]
    if (needed <= MAX_VARIANCE * squares.sum(axis=1)).all():
        answer = linprog(
            (squares / squares.sum(axis=1, keepdims=True)).sum(axis=0),
            A_ub=np.vstack([-squares, ratios]),
            b_ub=np.concatenate([-needed, np.zeros(len(ratios))]),
            bounds=(MIN_VARIANCE, MAX_VARIANCE),
        )
        if answer.success:
            return np.asarray(answer.x)
    raise Invalid(
        f"no prior with variances up to {MAX_VARIANCE:g} fits these statements: narrow the widest "
        "interval, raise its confidence, or leave out a feature that is barely off its default"
    )
