"""From a search's result and the facts to the snapshot on which planning and odds work."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...domain import records
from ...domain.arrays import Bools, Floats, Ints
from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.money.credits import total
from ...domain.phases import Schedule
from ...domain.records import Budget
from ...domain.requests import pairing_value
from ...estimation import features
from ...estimation.estimators import Estimators
from ...opportunities.orders import too_soon
from ...opportunities.pricing import prices
from ...opportunities.tables import Found
from ..candidates import predict
from ..snapshot import InFlight, Opportunities, Planner, Snapshot, TiedMoney
from . import free_passes
from .buying import other_ways
from .buying.displacement import with_displacement
from .buying.last_calls import last_calls_s, last_passes, patient_until_s, running_out
from .caps import capped_queue
from .facts import Facts
from .faster_tiers import with_faster_tiers
from .scenes.neighbours import shared_fee
from .search import SearchResult
from .sent import Sent
from .sky import Sky
from .timetabling.wind import WINDY, Wind
from .weather import Weather

_BLOCK = 500_000
"""Windows are worked on this many at a time, so that no temporary array is large."""


@dataclass(frozen=True)
class BuiltSnapshot:
    """A snapshot, with what ties its rows to assignments and to the search's windows."""

    snapshot: Snapshot
    in_flight: Sequence[Assignment]
    """The snapshot's assignments in flight, row for row. One not yet recorded has no id."""
    sky: Sky
    too_cloudy: Bools
    """Which of the search's windows were left out, as not worth a fee under their forecast."""
    _found: Found
    _kept: Bools
    _spared: Bools
    _held: Mapping[tuple[int, int], str]
    _seated: Ints
    weather: Weather | None = None
    flight_cloud: Floats | None = None
    """The chance of cloud alone for each assignment in flight, which for a free pass is only one of
    the reasons that the snapshot counts.
    """
    searched: SearchResult | None = None
    """The search's result, with each order at the tier that was chosen for it."""
    wind: Wind | None = None
    _windy: Bools | None = None

    def is_seated(self, request: Ints, phase: Ints) -> Bools:
        """Return whether each of these requests has an open assignment in the phase beside it."""
        return np.isin(request * len(self.snapshot.phases) + phase, self._seated)

    def why_withheld(self, request: int, planner: int) -> str | None:
        """Say why a request's windows with a planner are no opportunities, if a rule held them."""
        if why := self._held.get((request, planner)):
            return why
        own = (self._found.target == request) & (self._found.offer == planner)
        if self._spared[own].any():
            return "its fee is spared while a free pass is expected to serve this"
        return WINDY if self._windy is not None and self._windy[own].any() else None

    def without(self, rows: Ints, why: str) -> "BuiltSnapshot":
        """Return it without some of the snapshot's opportunities, and with the reason for that."""
        every, kept = self.snapshot.opportunities, self._kept.copy()
        kept[self.found_rows()[rows]] = False
        pairs = zip(every.request[rows].tolist(), every.planner[rows].tolist(), strict=True)
        left = every.take(np.delete(np.arange(len(every)), rows))
        snapshot = replace(self.snapshot, opportunities=left)
        held = {**dict.fromkeys(pairs, why), **self._held}
        return replace(self, snapshot=snapshot, _kept=kept, _held=held)

    def pairs_withheld(self, *reasons: str) -> list[tuple[int, int]]:
        """Return each request and planner between which no order may pass, for these reasons."""
        return [pair for pair, why in self._held.items() if why in reasons]

    def found_rows(self) -> Ints:
        """Return, for each of the snapshot's opportunities, its row among the search's windows."""
        return self._kept_rows

    @cached_property
    def _kept_rows(self) -> Ints:
        return np.flatnonzero(self._kept)

    def windows(self, rows: Ints | slice) -> Found:
        """Return the windows of some of the snapshot's opportunities."""
        return self._found.take(self.found_rows()[rows])


def build_snapshot(
    facts: Facts,
    searched: SearchResult,
    schedule: Schedule,
    most_passes: int = free_passes.PLANNED_PASSES,
    only_now: bool = True,
) -> BuiltSnapshot:
    """Join the search's windows with what was sent, the room, the money and the sky.

    Each request is given at most `most_passes` free passes of each systematic planner. Without
    `only_now`, orders are kept that their providers would not take yet.
    """
    backlog, open_phases = searched.backlog, searched.open_phases
    sent, budget = Sent(facts, searched), facts.budget.as_of(facts.now)
    phases = open_phases.table(open_phases.room_left(facts.loads, facts.open_orders))
    queue, purses = capped_queue(
        facts.now,
        backlog,
        sent.orders,
        facts.parents,
        facts.daily_limits,
        facts.spent_today,
        facts.caps,
    )
    searched = with_faster_tiers(searched, budget, queue, purses)
    found = searched.found
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(found) or 1, _BLOCK)]
    weather = Weather(facts, searched, sent.row_of, sent.open, blocks)
    estimators = weather.estimators

    is_free = np.array([planner.body.is_systematic for planner in searched.fleet], dtype=bool)
    flying = list(sent.open)
    if is_free.any():
        rows = np.flatnonzero(is_free[found.offer])
        free_windows = found.take(rows)
        no_scene = weather.no_scene(
            free_windows.target,
            free_windows.offer,
            free_windows.best_s,
            features.scaled(features.raw_inputs(backlog, free_windows)),
            weather.over(free_windows)[0],
        )
        by_id = {each.id: own for each, own in zip(searched.fleet, estimators, strict=True)}
        tried = (each for each in sent.all if each.is_for_request or each.clouded)
        flying += free_passes.expected(
            searched, rows, no_scene, tried, by_id, facts.now, most_passes
        )
    flying.sort(key=lambda each: sent.row_of[each.request_id])
    in_flight, at_s, flight_cloud = _in_flight(searched, sent.row_of, flying, weather, is_free)
    free_value = None
    if (free := is_free[in_flight.planner]).any():
        in_flight = free_passes.discounted(
            searched, in_flight, at_s, flight_cloud, estimators, facts.now
        )
        free &= ~free_passes.not_waited_for(searched.fleet, in_flight, at_s, facts.now)
        passes = in_flight.take(free)
        free_value = free_passes.FreePassValue(facts.now, backlog, passes, at_s[free], estimators)

    now_s, step_s = facts.now.timestamp(), schedule.step.total_seconds()
    takes_orders = np.array([planner.body.takes_orders for planner in searched.fleet], dtype=bool)
    bought = other_ways.bought(in_flight, flying, facts.sent, takes_orders, facts.now)
    if (ordered := takes_orders[in_flight.planner]).any():
        clear = predict(
            [e.complete.mean for e in estimators], in_flight.planner, in_flight.features
        )
        in_flight = running_out(in_flight, flying, ordered, clear, now_s)

    kept, too_cloudy, spared, windy = np.zeros((4, len(found)), dtype=bool)
    wind = Wind(facts.sky.wind, facts.now, searched)
    patient_s = patient_until_s(searched)
    queue = replace(
        queue, priority=backlog.priority, patient_until_s=patient_s, lost=sent.lost(backlog)
    )
    later_orders = other_ways.out_of_sight(searched, weather, patient_s, now_s)

    def opportunities(block: slice) -> Opportunities:
        part = found.take(block)
        phase = open_phases.rows(part.offer, part.phase)
        cloud, cell, hopeless = weather.over(part)
        value = value_of(backlog, part.target, part.quality, part.best_s)
        fee = prices(searched.targets, searched.offers, part)
        too_cloudy[block] = hopeless & (fee > 0)
        orders = np.flatnonzero(takes_orders[part.offer])
        last_call_s = last_calls_s(searched, part.take(orders), now_s, step_s)
        if free_value is not None:
            spared[block] = free_value.spares(part.target, value, fee, phases.cutoff_s[phase])
            spared[block][orders] &= now_s < last_call_s
        from_s, hope = sent.next_tries(part.target[orders], part.offer[orders])
        cloud[orders] += (1 - cloud[orders]) * (1 - hope)
        barred = np.isin(part.target * open_phases.size + phase, sent.barred)
        barred[orders] |= only_now & too_soon(searched.offers, part.take(orders))
        windy[block] = wind.rules_out(part)
        barred |= windy[block]
        kept[block] = ~(too_cloudy[block] | barred | is_free[part.offer] | spared[block])
        scaled = features.scaled(features.raw_inputs(backlog, part))
        every = Opportunities(part.target, part.offer, value, scaled, cloud, cell, phase, fee)
        later_orders.append(every.take(orders[np.maximum(from_s, now_s) < last_call_s]))
        return every if kept[block].all() else every.take(np.flatnonzero(kept[block]))

    first = opportunities(blocks[0])
    every = first.followed_by(map(opportunities, blocks[1:])) if blocks[1:] else first
    later = Opportunities.join(later_orders)
    snapshot = Snapshot(
        now_s=now_s,
        step_s=step_s,
        wallet=float(budget.spendable),
        income=0.0 if budget.paused else float(budget.per_iteration),
        max_wallet=float(budget.ceiling(schedule) + total(budget.credits)),
        planners=[*map(_planner, searched.fleet, estimators)],
        phases=phases,
        queue=queue,
        opportunities=every,
        in_flight=in_flight,
        purses=purses,
        tied=_tied(budget, searched),
        reserve=float(budget.reserve),
        later_orders=later.take(np.argsort(later.request, kind="stable")),
        bought=bought,
        last_pass=last_passes(searched),
        shared_fee=shared_fee(searched, np.bincount(bought.request, minlength=len(backlog)) > 0),
        sample=searched.sample,
    )
    return BuiltSnapshot(
        with_displacement(snapshot, facts.routine_orders, searched.fleet, backlog),
        flying,
        weather.sky,
        too_cloudy,
        found,
        kept,
        spared,
        sent.held,
        sent.occupied,
        weather,
        flight_cloud,
        searched,
        wind,
        windy,
    )


def _planner(stored: records.Planner, estimators: Estimators) -> Planner:
    body = stored.body
    is_slow = body.is_systematic and free_passes.is_slow(body)
    kind = other_ways.pay_on(body), body.takes_orders, body.is_systematic, is_slow
    return Planner(stored.id, body.capacity, estimators, *kind)


def _tied(budget: Budget, searched: SearchResult) -> TiedMoney | None:
    """Return the wallet's credit that has conditions, if any of it can be spent."""
    if not (budget.credits and budget.spendable):
        return None
    position, credits = searched.open_phases.position, budget.credits
    return TiedMoney(
        np.array(
            [position.get(c.planner_id, len(position)) if c.planner_id else -1 for c in credits]
        ),
        np.array([float(c.amount) for c in credits]),
        np.array([c.expires_at.timestamp() if c.expires_at else np.inf for c in credits]),
    )


def value_of(backlog: Backlog, request: Ints, quality: Floats, at_s: Floats) -> Floats:
    """Return what each of these rows of the backlog earns from an image of a quality and time."""
    waited_s = np.maximum(at_s - backlog.start_s[request], 0)
    priority, half_life_s = backlog.priority[request], backlog.half_life_s[request]
    value = np.asarray(pairing_value(priority, quality, waited_s, half_life_s))
    value *= backlog.weight[request]
    return value


def _in_flight(
    searched: SearchResult,
    row_of: Mapping[str, int],
    flying: Sequence[Assignment],
    weather: Weather,
    is_free: Bools,
) -> tuple[InFlight, Floats, Floats]:
    """Return open assignments as the snapshot holds them, with their times and chances of cloud.

    For a free pass, the snapshot's chance of cloud takes in every reason why it gives no scene.
    """

    def column(value: Callable[[Assignment], Any], kind: type = float) -> Any:
        return np.array([value(each) for each in flying], dtype=kind)

    request = column(lambda a: row_of[a.request_id], np.intp)
    planner = column(lambda a: searched.open_phases.position[a.planner_id], np.intp)
    at_s = column(lambda a: a.best_at.timestamp())
    scaled = features.of_stored([each.inputs or each.features for each in flying])
    cloud, cell, _ = weather.at(request, planner, at_s, column(lambda a: a.needs_clear_sky, bool))
    spoiled = cloud.copy()
    if len(free := np.flatnonzero(is_free[planner])):
        passes = request[free], planner[free], at_s[free]
        no_scene = weather.no_scene(*passes, scaled[free], cloud[free])
        spoiled[free], cell[free] = weather.one_after_another(*passes, cloud[free], no_scene)
    in_flight = InFlight(
        request=request,
        planner=planner,
        value=value_of(searched.backlog, request, column(lambda a: a.quality), at_s),
        features=scaled,
        cloud=spoiled,
        sky_cell=cell,
        accepted=column(lambda a: a.accepted, bool),
    )
    return in_flight, at_s, cloud
