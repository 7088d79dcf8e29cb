"""From a search to the snapshot that planning and odds work on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from ..domain.assignments import Assignment
from ..domain.backlog import Backlog
from ..domain.records import Planner
from ..domain.requests import pairing_value
from ..estimation.estimators import Estimators, outcome_features
from ..opportunities.tables import Found
from ..planning import snapshot as planning
from ..store import assignments, money
from .context import Service
from .money import ceiling
from .search import Search
from .sky import Sky

_BLOCK = 500_000
"""Windows are worked on this many at a time, so that no temporary array is large."""


@dataclass(frozen=True)
class Survey:
    snapshot: planning.Snapshot
    in_flight: Sequence[Assignment]
    """The snapshot's assignments in flight, row for row."""
    sky: Sky
    too_cloudy: Bools
    """Which of the search's windows were left out for their forecast."""
    _found: Found
    _kept: Bools

    def windows(self, rows: Ints | slice) -> Found:
        """The windows of some of the snapshot's opportunities."""
        return self._found.take(np.flatnonzero(self._kept)[rows])


def survey(
    service: Service,
    now: datetime,
    searched: Search,
    estimators: dict[str, Estimators],
    sent: Sequence[Assignment],
    patience_s: float,
) -> Survey:
    """Join a search with what was `sent` for its requests, the room, the wallet and the sky."""
    backlog, book, found = searched.backlog, searched.phasebook, searched.found
    with service.database.read() as db:
        budget, loads = money.read(db), assignments.loads(db, now)
    row_of = {key: row for row, key in enumerate(backlog.id)}
    sent = [
        a for a in sent if a.counts and a.request_id in row_of and a.planner_id in book.position
    ]
    flying = sorted((a for a in sent if a.is_open), key=lambda each: row_of[each.request_id])
    taken = [
        row_of[each.request_id] * book.size + phase
        for each in sent
        for phase in book.overlapping(each.planner_id, each.phase_start, each.phase_end)
    ]

    def of_flying(value: Callable[[Assignment], Any], kind: type = float) -> Any:
        return np.array([value(each) for each in flying], dtype=kind)

    request = of_flying(lambda a: row_of[a.request_id], np.intp)
    at_s = of_flying(lambda a: a.best_at.timestamp())
    optical = of_flying(lambda a: a.needs_clear_sky, bool)
    sensors = _Sensors(searched.fleet)
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(found) or 1, _BLOCK)]
    first_s = np.full(len(backlog), np.inf)
    np.minimum.at(first_s, request[optical], at_s[optical])
    for part in map(found.take, blocks):
        needy = sensors.needs_clear_sky[sensors.of(part)]
        np.minimum.at(first_s, part.target[needy], part.best_s[needy])
    sky = Sky(service, now, backlog, first_s, patience_s)
    kept, too_cloudy = np.zeros((2, len(found)), dtype=bool)

    def opportunities(block: slice) -> planning.Opportunities:
        part = found.take(block)
        sensor, phase = sensors.of(part), book.rows(part.offer, part.phase)
        cloud, cell, too_cloudy[block] = sky.over(
            part.target, part.best_s, sensors.needs_clear_sky[sensor]
        )
        kept[block] = ~too_cloudy[block] & ~np.isin(part.target * book.size + phase, taken)
        value = _value(backlog, part.target, part.quality, part.best_s)
        features = outcome_features(part.difficulty, backlog.duration_s[part.target], part.coverage)
        return planning.Opportunities(
            part.target, part.offer, value, features, cloud, cell, phase, sensors.fee[sensor]
        ).take(slice(None) if kept[block].all() else kept[block])

    cloud, cell, _ = sky.over(request, at_s, optical)
    snapshot = planning.Snapshot(
        now_s=now.timestamp(),
        step_s=service.config.schedule.step.total_seconds(),
        wallet=float(budget.spendable),
        income=0.0 if budget.paused else float(budget.per_iteration),
        max_wallet=float(ceiling(service, budget)),
        planners=[
            planning.Planner(p.id, p.body.capacity, estimators[p.id]) for p in searched.fleet
        ],
        phases=book.table(service.config.schedule, now, loads),
        queue=planning.Queue(backlog.known_s, backlog.urgent),
        opportunities=opportunities(blocks[0]).followed_by(map(opportunities, blocks[1:])),
        in_flight=planning.InFlight(
            request=request,
            planner=of_flying(lambda a: book.position[a.planner_id], np.intp),
            value=_value(backlog, request, of_flying(lambda a: a.quality), at_s),
            features=of_flying(lambda a: a.features).reshape(-1, 4),
            cloud=cloud,
            sky_cell=cell,
            accepted=of_flying(lambda a: a.accepted, bool),
        ),
    )
    return Survey(snapshot, flying, sky, too_cloudy, found, kept)


def _value(backlog: Backlog, request: Ints, quality: Floats, at_s: Floats) -> Floats:
    waited_s = np.maximum(at_s - backlog.start_s[request], 0)
    priority, half_life_s = backlog.priority[request], backlog.half_life_s[request]
    return np.asarray(pairing_value(priority, quality, waited_s, half_life_s))


class _Sensors:
    """Every sensor of the fleet in one table."""

    def __init__(self, fleet: Sequence[Planner]) -> None:
        assets = [(planner.body, asset) for planner in fleet for asset in planner.body.assets]
        self.fee = np.array([float(p.fee_of(s)) for p, asset in assets for s in asset.sensors])
        self.needs_clear_sky = np.array(
            [s.needs_clear_sky for _, a in assets for s in a.sensors], bool
        )
        self._first_asset = np.cumsum([0, *(len(planner.body.assets) for planner in fleet)])
        self._first_sensor = np.cumsum([0, *(len(asset.sensors) for _, asset in assets)])

    def of(self, found: Found) -> Ints:
        first: Ints = self._first_sensor[self._first_asset[found.offer] + found.asset]
        return first + found.sensor
