"""Released estimators for a simulation of one's own. The simulator itself uses the service's."""

from dataclasses import replace

import numpy as np

from ..estimation.estimators import DEFAULT_PRIORS, SEND_ROWS, Estimators, Rows, learn
from ..estimation.logistic import Gaussian
from ..estimation.priors import DEFAULT_VARIANCE
from ..planning.assembly.settings import DEFAULTS
from ..simulation.world import HOUR_S

HALF_LIFE_S = 48 * HOUR_S
HORIZON_S = DEFAULTS.horizon.total_seconds()


class Estimator:
    def __init__(
        self, prior: Gaussian, half_life_s: float = HALF_LIFE_S, most_rows: int | None = None
    ) -> None:
        self._prior = self._fitted = prior
        self._half_life_s = half_life_s
        self._kept = slice(-most_rows if most_rows else None, None)
        self._parts: list[Rows] = []
        self._stale = False

    def add(self, rows: Rows) -> None:
        self._parts.append(rows)
        self._stale = True

    def at(self, now_s: float, always: bool = False) -> Gaussian:
        if self._stale or (always and self._parts):
            rows = Rows.join(self._parts).take(self._kept)
            self._fitted = learn(self._prior, rows, now_s, self._half_life_s, self._fitted.mean)
            self._parts, self._stale = [rows], False
        return self._fitted


class Learner:
    """One planner's three estimators."""

    def __init__(self, forecast_feature: bool) -> None:
        """With `forecast_feature`, rows have a fifth feature that only completion depends on."""
        accept, complete = DEFAULT_PRIORS.accept, DEFAULT_PRIORS.complete
        if forecast_feature:
            complete = Gaussian.independent([*complete.mean, -4], DEFAULT_VARIANCE)
        self._wide = forecast_feature
        self.send = Estimator(DEFAULT_PRIORS.send, np.inf, SEND_ROWS)
        self.accept = Estimator(accept)
        self.complete = Estimator(complete)

    def at(self, now_s: float, always: bool) -> Estimators:
        """With `always`, even an estimator with no new rows is refitted, since its rows age."""
        accept = self.accept.at(now_s, always)
        if self._wide:
            accept = replace(accept, mean=np.append(accept.mean, 0.0))
        return Estimators(self.send.at(now_s), accept, self.complete.at(now_s, always))
