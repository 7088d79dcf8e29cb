"""Small snapshots written by hand, in which each chance is given outright."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit

from app.estimation.estimators import Estimators
from app.estimation.logistic import Gaussian
from app.planning.snapshot import InFlight, Opportunities, Phases, Planner, Queue, Snapshot

NOW_S = 1_800_000_000.0
STEP_S = 1800.0


@dataclass(frozen=True)
class Way:
    """An opportunity in the planner's phase of this number, or an assignment in flight."""

    request: int
    planner: int
    value: float
    accept: float = 1
    complete: float = 1
    phase: int = 0
    fee: float = 0
    cloud: float = 0
    sky_cell: int = -1
    accepted: bool = False


def estimators(p_send=0.5):
    """Features 1 and 2 are the logits of acceptance and completion."""
    doubt = np.array([0.2, 1e-9, 1e-9, 1e-9])
    return Estimators(
        send=Gaussian.independent([logit(p_send), 0, 0, 0], 1.0),
        accept=Gaussian.independent([0, 1, 0, 0], doubt),
        complete=Gaussian.independent([0, 0, 1, 0], doubt),
    )


def _chances(ways):
    def column(name, kind=float):
        return np.array([getattr(way, name) for way in ways], dtype=kind)

    odds = [np.clip(logit(column(name)), -40, 40) for name in ("accept", "complete")]
    return column, {
        "request": column("request", np.intp),
        "planner": column("planner", np.intp),
        "value": column("value"),
        "features": np.column_stack([np.ones(len(ways)), *odds, np.zeros(len(ways))]),
        "cloud": column("cloud"),
        "sky_cell": column("sky_cell", np.intp),
    }


def snapshot_of(
    opportunities, room, flight=(), due=1, phases=4, urgent=(), requests=None, **changes
):
    """Each planner has hourly phases, of which the first `due` are due."""
    number = np.tile(np.arange(phases), len(room))
    start_s = NOW_S + np.where(number < due, 60.0 * (number + 1), 3600.0 * (number + 1))
    planner = np.repeat(np.arange(len(room)), phases)
    count = requests or max((way.request + 1 for way in [*opportunities, *flight]), default=0)
    column, shared = _chances(opportunities)
    flight_column, flight_shared = _chances(flight)
    snapshot = Snapshot(
        now_s=NOW_S,
        step_s=STEP_S,
        wallet=0.0,
        income=0.0,
        planners=[Planner(f"planner-{n}", own, estimators()) for n, own in enumerate(room)],
        phases=Phases(
            planner, start_s, start_s + 60, start_s, np.array(room, np.intp)[planner], number < due
        ),
        queue=Queue(np.full(count, NOW_S), np.isin(np.arange(count), urgent)),
        opportunities=Opportunities(
            **shared, phase=shared["planner"] * phases + column("phase", np.intp), fee=column("fee")
        ),
        in_flight=InFlight(**flight_shared, accepted=flight_column("accepted", bool)),
    )
    return replace(snapshot, **changes)
