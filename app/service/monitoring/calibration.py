"""The comparison of the odds that were given with what happened."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from pydantic import BaseModel, Field

from ...domain.values import Body, Instant
from ...estimation.calibration import reliability
from ...store import assignments, requests
from ..context import Service

_LATEST = 20_000


class CalibrationQuery(Body):
    since: Instant | None = Field(None, description="Count only what was submitted or sent since.")


class BinView(BaseModel):
    low: float
    high: float
    count: int
    predicted: float
    observed: float


class Curve(BaseModel):
    count: int = 0
    brier: float | None = None
    base_rate_brier: float | None = Field(None, description="Of always giving the overall rate.")
    calibration_error: float | None = None
    bins: list[BinView] = Field([], description="The tenths that hold any odds.")


class PlannerCurve(Curve):
    planner: str


class Calibration(BaseModel):
    overall: Curve = Field(description="Requests' odds at submission, once their window is over.")
    planners: list[PlannerCurve] = Field(description="Assignments' odds when they were sent.")


def _curve(rows: Sequence[tuple[float, str]]) -> dict[str, Any]:
    """Return the fields of a `Curve` from pairs of a probability and a final status."""
    if not rows:
        return {}
    probability = np.array([odds for odds, _ in rows])
    return asdict(reliability(probability, np.array([status == "completed" for _, status in rows])))


def calibration(service: Service, query: CalibrationQuery) -> Calibration:
    """Return the reliability of requests' odds overall, and of assignments' odds by planner."""
    now, names = service.now(), service.planner_names()
    with service.database.read() as db:
        overall = requests.recorded_odds(db, query.since, now, _LATEST)
        sent = {key: assignments.recorded_odds(db, key, query.since, now, _LATEST) for key in names}
    return Calibration(
        overall=Curve(**_curve(overall)),
        planners=[PlannerCurve(planner=names[key], **_curve(rows)) for key, rows in sent.items()],
    )
