"""From a search to the snapshot that planning and odds work on."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from ...domain.arrays import Bools, Floats, Ints
from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.requests import pairing_value
from ...estimation.estimators import Estimators, outcome_features
from ...opportunities.tables import Found, Offer, sensor_rows
from ...planning import snapshot as planning
from ...store import money
from ..budget.wallet import ceiling
from ..context import Service
from . import free_passes
from .caps import queue_of
from .orders import OrderSky, held_back
from .search import SearchResult
from .sky import Sky

_BLOCK = 500_000
"""Windows are worked on this many at a time, so that no temporary array is large."""


@dataclass(frozen=True)
class BuiltSnapshot:
    snapshot: planning.Snapshot
    in_flight: Sequence[Assignment]
    """The snapshot's assignments in flight, row for row. One not yet recorded has no id."""
    sky: Sky
    too_cloudy: Bools
    """Which of the search's windows were left out for their forecast."""
    _found: Found
    _kept: Bools
    _spared: Bools
    _held: Mapping[tuple[int, int], str]
    _seated: Ints

    def is_seated(self, request: Ints, phase: Ints) -> Bools:
        """Whether these rows of the queue have an open assignment in these rows of the phases."""
        return np.isin(request * len(self.snapshot.phases) + phase, self._seated)

    def why_withheld(self, request: int, planner: int) -> str | None:
        """Why windows that were found for this row and position are not among the opportunities."""
        if why := self._held.get((request, planner)):
            return why
        own = (self._found.target == request) & (self._found.offer == planner)
        if self._spared[own].any():
            return "its fee is spared while a free pass is expected to serve this"
        return None

    def windows(self, rows: Ints | slice) -> Found:
        """The windows of some of the snapshot's opportunities."""
        return self._found.take(np.flatnonzero(self._kept)[rows])


def build_snapshot(
    service: Service,
    now: datetime,
    searched: SearchResult,
    estimators: dict[str, Estimators],
    sent: Sequence[Assignment],
    patience_s: float,
) -> BuiltSnapshot:
    """Join a search with what was `sent` for its requests, the room, the wallet and the sky."""
    backlog, book, found = searched.backlog, searched.open_phases, searched.found
    row_of = {key: row for row, key in enumerate(backlog.id)}
    sent = [a for a in sent if a.request_id in row_of and a.planner_id in book.position]
    # A ride that came to nothing asked nobody, so it bars no send.
    sent = [a for a in sent if a.is_open or not a.rides_on]
    free_ids = {p.id for p in searched.fleet if p.body.is_systematic}
    orders = (a for a in sent if a.is_open and not a.rides_on and a.planner_id not in free_ids)
    with service.database.read() as db:
        budget, phases = money.read(db), book.table(book.room(db, now))
        queue, purses = queue_of(db, now, backlog, orders)
    ordering = {p.id for p in searched.fleet if p.body.takes_orders}
    held = {
        (row_of[request_id], book.position[planner_id]): why
        for (request_id, planner_id), why in held_back(
            (a for a in sent if a.planner_id in ordering), now
        ).items()
        if book.numbers[book.position[planner_id]]
    }
    flying = [a for a in sent if a.meets_request and a.is_open]

    def places(listed: Iterable[Assignment]) -> list[int]:
        return [
            row_of[each.request_id] * book.size + phase
            for each in listed
            for phase in book.overlapping(each.planner_id, each.phase_start, each.phase_end)
        ]

    taken, seated = places(a for a in sent if a.meets_request), places(flying)
    seated += [
        row_of[each.request_id] * book.size + book.first_row(index)
        for each in flying
        if each.planner_id in ordering and book.numbers[index := book.position[each.planner_id]]
    ]
    taken += [row * book.size + book.first_row(planner) for row, planner in held]

    sensors = _Sensors(searched.offers)
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(found) or 1, _BLOCK)]
    first_s = np.full(len(backlog), np.inf)
    for each in flying:
        if each.needs_clear_sky:
            row = row_of[each.request_id]
            first_s[row] = min(first_s[row], each.best_at.timestamp())
    for part in map(found.take, blocks):
        needy = sensors.needs_clear_sky[sensors.of(part)]
        np.minimum.at(first_s, part.target[needy], part.best_s[needy])
    sky = Sky(service, now, backlog, first_s, patience_s)
    looks = searched.looks
    order_sky = OrderSky(
        sky, looks, sensors.needs_clear_sky[sensors.of(looks)], len(searched.fleet)
    )

    is_free = np.array([p.body.is_systematic for p in searched.fleet], dtype=bool)
    if is_free.any():
        rows = np.flatnonzero(is_free[found.offer])
        part = found.take(rows)
        cloud, _, over = sky.over(
            part.target, part.best_s, sensors.needs_clear_sky[sensors.of(part)]
        )
        tried = (a for a in sent if a.meets_request or a.clouded)
        flying += free_passes.expected(searched, rows[~over], cloud[~over], tried, estimators, now)
    flying.sort(key=lambda each: row_of[each.request_id])

    def of_flying(value: Callable[[Assignment], Any], kind: type = float) -> Any:
        return np.array([value(each) for each in flying], dtype=kind)

    request = of_flying(lambda a: row_of[a.request_id], np.intp)
    planner = of_flying(lambda a: book.position[a.planner_id], np.intp)
    at_s = of_flying(lambda a: a.best_at.timestamp())
    alone = sky.over(request, at_s, of_flying(lambda a: a.needs_clear_sky, bool))
    cloud, cell, _ = order_sky.over(request, planner, alone)
    in_flight = planning.InFlight(
        request=request,
        planner=planner,
        value=value_of(backlog, request, of_flying(lambda a: a.quality), at_s),
        features=of_flying(lambda a: a.features).reshape(-1, 4),
        cloud=cloud,
        sky_cell=cell,
        accepted=of_flying(lambda a: a.accepted, bool),
    )
    learned, free_value = [estimators[p.id] for p in searched.fleet], None
    if (free := is_free[planner]).any():
        free_value = free_passes.FreePassValue(
            now, backlog, in_flight.take(free), at_s[free], learned
        )
    kept, too_cloudy, spared = np.zeros((3, len(found)), dtype=bool)

    def opportunities(block: slice) -> planning.Opportunities:
        part = found.take(block)
        sensor, phase = sensors.of(part), book.rows(part.offer, part.phase)
        alone = sky.over(part.target, part.best_s, sensors.needs_clear_sky[sensor])
        cloud, cell, too_cloudy[block] = order_sky.over(part.target, part.offer, alone)
        kept[block] = ~too_cloudy[block] & ~np.isin(part.target * book.size + phase, taken)
        value, fee = value_of(backlog, part.target, part.quality, part.best_s), sensors.fee[sensor]
        if is_free.any():
            kept[block] &= ~is_free[part.offer]
        if free_value is not None:
            spared[block] = free_value.spares(part.target, value, fee, phases.cutoff_s[phase])
            kept[block] &= ~spared[block]
        features = outcome_features(part.difficulty, backlog.duration_s[part.target], part.coverage)
        return planning.Opportunities(
            part.target, part.offer, value, features, cloud, cell, phase, fee
        ).take(slice(None) if kept[block].all() else kept[block])

    snapshot = planning.Snapshot(
        now_s=now.timestamp(),
        step_s=service.config.schedule.step.total_seconds(),
        wallet=float(budget.spendable),
        income=0.0 if budget.paused else float(budget.per_iteration),
        max_wallet=float(ceiling(service, budget)),
        planners=[
            planning.Planner(p.id, p.body.capacity, estimators[p.id]) for p in searched.fleet
        ],
        phases=phases,
        queue=queue,
        opportunities=opportunities(blocks[0]).followed_by(map(opportunities, blocks[1:])),
        in_flight=in_flight,
        purses=purses,
    )
    return BuiltSnapshot(
        snapshot, flying, sky, too_cloudy, found, kept, spared, held, np.array(seated, np.intp)
    )


def value_of(backlog: Backlog, request: Ints, quality: Floats, at_s: Floats) -> Floats:
    waited_s = np.maximum(at_s - backlog.start_s[request], 0)
    priority, half_life_s = backlog.priority[request], backlog.half_life_s[request]
    value = np.asarray(pairing_value(priority, quality, waited_s, half_life_s))
    value *= backlog.weight[request]
    return value


class _Sensors:
    """Every sensor of the fleet in one table."""

    def __init__(self, offers: Sequence[Offer]) -> None:
        self._offers = offers
        assets = [(offer.planner, asset) for offer in offers for asset in offer.planner.assets]
        self.fee = np.array([float(p.fee_of(s)) for p, asset in assets for s in asset.sensors])
        self.needs_clear_sky = np.array(
            [s.needs_clear_sky for _, a in assets for s in a.sensors], bool
        )

    def of(self, found: Found) -> Ints:
        return sensor_rows(self._offers, found)
