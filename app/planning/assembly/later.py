"""The odds in the part of a window that is too far ahead to be searched pass by pass.

That part is cut into stretches of a month or so. A sample of each is searched with the orbits
carried there, so it has the right revisit rate, sunlight and cloud, though not the right dates.
What each planner adds in the sample is then scaled to the stretch. Chances are added up as hazards:
a hazard of h is a chance of 1 - exp(-h).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise, product
from statistics import median

import numpy as np

from ...domain.arrays import Bools, Floats, Ints
from ...domain.backlog import Backlog
from ...domain.elements import Elements
from ...domain.sky import DAY_S
from ...opportunities import fit
from ...opportunities.hours import ever_works
from ...opportunities.revisits import carried
from ...opportunities.row_runs import expand
from ...opportunities.tables import Offer
from ...opportunities.tracks import MAX_AGE_DAYS
from ..candidates import allowed_by
from .buying.waiting import DECLINED, WAITS, WAITS_ELSEWHERE
from .request_odds import LOOKOUT, LaterOdds, RequestOdds, days_to_search
from .search import SearchResult

_STRETCH_EDGES_DAYS = (0, 32, 64, 96, 141, 186, 231, 276, 321, 366, np.inf)
_FURTHEST_IN_DAYS = 15
"""A sample is taken from the middle of its stretch, or this far into a longer one."""
_ASIDE_DAYS = (-12, 12, 0)
"""A satellite whose ground track drifts is carried this far aside, to try other tracks in turn."""
_SAMPLED_SATELLITE_DAYS = 200
_CERTAIN_ENOUGH = 0.995
"""A request whose odds have reached this is followed no further."""


@dataclass(frozen=True)
class Sample:
    """Copies of requests, whose windows stand for one stretch of the originals'."""

    planners: list[int]
    """The positions of the planners to search."""
    copies: Backlog
    original: Ints
    start_s: Floats
    end_s: Floats
    """With `start_s`, the stretch itself, by original request."""
    aside_days: int

    def carry(self, orbits: Mapping[str, Elements]) -> dict[str, Elements]:
        """Return a planner's orbits as they are to be searched for the copies."""
        middle_s = float(self.copies.start_s.min() + self.copies.end_s.max()) / 2
        return carried(orbits, middle_s, self.aside_days)


class RestOfWindow:
    """Adds up the rest of some requests' windows. Give `add` the odds of each of `samples`."""

    def __init__(self, near: RequestOdds, backlog: Backlog) -> None:
        """`near` has the odds of the part that was searched, and `backlog` the whole windows."""
        self._near, self._backlog = near, backlog
        searched, snapshot, chances = near.searched, near.built.snapshot, near.chances
        bodies = [planner.body for planner in searched.fleet]
        reach_s = np.array([_reach_s(offer) for offer in searched.offers])
        counted_s = np.minimum(searched.backlog.end_s[:, None], reach_s)
        self._runs_out = np.array([body.max_window_s is not None for body in bodies], bool)
        orders = searched.found.take(self._runs_out[searched.found.offer])
        counted_s[orders.target, orders.offer] = orders.end_s
        ends_early = (counted_s < backlog.end_s[:, None]).any(axis=0)
        # A planner's own finder is not asked about copies, and stale orbits are not carried.
        self._planners = [
            index
            for index, planner in enumerate(searched.fleet)
            if planner.status == "active" and not planner.body.finds_its_own
            if ends_early[index] and reach_s[index] > snapshot.now_s and _suits_any(searched, index)
        ]
        self._from_s = np.maximum(counted_s, backlog.start_s[:, None])
        for row, index in near.built.pairs_withheld(DECLINED, WAITS, WAITS_ELSEWHERE):
            self._from_s[row, index] = np.inf
        self._takes_orders = np.array([body.takes_orders for body in bodies], bool)
        self._keeps_fee = np.array([not body.is_paid_by_result for body in bodies], bool)
        hazards, fees = _by_planner(near)
        self._ordered: Bools = (hazards > 0) & self._takes_orders
        iterations = (backlog.end_s - snapshot.now_s) / snapshot.step_s
        money = snapshot.wallet + snapshot.income * iterations
        allowed = allowed_by(snapshot, np.arange(len(backlog)), backlog.end_s, in_all=True)
        self._money = np.minimum(money, allowed) - fees @ self._keeps_fee
        self._missed = 1 - np.array([chances.probability, chances.low, chances.high])
        self._later = LaterOdds(np.zeros(hazards.shape), np.zeros(len(backlog)), [], {})

    def samples(self) -> Iterator[Sample]:
        """Yield the samples of each stretch in turn, for the requests that it could still help."""
        backlog = self._backlog
        from_s = self._from_s[:, self._planners].min(axis=1, initial=np.inf)
        stretches = enumerate(pairwise(_STRETCH_EDGES_DAYS))
        for (number, (low, high)), (planners, days) in product(stretches, self._groups()):
            start_s, end_s = from_s + low * DAY_S, np.minimum(from_s + high * DAY_S, backlog.end_s)
            rows = np.flatnonzero((start_s < end_s) & (self._missed[0] > 1 - _CERTAIN_ENOUGH))
            if not len(rows):
                return
            length_s = np.minimum(end_s - start_s, days * DAY_S)[rows]
            # A short window may or may not hold a pass, so it is tried on each day of the sample.
            copy, day = expand(
                np.zeros(len(rows), np.intp), np.where(length_s < days * DAY_S, days, 1)
            )
            spare_days = ((end_s - start_s)[rows] - length_s) // (2 * DAY_S)
            day += np.minimum(spare_days, _FURTHEST_IN_DAYS).astype(np.intp)[copy]
            opens_s, aside = start_s[rows[copy]] + day * DAY_S, _ASIDE_DAYS[number % 3]
            copies = replace(
                backlog.take(rows[copy]),
                id=np.arange(len(copy)).astype(str).astype(object),
                parent_id=np.full(len(copy), None, dtype=object),
                start_s=opens_s,
                end_s=opens_s + length_s[copy],
            )
            yield Sample(planners, copies, rows[copy], start_s, end_s, aside)

    def _groups(self) -> list[tuple[list[int], int]]:
        """Return the planners that are sampled together, and for how many days.

        A large fleet shows its revisit rate sooner. Its free missions still need a whole cycle.
        """
        fleet = self._near.searched.fleet

        def days(planners: list[int]) -> int:
            return days_to_search([fleet[n] for n in planners], _SAMPLED_SATELLITE_DAYS, 2)

        free = [n for n in self._planners if fleet[n].body.is_systematic]
        groups = [free, [n for n in self._planners if n not in free]]
        if days(self._planners) == LOOKOUT.days:
            groups = [self._planners]
        return [(group, days(group)) for group in groups if group]

    def add(self, sample: Sample, odds: RequestOdds) -> None:
        """Count a stretch, given the odds of a sample's copies with its planners."""
        row, chances = sample.original, odds.chances
        hazards, fees = np.zeros((2, len(row), len(self._takes_orders)))
        hazards[:, sample.planners], fees[:, sample.planners] = _by_planner(odds)
        for position, index in enumerate(sample.planners):
            self._later.samples.setdefault(index, (odds, position))
        # Only a request's first copy is in its true window, where a planner may be off duty.
        works, first = np.zeros(hazards.shape, dtype=bool), np.searchsorted(row, row)
        for index, offer in zip(sample.planners, odds.searched.offers, strict=True):
            works[:, index] = ever_works(odds.searched.targets, offer)[first]
        times = self._times(sample, fees * self._keeps_fee * works) * works

        def mean(values: Floats) -> Floats:
            """Average over each request's copies."""
            sums = np.zeros((len(self._backlog), *values.shape[1:]))
            np.add.at(sums, row, values)
            return np.asarray((sums.T / np.maximum(np.bincount(row, minlength=len(sums)), 1)).T)

        scaled = times * hazards
        scale = _ratio(scaled.sum(axis=1), hazards.sum(axis=1))
        sampled = np.array([chances.probability, chances.low, chances.high])
        gained, still_open = -np.expm1(-scale * _hazard(sampled)), self._missed[0].copy()
        by_planner = _ratio(scaled, scaled.sum(axis=1, keepdims=True)) * gained[0, :, None]
        self._later.by_planner[:] += still_open[:, None] * mean(by_planner)
        # Fees are paid for as long as the request stays open, so they go with the chance gained.
        paid_times = _ratio((scaled * (fees > 0)).sum(axis=1), (hazards * (fees > 0)).sum(axis=1))
        open_for = _ratio(gained[0], scale * sampled[0])
        self._later.cost[:] += still_open * mean(odds.cost * paid_times * open_for)
        self._later.stretches.append((sample.start_s, sample.end_s, still_open, mean(gained[0])))
        self._missed *= 1 - mean(gained.T).T
        self._money -= mean((times * fees) @ self._keeps_fee)
        self._ordered |= (mean(scaled) > 0) & self._takes_orders

    def _times(self, sample: Sample, lost_fees: Floats) -> Floats:
        """Return how many times each planner's chances in each copy recur in the stretch."""
        row = sample.original
        ahead_s = sample.end_s[row, None] - np.maximum(sample.start_s[row, None], self._from_s[row])
        times = np.maximum(ahead_s, 0) / (sample.copies.end_s - sample.copies.start_s)[:, None]
        # An order runs to the end of the window, so only one counts, unless it runs out before.
        once = np.where(self._takes_orders, (times > 0) & ~self._ordered[row], times)
        times = np.where(self._runs_out, times, once)
        affordable = np.maximum(self._money[row], 0) / np.maximum((times * lost_fees).sum(1), 1e-9)
        return np.asarray(times * np.where(lost_fees > 0, np.minimum(affordable, 1)[:, None], 1))

    def whole(self) -> RequestOdds:
        """Return the odds of the whole windows."""
        if not self._later.stretches:
            return self._near
        probability, low, high = 1 - self._missed
        chances = replace(self._near.chances, probability=probability, low=low, high=high)
        return replace(self._near, chances=chances, later=self._later)


def _suits_any(searched: SearchResult, index: int) -> bool:
    """Return whether a planner could serve one of the requests at some time."""
    targets, offer = searched.targets, searched.offers[index]
    taken = (
        fit.allowed(targets, offer) & fit.asked_for(targets, offer) & fit.in_area(targets, offer)
    )
    sensors = (sensor for asset in offer.planner.assets for sensor in asset.sensors)
    return any(
        (taken & ~np.isnan(fit.sensor_quality(targets, searched.quality, each))).any()
        for each in sensors
    )


def _ratio(part: Floats, whole: Floats) -> Floats:
    return part / np.maximum(whole, 1e-300)


def _reach_s(offer: Offer) -> float:
    """Return the time up to which a planner's elements can be used."""
    epochs_s = [each.epoch.timestamp() for each in offer.elements.values()]
    return median(epochs_s or [np.inf]) + MAX_AGE_DAYS * DAY_S


def _hazard(chance: Floats) -> Floats:
    return -np.log1p(-np.minimum(chance, 1 - 1e-9))


def _by_planner(odds: RequestOdds) -> tuple[Floats, Floats]:
    """Return, by request and planner, the summed hazard and the fees paid if everything fails."""
    snapshot, chances = odds.built.snapshot, odds.chances
    ahead, flight = snapshot.opportunities, snapshot.in_flight
    hazards, fees = np.zeros((2, len(snapshot.queue), len(snapshot.planners)))
    success = chances.p_send * chances.p_accept * chances.p_complete
    np.add.at(hazards, (ahead.request, ahead.planner), _hazard(success))
    success = chances.flight_p_accept * chances.flight_p_complete
    np.add.at(hazards, (flight.request, flight.planner), _hazard(success))
    np.add.at(fees, (ahead.request, ahead.planner), chances.p_send * ahead.fee)
    return hazards, fees
