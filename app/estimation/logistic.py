"""Bayesian logistic regression by Laplace's method (Eq. 16 of the paper)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit, ndtri

from ..domain.arrays import Bools, Floats


@dataclass(frozen=True)
class Gaussian:
    """A belief about the coefficients, before or after data."""

    mean: Floats
    covariance: Floats
    weight: float = 0.0
    """The summed weight of the rows behind the belief; 0 for a prior."""

    @classmethod
    def independent(cls, mean: Floats | list[float], variance: Floats | float) -> "Gaussian":
        centre = np.asarray(mean, dtype=float)
        return cls(centre, np.eye(len(centre)) * variance)

    def probability(self, features: Floats) -> Floats:
        """Return each row's probability at the mean coefficients."""
        return np.asarray(expit(features @ self.mean))

    def interval(self, features: Floats, confidence: float = 0.9) -> tuple[Floats, Floats]:
        """Return the low and high ends of each row's probability, at this confidence."""
        spread = np.sqrt(np.einsum("...i,ij,...j", features, self.covariance, features))
        reach = ndtri((1 + confidence) / 2) * spread
        centre = features @ self.mean
        return expit(centre - reach), expit(centre + reach)


def fit(
    prior: Gaussian, features: Floats, labels: Bools, weights: Floats, start: Floats | None = None
) -> Gaussian:
    """Return the posterior's mode and curvature, by Newton's method with step halving.

    An earlier mode as `start` saves steps, and leads to the same answer.
    """
    precision = np.linalg.inv(prior.covariance)
    sign = np.where(labels, 1.0, -1.0)

    def log_density(at: Floats) -> float:
        offset = at - prior.mean
        return float(weights @ log_expit(sign * (features @ at)) - offset @ precision @ offset / 2)

    mode = prior.mean if start is None else start
    columns = np.ascontiguousarray(features.T)
    largest = np.abs(columns).max(axis=1, initial=1.0)
    for _ in range(100):
        p = expit(mode @ columns)
        gradient = columns @ (weights * (labels - p)) - precision @ (mode - prior.mean)
        curvature = (columns * (weights * p * (1 - p))) @ features + precision
        step = np.linalg.solve(curvature, gradient)
        # A step that moves no row's logit by more than 1 is always uphill, and needs no check.
        while (reach := largest @ np.abs(step)) > 1 and log_density(mode + step) < log_density(
            mode
        ):
            step = step / 2
        mode = mode + step
        if reach < 1e-5:
            break
    return Gaussian(mode, np.linalg.inv(curvature), float(weights.sum()))
