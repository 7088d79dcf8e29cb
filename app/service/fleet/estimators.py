"""Fitting each planner's estimators to its stored replies, and showing them."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from ...domain.arrays import Floats
from ...domain.beliefs import Beliefs, OutcomeBelief, SendBelief
from ...domain.errors import Invalid
from ...domain.records import Caller, Planner
from ...estimation.estimators import (
    DEFAULT_PRIORS,
    FEATURES_VERSION,
    LONG_DURATION_S,
    Estimators,
    Rows,
    learn,
    outcome_features,
)
from ...estimation.logistic import Gaussian
from ...estimation.priors import Statements, conflicting, prior_from
from ...store import assignments, planners, state
from ...store.database import Connection
from .. import audit
from ..context import Service
from .planners import find

MODELS = ("send", "accept", "complete")
MID_RANGE = np.array([1.0, 0, 0, 0])
_LATEST_ROWS = 5_000
_OUTCOME_FEATURES = ["constant", "difficulty", "duration", "coverage"]
_SEND_FEATURES = ["constant", "worth", "accepted_anywhere", "accepted_here"]


class EstimatorView(BaseModel):
    probability: float = Field(description="At its rows' mean features; mid-range if it has none.")
    interval: tuple[float, float] = Field(description="Holds 90% of the posterior.")
    rows: int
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


def _features(belief: OutcomeBelief | SendBelief) -> Floats:
    if isinstance(belief, SendBelief):
        return np.array([1, belief.worth, belief.accepted_anywhere, belief.accepted_here])
    shares = np.array([[belief.difficulty], [belief.duration * LONG_DURATION_S], [belief.coverage]])
    return np.asarray(outcome_features(*shares)[0])


@lru_cache(maxsize=1_000)
def _priors(written: str) -> tuple[Estimators, list[str]]:
    """From beliefs as JSON; with a warning for each statement that the others contradict."""
    priors, warnings = DEFAULT_PRIORS, []
    for model, beliefs in Beliefs.model_validate_json(written):
        if not beliefs:
            continue
        numbers = np.array([(b.probability, *b.interval, b.confidence) for b in beliefs])
        statements = Statements(np.array([_features(b) for b in beliefs]), *numbers.T)
        try:
            prior = prior_from(statements)
        except Invalid as refusal:
            raise Invalid(str(refusal), f"#/{model}") from None
        priors = replace(priors, **{model: prior})
        warnings += [
            f"{model}.{index} conflicts with the other statements: the best fit is outside it"
            for index in conflicting(statements, prior)
        ]
    return priors, warnings


def _rows(listed: Sequence[tuple[list[float], bool | None, float]]) -> Rows:
    features, labels, sent_s = list(zip(*(r for r in listed if r[1] is not None), strict=True)) or [
        (),
        (),
        (),
    ]
    return Rows(np.reshape(features, (-1, 4)), np.array(labels, dtype=bool), np.array(sent_s))


def _training_rows(db: Connection, planner: Planner) -> dict[str, Rows]:
    replies = assignments.training_rows(db, planner.id, FEATURES_VERSION, _LATEST_ROWS)
    return {
        "send": _rows(planners.latest_send_rows(db, planner.id, FEATURES_VERSION)),
        "accept": _rows([(x, label, at.timestamp()) for x, label, _, at in replies]),
        "complete": _rows([(x, label, at.timestamp()) for x, _, label, at in replies]),
    }


def _fit(service: Service, planner: Planner, rows: dict[str, Rows], now: datetime) -> Estimators:
    priors, _ = _priors(json.dumps(planner.beliefs))
    # The send estimator forgets by keeping only its latest rows.
    half_lives = dict.fromkeys(MODELS, service.config.half_life_h * 3600) | {"send": np.inf}
    return Estimators(
        *(learn(getattr(priors, m), rows[m], now.timestamp(), half_lives[m]) for m in MODELS)
    )


def refit(service: Service, fleet: Iterable[Planner], now: datetime) -> dict[str, Estimators]:
    """By planner id."""
    with service.database.read() as db:
        return {each.id: _fit(service, each, _training_rows(db, each), now) for each in fleet}


def remember(db: Connection, fleet: Iterable[Planner], fitted: dict[str, Estimators]) -> None:
    def written(planner: Planner) -> dict[str, Any]:
        models = (getattr(fitted[planner.id], model) for model in MODELS)
        listed = [[m.mean.tolist(), m.covariance.tolist(), m.weight] for m in models]
        return {"beliefs": planner.beliefs, "version": FEATURES_VERSION, "models": listed}

    state.write(db, "estimators", {planner.id: written(planner) for planner in fleet})


def recall(service: Service, fleet: Sequence[Planner], now: datetime) -> dict[str, Estimators]:
    """The last iteration's estimators. A planner that is new, or has new beliefs, is fitted now."""
    with service.database.read() as db:
        stored = state.read(db, "estimators")
    known = {
        planner.id: Estimators(
            *(Gaussian(np.array(m), np.array(c), w) for m, c, w in entry["models"])
        )
        for planner in fleet
        if (entry := stored.get(planner.id))
        and (entry["beliefs"], entry["version"]) == (planner.beliefs, FEATURES_VERSION)
    }
    return known | refit(service, [each for each in fleet if each.id not in known], now)


def estimators(service: Service, caller: Caller, planner_id: str) -> EstimatorsView:
    planner = find(service, caller, planner_id)
    with service.database.read() as db:
        rows = _training_rows(db, planner)
    fitted = _fit(service, planner, rows, service.now())
    return EstimatorsView(
        planner=planner.name,
        beliefs=Beliefs.model_validate(planner.beliefs),
        warnings=_priors(json.dumps(planner.beliefs))[1],
        **{model: _view(model, getattr(fitted, model), rows[model]) for model in MODELS},
    )


def _view(model: str, fitted: Gaussian, rows: Rows) -> EstimatorView:
    typical = rows.features.mean(axis=0) if len(rows) else MID_RANGE
    low, high = fitted.interval(typical)
    return EstimatorView(
        probability=float(fitted.probability(typical)),
        interval=(float(low), float(high)),
        rows=len(rows),
        successes=int(rows.label.sum()),
        weight=fitted.weight,
        prior_only=not len(rows),
        features=_SEND_FEATURES if model == "send" else _OUTCOME_FEATURES,
        mean=fitted.mean.tolist(),
        covariance=fitted.covariance.tolist(),
    )


def state_beliefs(
    service: Service, caller: Caller, planner_id: str, beliefs: Beliefs
) -> EstimatorsView:
    written = beliefs.model_dump(mode="json")
    _priors(json.dumps(written))
    with service.database.write() as db:
        planner = planners.change(db, find(service, caller, planner_id).id, beliefs=written)
        audit.note(service, caller, "planner.beliefs", planner.id)
    return estimators(service, caller, planner.id)
