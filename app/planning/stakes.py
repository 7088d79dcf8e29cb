"""What a policy tells the allocation: which sends to weigh, and what they are worth."""

from dataclasses import dataclass

import numpy as np

from ..allocation.program import Worth
from ..domain.arrays import Bools, Floats, Ints
from .snapshot import Chances, Snapshot


@dataclass(frozen=True)
class Stakes:
    rows: Ints
    """Rows of the snapshot's opportunities. `worth` and `cost` go by position in this."""
    worth: Worth
    cost: Floats
    """What each takes from the wallet."""
    idle: float
    """What the requests are expected to earn if nothing is sent."""
    money_price: float = 0.0
    """What `worth` already takes off for each unit of fee."""


@dataclass(frozen=True)
class Outlook:
    """For each opportunity and assignment in flight, the chance of a result under a clear sky."""

    ahead: Floats
    in_flight: Floats


def outlook_of(snapshot: Snapshot) -> Outlook:
    accept, complete = outcomes(snapshot, snapshot.opportunities)
    flight_accept, flight_complete = outcomes(snapshot, snapshot.in_flight)
    flight_accept[snapshot.in_flight.accepted] = 1
    return Outlook(accept * complete, flight_accept * flight_complete)


def outcomes(snapshot: Snapshot, chances: Chances) -> tuple[Floats, Floats]:
    """The chance of acceptance, and of completion under a clear sky once accepted."""
    estimators = [planner.estimators for planner in snapshot.planners]
    return (
        predict([e.accept.mean for e in estimators], chances.planner, chances.features),
        predict([e.complete.mean for e in estimators], chances.planner, chances.features),
    )


def predict(means: list[Floats], planner: Ints, features: Floats) -> Floats:
    """Each row's probability under its own planner's coefficients."""
    odds = np.zeros(len(planner))
    if len(planner):
        table = -np.array(means)
        for first in range(0, len(planner), 65_536):
            part = slice(first, first + 65_536)
            np.einsum("ij,ij->i", table.take(planner[part], axis=0), features[part], out=odds[part])
    return np.asarray(1 / (1 + np.exp(np.minimum(odds, 700))))


def next_phases(snapshot: Snapshot) -> Bools:
    """The due phases, and the first phase of each planner that has none due."""
    phases = snapshot.phases
    return np.asarray(phases.due | (np.diff(phases.planner, prepend=-1) != 0))


def iterations_until(snapshot: Snapshot) -> Floats:
    """For each phase, about how many scheduled iterations lie between now and its being due."""
    phases = snapshot.phases
    steps = np.ceil((phases.cutoff_s - snapshot.now_s) / snapshot.step_s - 1e-9) - 1
    return np.where(phases.due, 0.0, np.maximum(steps, 1))


def funds(snapshot: Snapshot) -> Floats:
    """For each phase, the most that can have been spent by the time it is due."""
    return (snapshot.wallet + snapshot.income * iterations_until(snapshot)) * (1 + 1e-12)


def usable(snapshot: Snapshot) -> Bools:
    """The opportunities whose phase has room, and whose fee can be paid by then."""
    ahead = snapshot.opportunities
    fullest = max(snapshot.wallet, snapshot.max_wallet) * (1 + 1e-12)
    most = np.where(snapshot.phases.room > 0, np.minimum(funds(snapshot), fullest), -1.0)
    return np.asarray(ahead.fee <= most[ahead.phase])
