"""A request's chance of completion, given how hard it has lately been to get a send.

Each request is judged alone against what the state remembers, so its odds do not depend on which
other requests the snapshot holds.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..domain.arrays import Floats, Ints
from .chains import Chains
from .plan import Options
from .snapshot import Chances, Snapshot
from .stakes import funds, iterations_until, outcomes, usable
from .state import State, recent_bars

_SCENARIOS = 5
_DRAWS = 200


@dataclass(frozen=True)
class Odds:
    probability: Floats
    low: Floats
    high: Floats
    """With `low`, a 90% interval for each request; both equal `probability` if not asked for."""
    p_send: Floats
    """For each opportunity, the chance of a send if the request is still open then."""
    p_accept: Floats
    p_complete: Floats
    """Once accepted, and with cloud."""
    flight_p_accept: Floats
    flight_p_complete: Floats
    _request: Ints
    _planner: Ints
    _credit: Floats

    def by_planner(self, request: int) -> dict[int, float]:
        """By planner position, the chance that it is the first to complete the request."""
        own = self._request == request
        credit = np.bincount(self._planner[own], self._credit[own])
        return {int(planner): float(credit[planner]) for planner in np.unique(self._planner[own])}


def odds(snapshot: Snapshot, state: State, options: Options, intervals: bool = True) -> Odds:
    """The odds of every request in the snapshot."""
    ahead, flight = snapshot.opportunities, snapshot.in_flight
    accept, complete = outcomes(snapshot, ahead)
    flight_accept, flight_complete = outcomes(snapshot, flight)
    flight_accept[flight.accepted] = 1
    clear = np.concatenate([flight_accept * flight_complete, accept * complete])
    sky = _Sky(snapshot)
    chance = clear * (1 - sky.cloud)
    order = _in_order_of_sending(snapshot, chance[len(flight) :])
    scenarios = _sends(snapshot, state, options, chance[len(flight) :], order)
    tried = [np.concatenate([np.ones(len(flight)), sent]) for sent in scenarios]
    probability = np.mean([sky.any_result(own * clear) for own in tried], axis=0)
    low, high = _interval(snapshot, sky, tried) if intervals else (probability, probability)

    mean_tried = np.mean(tried, axis=0)
    links = np.concatenate([np.arange(len(flight)), len(flight) + order])
    links = links[np.argsort(sky.request[links], kind="stable")]
    success = (mean_tried * chance)[links]
    credit = np.zeros(len(chance))
    credit[links] = success * Chains(sky.request[links]).all_missed_before(success)
    total = np.bincount(sky.request, credit, len(probability))
    return Odds(
        probability=probability,
        low=np.minimum(low, probability),
        high=np.maximum(high, probability),
        p_send=mean_tried[len(flight) :],
        p_accept=accept,
        p_complete=complete * (1 - ahead.cloud),
        flight_p_accept=flight_accept,
        flight_p_complete=flight_complete * (1 - flight.cloud),
        _request=sky.request,
        _planner=np.concatenate([flight.planner, ahead.planner]),
        _credit=credit * (probability / np.maximum(total, 1e-300))[sky.request],
    )


class _Sky:
    """The assignments in flight and then the opportunities, grouped by the cloud they share."""

    def __init__(self, snapshot: Snapshot) -> None:
        ahead, flight = snapshot.opportunities, snapshot.in_flight
        self.requests = len(snapshot.queue)
        self.request = np.concatenate([flight.request, ahead.request])
        self.cloud = np.concatenate([flight.cloud, ahead.cloud])
        cell = np.concatenate([flight.sky_cell, ahead.sky_cell])
        shared = np.flatnonzero((cell >= 0) & (self.cloud > 0))
        self._shared = shared[np.lexsort((cell[shared], self.request[shared]))]
        keys = np.stack([self.request[self._shared], cell[self._shared]])
        self._first = np.flatnonzero((np.diff(keys, prepend=-1) != 0).any(axis=0))
        self._alone = 1 - self.cloud
        self._alone[shared] = 0

    def any_result(self, clear: Floats) -> Floats:
        """Each request's chance of a result, from each link's chance under a clear sky."""
        missed = np.ones(self.requests)
        np.multiply.at(missed, self.request, 1 - clear * self._alone)
        if len(self._shared):
            leader = self._shared[self._first]
            together = 1 - np.multiply.reduceat(1 - clear[self._shared], self._first)
            np.multiply.at(missed, self.request[leader], 1 - together * (1 - self.cloud[leader]))
        return 1 - missed


def _in_order_of_sending(snapshot: Snapshot, chance: Floats) -> Ints:
    """The usable opportunities by request, then iteration, then falling worth."""
    ahead = snapshot.opportunities
    rows = np.flatnonzero(usable(snapshot))
    worth = chance[rows] * ahead.value[rows]
    when = iterations_until(snapshot)[ahead.phase[rows]] + 0.5 / (1 + worth)
    return rows[np.argsort(ahead.request[rows] + 1j * when, kind="stable")]


def _sends(
    snapshot: Snapshot, state: State, options: Options, chance: Floats, order: Ints
) -> list[Floats]:
    """Each opportunity's chance of a send in scenarios that run from quiet to crowded."""
    ahead = snapshot.opportunities
    request, phase, fee = ahead.request[order], ahead.phase[order], ahead.fee[order]
    p, value, planner = chance[order], ahead.value[order], ahead.planner[order]
    steps = iterations_until(snapshot).astype(np.intp)
    chains, iterations = (
        Chains(request),
        Chains(request * (steps.max(initial=0) + 1) + steps[phase]),
    )
    money, urgent = funds(snapshot)[phase], snapshot.queue.urgent[request]
    levels = (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS
    bars = [np.quantile(recent_bars(snapshot, state, own.key), levels) for own in snapshot.planners]
    scenarios = []
    for level in range(_SCENARIOS):
        bar = np.where(urgent, 0.0, np.array([own[level] for own in bars])[planner])
        go = (p * value > bar).astype(float)
        go *= np.clip(options.max_planners - iterations.summed_before(go), 0, 1)
        go *= (fee == 0) | (chains.summed_before(go * fee) + fee <= money * (1 + 1e-9))
        sent = np.zeros(len(ahead))
        sent[order] = go
        scenarios.append(sent)
    return scenarios


def _interval(snapshot: Snapshot, sky: _Sky, tried: list[Floats]) -> tuple[Floats, Floats]:
    """The 5th and 95th percentiles over the estimators' posteriors and the scenarios."""
    ahead, flight = snapshot.opportunities, snapshot.in_flight
    random = np.random.default_rng(0)
    beliefs = [(own.estimators.accept, own.estimators.complete) for own in snapshot.planners]
    draws = np.zeros((len(beliefs), 2, _DRAWS, 4))
    for planner, pair in enumerate(beliefs):
        for model, belief in enumerate(pair):
            noise = random.standard_normal((_DRAWS, 4))
            draws[planner, model] = belief.mean + noise @ np.linalg.cholesky(belief.covariance).T

    def drawn(chances: Chances, model: int, draw: int) -> Floats:
        if not len(chances):
            return np.zeros(0)
        coefficients = draws[chances.planner, model, draw]
        return np.asarray(expit(np.einsum("ij,ij->i", coefficients, chances.features)))

    results = []
    for draw in range(_DRAWS):
        held = np.where(flight.accepted, 1, drawn(flight, 0, draw)) * drawn(flight, 1, draw)
        clear = np.concatenate([held, drawn(ahead, 0, draw) * drawn(ahead, 1, draw)])
        results.append(sky.any_result(tried[draw % len(tried)] * clear))
    low, high = np.quantile(results, [0.05, 0.95], axis=0)
    return low, high
