"""Reading from the database, and the feeds, the facts that assembly turns into a snapshot."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import partial

from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.money.approvals import Approval
from ...domain.phases import midnight
from ...domain.records import Planner, Request
from ...domain.summaries import SeriesCollection
from ...domain.values import instant
from ...estimation.cloud_reports import LATEST_ATTEMPTS, Attempts
from ...estimation.estimators import Estimators
from ...planning.assembly import sky
from ...planning.assembly.buying import waiting
from ...planning.assembly.buying.displacement import contested_providers, routine_orders
from ...planning.assembly.caps import Spending
from ...planning.assembly.facts import Facts, Parent, SkyFacts
from ...planning.assembly.timetabling.booked import booked_since
from ...store import accounts, assignments, families, money, open_orders, requests
from ...store.buying import approvals
from ...store.database import Connection
from ..access.projects import read_caps
from ..context import Service
from . import forecasts, past_scenes


def read_facts(
    service: Service,
    now: datetime,
    backlog: Backlog,
    estimators: Mapping[str, Estimators],
    sent: Sequence[Assignment],
    patience_s: float,
    in_force: Sequence[Approval] | None = None,
) -> Facts:
    """Read the rest of the facts. `patience_s` is how long to wait for the forecast feed.

    `in_force` are the pending and the declined approvals, if they have been read already.
    """
    sky_facts = read_sky(service, now, patience_s)
    with service.database.read() as db:
        in_force = approvals.in_force(db, now) if in_force is None else in_force
        in_force = waiting.still_standing(in_force, backlog)
        sent = [*sent, *waiting.drafts_waiting(in_force)]
        fleet = [*service.roster.read(db).values()]
        owners = {each.request_id for each in sent if each.scene and each.is_open}
        daily_limits, spent_today = read_daily_spending(db, now)
        facts = Facts(
            now=now,
            sent=sent,
            scene_owners=requests.backlog_of(db, [*owners.difference(backlog.id)]),
            loads=assignments.loads(db, now),
            open_orders=read_open_orders(db, fleet),
            budget=money.read(db),
            daily_limits=daily_limits,
            spent_today=spent_today,
            parents=read_parents(db, backlog),
            sky=sky_facts,
            estimators=estimators,
            caps=read_caps(db, now),
            approvals=in_force,
            booked=read_booked(db, fleet, now),
        )
        facts = waiting.with_claims(facts, backlog, fleet, service.config.schedule)
        theirs = assignments.open_with(db, contested_providers(fleet, facts.open_orders, backlog))
        routine = routine_orders(theirs, requests.get_many(db, (a.request_id for a in theirs)), now)
    return replace(facts, routine_orders=[*routine, *facts.routine_orders])


def read_open_orders(db: Connection, fleet: Sequence[Planner]) -> dict[str, int]:
    return open_orders.count(db, [each.id for each in fleet if each.body.takes_orders])


def read_booked(db: Connection, fleet: Sequence[Planner], now: datetime) -> list[Assignment]:
    """Return the jobs that timetables must keep to. An order awaiting approval holds its time."""
    if not (since := booked_since(fleet, now)):
        return []
    awaited = (each.order for each in approvals.in_force(db, now) if each.is_pending)
    held = [each for each in awaited if each.planned_at and each.planned_at > now]
    return [*held, *assignments.sent_to(db, [*since], min(since.values()))]


def read_daily_spending(
    db: Connection, now: datetime
) -> tuple[dict[str, Decimal], Mapping[str, Decimal]]:
    """Return, by account, each daily limit and what has been spent against it today."""
    limits = {
        name: allowance.max_spend_per_day
        for name, allowance in accounts.limited(db).items()
        if allowance.max_spend_per_day is not None
    }
    return limits, accounts.spent(db, limits, midnight(now))


def read_spending(db: Connection, held: Mapping[str, Request], now: datetime) -> Spending:
    """Return the caps on these requests, against which their orders are checked a last time."""
    daily_limits, spent_today = read_daily_spending(db, now)
    left_today = {name: most - spent_today[name] for name, most in daily_limits.items()}
    return Spending(held, left_today, read_caps(db, now))


def read_parents(db: Connection, backlog: Backlog) -> dict[str, Parent]:
    found = families.lineage(db, set(backlog.parent_id) - {None})
    return {
        key: Parent(own.parent_id, own.max_spend, own.spent, own.min_gap_h, bool(own.same_geometry))
        for key, own in found.items()
    }


def read_series_collections(
    db: Connection, backlog: Backlog, parents: Mapping[str, Parent]
) -> list[SeriesCollection]:
    """Read the collections that are recent enough to matter to the gaps of these parents."""
    gaps_h = {key: parent.min_gap_h for key, parent in parents.items() if parent.min_gap_h}
    if not gaps_h:
        return []
    since = instant(max(backlog.start_s.min() - 3600 * max(gaps_h.values()), 0))
    return families.collections(db, gaps_h, since)


def read_sky(service: Service, now: datetime, patience_s: float) -> SkyFacts:
    with service.database.read() as db:
        reports = assignments.sky_reports(db, now - sky.REPORTS_KEPT)
        marks = assignments.latest_reports(db)
        attempts = {key: _attempts(service, db, key, mark) for key, mark in marks.items()}
    forecast = partial(forecasts.cloud_percent, service, now, patience_s=patience_s)
    wind = partial(forecasts.wind_kmh, service, now, patience_s=patience_s)
    return SkyFacts(
        forecast if service.config.forecast_url else None,
        reports,
        attempts,
        partial(
            past_scenes.known, service, now, patience_s=min(patience_s, past_scenes.PATIENCE_S)
        ),
        wind=wind if service.config.forecast_url else None,
    )


def _attempts(service: Service, db: Connection, planner_id: str, mark: object) -> Attempts:
    """Return a planner's attempts, which are read again only once it has reported again."""
    kept = service.cloud_attempts.get(planner_id)
    if kept is None or kept[0] != mark:
        listed = assignments.cloud_attempts(db, planner_id, LATEST_ATTEMPTS)
        kept = service.cloud_attempts[planner_id] = mark, Attempts.of(listed)
    return kept[1]
