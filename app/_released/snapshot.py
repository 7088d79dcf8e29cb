"""The released forms of assembly's rules, which did their own reading from the database."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from functools import partial

from sqlalchemy import select

from ..domain.arrays import Floats, Ints
from ..domain.assignments import Assignment
from ..domain.backlog import Backlog
from ..domain.phases import Cycle
from ..domain.records import Planner, Request
from ..estimation.estimators import Estimators
from ..opportunities.tables import Quality
from ..planning.assembly import caps, rides, sky
from ..planning.assembly.build import BuiltSnapshot, build_snapshot
from ..planning.assembly.phases import OpenPhases
from ..planning.assembly.preferences import Preferences
from ..planning.assembly.search import SearchResult
from ..planning.assembly.series_gaps import SeriesGaps
from ..planning.assembly.tile_size import TileSizes
from ..planning.plan import Options
from ..planning.snapshot import Purses, Queue
from ..service.context import Service
from ..service.fleet import quality as quality_table
from ..service.snapshot import facts
from ..store import accounts, assignments, open_orders, requests, tables
from ..store.database import Connection


def options(service: Service) -> Options:
    return service.config.planning.options


def phases_in_sight(service: Service, now: datetime) -> Callable[[Cycle], range]:
    return partial(service.config.planning.phases_in_sight, now)


def within_allowances(db: Connection, backlog: Backlog) -> Backlog:
    return caps.allowed_now(backlog, accounts.limited(db))


def queue_of(
    db: Connection, now: datetime, backlog: Backlog, orders: Iterable[Assignment]
) -> tuple[Queue, Purses | None]:
    parents = facts.read_parents(db, backlog)
    return caps.capped_queue(now, backlog, orders, parents, *facts.read_daily_spending(db, now))


class Spending(caps.Spending):
    def __init__(self, db: Connection, now: datetime, requests: Mapping[str, Request]) -> None:
        limits, spent = facts.read_daily_spending(db, now)
        super().__init__(requests, {name: most - spent[name] for name, most in limits.items()})


class Sky(sky.Sky):
    def __init__(
        self, service: Service, now: datetime, backlog: Backlog, first_s: Floats, patience_s: float
    ) -> None:
        super().__init__(facts.read_sky(service, now, patience_s), now, backlog, first_s)


class Spacing(SeriesGaps):
    def __init__(self, db: Connection, backlog: Backlog) -> None:
        parents = facts.read_parents(db, backlog)
        super().__init__(backlog, parents, facts.read_series_collections(db, backlog, parents))


class Boarding(rides.RideFinder):
    def __init__(
        self, service: Service, searched: SearchResult, sent: Iterable[Assignment]
    ) -> None:
        super().__init__(searched, sent, Backlog.of([]))
        self._service = service

    def _requests_of(self, carriers: Sequence[Assignment]) -> Backlog:
        with self._service.database.read() as db:
            self._owners = requests.backlog_of(db, [*{each.request_id for each in carriers}])
        return super()._requests_of(carriers)


class Swaths(TileSizes):
    def __init__(self, service: Service) -> None:
        super().__init__([*service.planners().values()], quality_table.read(service).root)


def survey(
    service: Service,
    now: datetime,
    searched: SearchResult,
    estimators: dict[str, Estimators],
    sent: Sequence[Assignment],
    patience_s: float,
) -> BuiltSnapshot:
    read = facts.read_facts(service, now, searched.backlog, estimators, sent, patience_s)
    return build_snapshot(read, searched, service.config.schedule)


def room(self: OpenPhases, db: Connection, now: datetime) -> Ints:
    providers = [planner.id for planner in self._fleet if planner.body.takes_orders]
    return self.room_left(assignments.loads(db, now), open_orders.count(db, providers))


def quality(self: Preferences, service: Service, fleet: Iterable[Planner]) -> Quality:
    return self.sensor_quality(quality_table.read(service).root, fleet)


def cloud_share(db: Connection, limit: int) -> tuple[int, int]:
    c = tables.assignments.c
    tried = c.rides_on.is_(None), c.needs_clear_sky, c.clouded | c.complete_label.is_not(None)
    latest = [*db.scalars(select(c.clouded).where(*tried).order_by(c.seq.desc()).limit(limit))]
    return sum(latest), len(latest)
