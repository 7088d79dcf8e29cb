"""From stored requests to the snapshot that planning and odds work on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any

import numpy as np

from ..domain.arrays import Floats, Ints
from ..domain.assignments import Assignment
from ..domain.backlog import Backlog
from ..domain.phases import Cycle
from ..domain.records import Planner
from ..domain.requests import pairing_value
from ..estimation.estimators import Estimators, outcome_features
from ..opportunities.finder import find_opportunities
from ..opportunities.tables import Found, Notice, Offer, Quality, Targets
from ..planning import snapshot as planning
from ..store import assignments, money
from .context import Service
from .own_finders import ask_finders
from .phasebook import Phasebook
from .planners import elements_of
from .quality import by_taste
from .sky import Sky, read_sky


@dataclass(frozen=True)
class Search:
    """Who could collect what, whatever has been sent and whatever the weather."""

    fleet: Sequence[Planner]
    backlog: Backlog
    phasebook: Phasebook
    targets: Targets
    quality: Quality
    offers: Sequence[Offer]
    found: Found
    notices: Sequence[Notice]

    def told(self, notice: Notice) -> str:
        about = [self.fleet[notice.offer].name, notice.asset]
        return f"{', '.join(filter(None, about))}: {notice.detail}"


@dataclass(frozen=True)
class Survey:
    snapshot: planning.Snapshot
    found: Found
    """The windows of the snapshot's opportunities, row for row."""
    in_flight: Sequence[Assignment]
    """The snapshot's assignments in flight, row for row."""
    sky: Sky
    too_cloudy: Found
    """Windows left out for their forecast."""


def search(
    service: Service,
    now: datetime,
    fleet: Sequence[Planner],
    backlog: Backlog,
    phases_of: Callable[[Cycle], range],
) -> Search:
    phasebook = Phasebook(fleet, phases_of)
    taste, quality = by_taste(service, backlog, fleet)
    shared: dict[str, Any] = {f.name: getattr(backlog, f.name) for f in fields(Targets)}
    targets = replace(Targets(**shared), taste=taste)
    offers = [
        Offer(planner.body, elements_of(planner.body), numbers)
        for planner, numbers in zip(fleet, phasebook.numbers, strict=True)
    ]
    ours = [replace(o, phases=range(0)) if o.planner.finder_url else o for o in offers]
    found, notices = find_opportunities(targets, quality, ours)
    theirs = {n: (fleet[n], o) for n, o in enumerate(offers) if o.planner.finder_url and o.phases}
    answers, failures = ask_finders(service, now, backlog, targets, quality, theirs)
    if answers:
        found = Found.join([found, *answers])
        found = found.take(np.lexsort((found.phase, found.offer, found.target)))
    return Search(fleet, backlog, phasebook, targets, quality, offers, found, notices + failures)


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
    taken = [
        row_of[each.request_id] * book.size + phase
        for each in sent
        for phase in book.overlapping(each.planner_id, each.phase_start, each.phase_end)
    ]
    found = found.take(
        ~np.isin(found.target * book.size + book.rows(found.offer, found.phase), taken)
    )
    flying = sorted((a for a in sent if a.is_open), key=lambda each: row_of[each.request_id])

    def of_flying(value: Callable[[Assignment], Any], kind: type = float) -> Any:
        return np.array([value(each) for each in flying], dtype=kind)

    # Both kinds of chance in one table: the opportunities, then the assignments in flight.
    fee, needs_clear_sky = _sensor_facts(searched.fleet, found)
    request = np.append(found.target, of_flying(lambda a: row_of[a.request_id], np.intp))
    at_s = np.append(found.best_s, of_flying(lambda a: a.best_at.timestamp()))
    optical = np.append(needs_clear_sky > 0, of_flying(lambda a: a.needs_clear_sky, bool))
    sky = read_sky(service, now, backlog, request, at_s, optical, patience_s)
    features = outcome_features(found.difficulty, backlog.duration_s[found.target], found.coverage)
    chances = planning.Chances(
        request=request,
        planner=np.append(found.offer, of_flying(lambda a: book.position[a.planner_id], np.intp)),
        value=pairing_value(
            backlog.priority[request],
            np.append(found.quality, of_flying(lambda a: a.quality)),
            np.maximum(at_s - backlog.start_s[request], 0),
            backlog.half_life_s[request],
        ),
        features=np.vstack([features, of_flying(lambda a: a.features).reshape(-1, 4)]),
        cloud=sky.cloud,
        sky_cell=sky.cell,
    )
    cloudy = sky.over_limit[: len(found)]
    kept: Ints | slice = np.flatnonzero(~cloudy) if cloudy.any() else slice(len(found))
    snapshot = planning.Snapshot(
        now_s=now.timestamp(),
        step_s=service.config.schedule.step.total_seconds(),
        wallet=float(budget.spendable),
        income=0.0 if budget.paused else float(budget.per_iteration),
        planners=[
            planning.Planner(p.id, p.body.capacity, estimators[p.id]) for p in searched.fleet
        ],
        phases=book.table(service.config.schedule, now, loads),
        queue=planning.Queue(backlog.known_s, backlog.urgent),
        opportunities=planning.Opportunities(
            **vars(chances.take(kept)),
            phase=book.rows(found.offer, found.phase)[kept],
            fee=fee[kept],
        ),
        in_flight=planning.InFlight(
            **vars(chances.take(slice(len(found), None))),
            accepted=of_flying(lambda a: a.accepted, bool),
        ),
    )
    return Survey(snapshot, found.take(kept), flying, sky, found.take(cloudy))


def _sensor_facts(fleet: Sequence[Planner], found: Found) -> Floats:
    """Two rows: each window's fee, and whether its sensor needs a clear sky."""
    assets = [(planner.body, asset) for planner in fleet for asset in planner.body.assets]
    facts = [(float(p.fee_of(s)), s.needs_clear_sky) for p, asset in assets for s in asset.sensors]
    first_asset = np.cumsum([0, *(len(planner.body.assets) for planner in fleet)])
    first_sensor = np.cumsum([0, *(len(asset.sensors) for _, asset in assets)])
    sensor = first_sensor[first_asset[found.offer] + found.asset] + found.sensor
    return np.asarray(np.reshape(facts, (-1, 2)).T[:, sensor], dtype=float)
