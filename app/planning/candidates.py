"""What a policy tells the allocation: which sends to weigh, and what they are worth.

A policy is a way to value sends. Under a limit on spending, a purse is the money that a request, a
parent or an account may still spend. A phase is due when the next scheduled iteration would come
too late to send for it.
"""

from dataclasses import dataclass

import numpy as np

from ..allocation.worth import Valuation
from ..domain.arrays import Bools, Columns, Floats, Ints
from .snapshot import Chances, Snapshot
from .tied_money import out_of_reach

_DAY_S = 86_400.0


@dataclass(frozen=True)
class Links(Columns):
    """The requests that some sends would serve. A link pairs one send with one such request.

    The sends' own requests come first, in order, and then any riders: other requests that the same
    scene would serve.
    """

    opportunity: Ints
    request: Ints
    value: Floats
    fee: Floats
    """The fee that the link's request pays, which is 0 for a rider."""


@dataclass(frozen=True)
class CandidateSends:
    """The sends that a policy offers to the allocation, with their worth and their cost."""

    rows: Ints
    """The sends, as rising rows of the snapshot's opportunities. `cost` is in the same order."""
    links: Links
    worth: Valuation
    """The function that gives the expected value added by a group of one request's links."""
    cost: Floats
    """What each send takes from the wallet."""
    idle: float
    """What the requests are expected to earn if nothing is sent."""
    money_price: float = 0.0
    """The amount that `worth` already takes off for each unit of fee."""


@dataclass(frozen=True)
class ClearSkyChances:
    """The chance of a result under a clear sky, for each opportunity and assignment in flight."""

    opportunities: Floats
    in_flight: Floats


def clear_sky_chances(snapshot: Snapshot) -> ClearSkyChances:
    """Return the chances of being accepted and then completed, if no cloud is in the way."""
    accept, complete = outcomes(snapshot, snapshot.opportunities)
    flight_accept, flight_complete = outcomes(snapshot, snapshot.in_flight)
    flight_accept[snapshot.in_flight.accepted] = 1
    return ClearSkyChances(accept * complete, flight_accept * flight_complete)


def outcomes(snapshot: Snapshot, chances: Chances) -> tuple[Floats, Floats]:
    """Return the chance of acceptance, and of completion under a clear sky once accepted."""
    estimators = [planner.estimators for planner in snapshot.planners]
    return (
        predict([e.accept.mean for e in estimators], chances.planner, chances.features),
        predict([e.complete.mean for e in estimators], chances.planner, chances.features),
    )


def predict(means: list[Floats], planner: Ints, features: Floats) -> Floats:
    """Return each row's probability under its own planner's logistic coefficients."""
    odds = np.zeros(len(planner))
    if len(planner):
        table = -np.array(means)
        for first in range(0, len(planner), 65_536):
            part = slice(first, first + 65_536)
            np.einsum("ij,ij->i", table.take(planner[part], axis=0), features[part], out=odds[part])
    return np.asarray(1 / (1 + np.exp(np.minimum(odds, 700))))


def next_phases(snapshot: Snapshot) -> Bools:
    """Mark the due phases, and the first phase of each planner that has none due.

    With a sample, only the due ones are marked, since most who want the others are not known.
    """
    phases = snapshot.phases
    if snapshot.sample is not None:
        return phases.due
    return np.asarray(phases.due | (np.diff(phases.planner, prepend=-1) != 0))


def iterations_until(snapshot: Snapshot) -> Floats:
    """Return about how many scheduled iterations will pass before each phase is due."""
    phases = snapshot.phases
    steps = np.ceil((phases.cutoff_s - snapshot.now_s) / snapshot.step_s - 1e-9) - 1
    return np.where(phases.due, 0.0, np.maximum(steps, 1))


def funds(snapshot: Snapshot) -> Floats:
    """Return the most that the wallet can have paid by the time each phase is due."""
    earned = snapshot.income * iterations_until(snapshot)
    return (snapshot.wallet + earned) * (1 + 1e-12) - _out_of_reach(snapshot)


def dearest_payable(snapshot: Snapshot) -> Floats:
    """Return the highest fee that the wallet can pay when each phase is due."""
    fullest = max(snapshot.wallet, snapshot.max_wallet) * (1 + 1e-12)
    return np.minimum(funds(snapshot), fullest - _out_of_reach(snapshot))


def _out_of_reach(snapshot: Snapshot) -> Floats:
    due_s = snapshot.now_s + snapshot.step_s * iterations_until(snapshot)
    return out_of_reach(snapshot, snapshot.phases.planner, due_s)


def allowance(snapshot: Snapshot, rows: Ints | slice, *, in_all: bool) -> Floats:
    """Return what the emptiest purse of each opportunity's request holds when its phase is due.

    With `in_all`, it is the most that they can have paid by then, over every refill. For a request
    that is not urgent, the money above the reserve counts as one of them.
    """
    opportunities = snapshot.opportunities
    if snapshot.purses is None and not snapshot.reserve:
        return np.full(len(opportunities.request[rows]), np.inf)
    request, phase = opportunities.request[rows], opportunities.phase[rows]
    # A phase that is due is paid for out of what the purses hold now.
    due_s = snapshot.now_s + snapshot.step_s * iterations_until(snapshot)
    at_s = np.where(snapshot.phases.due, -np.inf, due_s)
    return allowed_by(snapshot, request, at_s[phase], in_all=in_all)


def allowed_by(snapshot: Snapshot, request: Ints, at_s: Floats, *, in_all: bool) -> Floats:
    """Return the same for some requests, each at its own time."""
    least = np.full(len(request), np.inf)
    if snapshot.reserve:
        least = np.where(
            snapshot.queue.urgent[request], least, _above_reserve(snapshot, at_s, in_all)
        )
    if snapshot.purses is None or snapshot.queue.purses is None:
        return least
    for column in snapshot.queue.purses.T:
        some = np.flatnonzero((column >= 0)[request])
        held = snapshot.purses.holds(column[request[some]], at_s[some], in_all=in_all)
        least[some] = np.minimum(least[some], held * (1 + 1e-12))
    return least


def _above_reserve(snapshot: Snapshot, at_s: Floats, in_all: bool) -> Floats:
    """Return what the wallet, with its income, holds above the reserve at each time."""
    iterations = np.maximum(at_s - snapshot.now_s, 0) / snapshot.step_s
    wallet = snapshot.wallet + snapshot.income * iterations
    if not in_all:
        wallet = np.minimum(wallet, max(snapshot.wallet, snapshot.max_wallet))
    return np.maximum(wallet * (1 + 1e-12) - snapshot.reserve, 0)


def within_reserve(snapshot: Snapshot, rows: Ints | slice) -> Bools:
    """Mark the opportunities whose fee only the reserve could pay, and that are not urgent."""
    opportunities = snapshot.opportunities
    due_s = snapshot.now_s + snapshot.step_s * iterations_until(snapshot)
    spare = _above_reserve(snapshot, due_s, in_all=False)[opportunities.phase[rows]]
    routine = ~snapshot.queue.urgent[opportunities.request[rows]]
    return np.asarray(routine & (opportunities.fee[rows] > spare))


def usable(snapshot: Snapshot) -> Bools:
    """Mark the opportunities whose phase has room, and whose fee the wallet and caps allow."""
    opportunities, queue = snapshot.opportunities, snapshot.queue
    most = np.where(snapshot.phases.room > 0, dearest_payable(snapshot), -1.0)
    able = np.asarray(opportunities.fee <= most[opportunities.phase])
    if unfit := snapshot.unfit:
        each, lost = (e.request * len(snapshot.phases) + e.phase for e in (opportunities, unfit))
        able &= ~np.isin(each, lost)
    if snapshot.reserve:
        able &= ~within_reserve(snapshot, slice(None))
    if queue.parallel is not None and (full := queue.parallel < 1).any():
        able &= ~(full[opportunities.request] & snapshot.phases.due[opportunities.phase])
    if snapshot.purses is not None and queue.purses is not None:
        short = np.append(snapshot.purses.left < opportunities.fee.max(initial=0), False)
        rows = np.flatnonzero(np.asarray(short[queue.purses].any(axis=1))[opportunities.request])
        for part in np.array_split(rows, 1 + len(rows) // 500_000):
            able[part] &= opportunities.fee[part] <= allowance(snapshot, part, in_all=False)
    return able
