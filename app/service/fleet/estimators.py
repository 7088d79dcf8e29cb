"""Fitting each planner's estimators to its stored replies, and showing them."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from ...domain.beliefs import Beliefs
from ...domain.records import Caller, Planner
from ...estimation import features
from ...estimation.estimators import FEATURES_VERSION, SEND_FEATURES, Estimators, Rows
from ...estimation.features import MID_RANGE as MID_RANGE
from ...estimation.fitting import (
    LATEST_REPLIES,
    MODELS,
    Replies,
    fit_estimators,
    priors_of,
    training_rows,
)
from ...estimation.history import Tally, learn_with_history
from ...estimation.logistic import Gaussian
from ...store import assignments, planners, state
from ...store.database import Connection
from .. import audit
from ..context import Service
from .planners import find


class EstimatorView(BaseModel):
    probability: float = Field(description="At its rows' mean features; mid-range if it has none.")
    interval: tuple[float, float] = Field(description="Holds 90% of the posterior.")
    rows: int
    past_rows: int = Field(0, description="Those of its rows that are orders from its history.")
    successes: int
    weight: float = Field(description="The rows' summed weight, after forgetting.")
    prior_only: bool
    features: list[str]
    mean: list[float]
    covariance: list[list[float]]


class EstimatorsView(BaseModel):
    planner: str
    send: EstimatorView
    accept: EstimatorView
    complete: EstimatorView = Field(description="Under a clear sky.")
    beliefs: Beliefs
    warnings: list[str]


def _training_rows(db: Connection, planner: Planner) -> dict[str, Rows]:
    replies = assignments.replies(db, planner.id, LATEST_REPLIES)
    sends = planners.latest_send_rows(db, planner.id, FEATURES_VERSION)
    return training_rows(
        Replies(
            features=features.of_stored([each.inputs for each in replies]),
            accepted=np.array([each.accepted for each in replies], dtype=float),
            completed=np.array([each.completed for each in replies], dtype=float),
            sent_s=np.array([each.sent_at.timestamp() for each in replies]),
        ),
        Rows(
            features=np.reshape([each.features for each in sends], (-1, len(SEND_FEATURES))),
            label=np.array([each.label for each in sends], dtype=bool),
            sent_s=np.array([each.sent_s for each in sends]),
        ),
    )


def _history(planner: Planner) -> dict[str, Tally]:
    return {model: Tally(*tally) for model, tally in (planner.history or {}).items()}


def _fit(service: Service, planner: Planner, rows: dict[str, Rows], now: datetime) -> Estimators:
    priors, _ = priors_of(json.dumps(planner.beliefs))
    when = now.timestamp(), service.config.half_life_h * 3600
    with_history = {
        model: learn_with_history(getattr(priors, model), past, rows[model], *when)
        for model, past in _history(planner).items()
    }
    return replace(fit_estimators(priors, rows, *when), **with_history)


def _fitted_on(planner: Planner) -> dict[str, Any]:
    """Describe what a stored fit rests on. If any of it changes, the planner is fitted again."""
    scales = [[feature.name, feature.highest] for feature in features.FEATURES]
    given = {"beliefs": planner.beliefs, "history": planner.history}
    return given | {"version": FEATURES_VERSION, "features": scales}


def refit(service: Service, fleet: Iterable[Planner], now: datetime) -> dict[str, Estimators]:
    """Fit each planner's estimators to its stored replies, and return them by planner id."""
    with service.database.read() as db:
        return {each.id: _fit(service, each, _training_rows(db, each), now) for each in fleet}


def remember(db: Connection, fleet: Iterable[Planner], fitted: dict[str, Estimators]) -> None:
    """Store the fitted estimators, for `recall` to use between iterations."""

    def written(planner: Planner) -> dict[str, Any]:
        models = (getattr(fitted[planner.id], model) for model in MODELS)
        listed = [[m.mean.tolist(), m.covariance.tolist(), m.weight] for m in models]
        return _fitted_on(planner) | {"models": listed}

    state.write(db, "estimators", {planner.id: written(planner) for planner in fleet})


def recall(service: Service, fleet: Sequence[Planner], now: datetime) -> dict[str, Estimators]:
    """Return the last iteration's estimators. One with new beliefs or history is fitted again."""
    with service.database.read() as db:
        stored = state.read(db, "estimators")
    known = {
        planner.id: Estimators(
            *(Gaussian(np.array(m), np.array(c), w) for m, c, w in entry["models"])
        )
        for planner in fleet
        if (entry := stored.get(planner.id))
        and all(entry.get(name) == value for name, value in _fitted_on(planner).items())
    }
    return known | refit(service, [each for each in fleet if each.id not in known], now)


def estimators(service: Service, caller: Caller, planner_id: str) -> EstimatorsView:
    """Fit a planner's estimators afresh, and describe them."""
    planner = find(service, caller, planner_id)
    with service.database.read() as db:
        rows = _training_rows(db, planner)
    fitted = _fit(service, planner, rows, service.now())
    return EstimatorsView(
        planner=planner.name,
        beliefs=Beliefs.model_validate(planner.beliefs),
        warnings=priors_of(json.dumps(planner.beliefs))[1],
        **{model: _view(model, getattr(fitted, model), rows[model], planner) for model in MODELS},
    )


def _view(model: str, fitted: Gaussian, rows: Rows, planner: Planner) -> EstimatorView:
    past = _history(planner).get(model, Tally(0, 0, 0, 0, 0))
    typical = rows.features.mean(axis=0) if len(rows) else np.eye(len(fitted.mean))[0]
    low, high = fitted.interval(typical)
    return EstimatorView(
        probability=float(fitted.probability(typical)),
        interval=(float(low), float(high)),
        rows=len(rows) + past.rows,
        past_rows=past.rows,
        successes=int(rows.label.sum()) + past.successes,
        weight=fitted.weight,
        prior_only=not (len(rows) or past.rows),
        features=list(SEND_FEATURES if model == "send" else features.NAMES),
        mean=fitted.mean.tolist(),
        covariance=fitted.covariance.tolist(),
    )


def state_beliefs(
    service: Service, caller: Caller, planner_id: str, beliefs: Beliefs
) -> EstimatorsView:
    """Replace the operator's beliefs about a planner, and return the estimators that follow."""
    written = beliefs.model_dump(mode="json")
    priors_of(json.dumps(written))
    with service.database.write() as db:
        planner = planners.change(db, find(service, caller, planner_id).id, beliefs=written)
        audit.note(service, caller, "planner.beliefs", planner.id)
    return estimators(service, caller, planner.id)
