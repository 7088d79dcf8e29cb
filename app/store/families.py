"""Queries for requests that belong together as parents and their parts."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import CompoundSelect, Connection, case, func, select, type_coerce

from ..domain.parents import Tally
from ..domain.statuses import OPEN, PLANNED, UNFINISHED, AssignmentStatus, Kind, RequestStatus
from ..domain.summaries import SeriesCollection, SeriesView
from . import rows
from .columns.values import Millionths
from .tables import assignments, requests

_c = requests.c
_GAP_H = _c.body[("repeat", "min_gap_h")].as_float().label("min_gap_h")
_SAME = _c.body[("repeat", "same_geometry")].as_boolean().label("same_geometry")
_LINEAGE = select(_c.id, _c.parent_id, _c.kind, _c.max_spend, _c.spent, _GAP_H, _SAME)


class PartShare(NamedTuple):
    """A part, and the share of its parent that it stands for."""

    id: str
    kind: Kind | None
    status: RequestStatus
    share: float


class PartEnd(NamedTuple):
    """A part, its share of its parent, and when its window ends."""

    id: str
    share: float
    end_s: float


class Ancestor(NamedTuple):
    """An area or a series, with the limits that it puts on its parts."""

    id: str
    parent_id: str | None
    kind: Kind | None
    max_spend: float | None
    spent: Decimal
    min_gap_h: float | None
    same_geometry: bool | None = None


def parts(db: Connection, parent_ids: Iterable[str], unfinished: bool = False) -> list[str]:
    """Return the ids of these parents' own parts, or only of the unfinished ones."""
    query = select(_c.id).where(*([_c.status.in_(UNFINISHED)] if unfinished else []))
    return [
        key
        for chunk in rows.chunks(parent_ids)
        for key in db.scalars(query.where(_c.parent_id.in_(chunk)).order_by(_c.seq))
    ]


def of_or_under(request_id: str) -> CompoundSelect[str]:
    """Return a query for the id of a request, and those of its parts and their parts."""
    own = select(_c.id).where(_c.parent_id == request_id)
    theirs = select(_c.id).where(_c.parent_id.in_(own.correlate(None)))
    return select(_c.id).where(_c.id == request_id).union_all(own, theirs)


def family(db: Connection, request_id: str) -> list[str]:
    """Return the id of a request, and those of its parts and their parts."""
    return list(db.scalars(of_or_under(request_id)))


def tallies(db: Connection, parent_ids: Iterable[str]) -> dict[str, list[Tally]]:
    """Return the sums over each parent's parts, one for each status, by the parent's id."""
    sums = (
        func.count(case((_c.share > 0, 1))),
        func.sum(_c.share),
        type_coerce(func.sum(_c.spent), Millionths),
        func.coalesce(func.sum(_c.value), 0.0),
        type_coerce(func.sum(_c.cost_moved), Millionths),
    )
    query = select(_c.parent_id, _c.status, *sums).group_by(_c.parent_id, _c.status)
    found = defaultdict(list)
    for chunk in rows.chunks(parent_ids):
        for parent_id, *tally in db.execute(query.where(_c.parent_id.in_(chunk))):
            found[parent_id].append(Tally._make(tally))
    return found


def shares(db: Connection, parent_id: str) -> list[PartShare]:
    """Return the parts that have a share of the parent, in the order of their creation."""
    query = select(_c.id, _c.kind, _c.status, _c.share)
    found = db.execute(query.where(_c.parent_id == parent_id, _c.share > 0).order_by(_c.seq))
    return [PartShare(*row) for row in found]


def open_places(db: Connection, parent_ids: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Return the longitude and latitude of the parents' unfinished parts that are not cut."""
    query = select(_c.id, _c.lon_deg, _c.lat_deg).where(
        _c.parent_id.in_(parent_ids), _c.kind.is_(None), _c.status.in_(UNFINISHED)
    )
    return {key: (lon_deg, lat_deg) for key, lon_deg, lat_deg in db.execute(query)}


def count_parts(db: Connection, parent_id: str) -> int:
    """Return the highest number that a part of this parent has been given, or 0."""
    return db.scalar(select(func.max(_c.occurrence)).where(_c.parent_id == parent_id)) or 0


def ends(db: Connection, parent_id: str) -> list[PartEnd]:
    """Return each part of the parent with the end of its window."""
    query = select(_c.id, _c.share, _c.end_s).where(_c.parent_id == parent_id)
    return [PartEnd(*row) for row in db.execute(query)]


def series_due(db: Connection, by: datetime, limit: int) -> list[str]:
    """Return the series with an occurrence that starts by then and has not been created."""
    return [key for own in series_due_by_account(db, by).values() for key in own][:limit]


def series_due_by_account(db: Connection, by: datetime) -> dict[str, list[str]]:
    """Return all such series, by account. Those whose occurrence starts soonest come first."""
    query = select(_c.account, _c.id).where(_c.next_at <= by, _c.status.in_(PLANNED))
    found = defaultdict(list)
    for account, key in db.execute(query.order_by(_c.next_at, _c.seq)):
        found[account].append(key)
    return found


def most_parts_due(db: Connection, by: datetime) -> int:
    """Return how many parts those series may have open once they have their occurrences."""
    query = select(func.sum(_c.most_open)).where(_c.next_at <= by, _c.status.in_(PLANNED))
    return db.scalar(query) or 0


def lineage(db: Connection, parent_ids: Iterable[str]) -> dict[str, Ancestor]:
    """Return these parents and their own parents, by id."""
    found: dict[str, Ancestor] = {}
    new = set(parent_ids)
    while new:
        for chunk in rows.chunks(new):
            found |= {
                row.id: Ancestor(*row) for row in db.execute(_LINEAGE.where(_c.id.in_(chunk)))
            }
        new = {row.parent_id for row in found.values() if row.parent_id} - found.keys()
    return found


def collections(
    db: Connection, series_ids: Iterable[str], since: datetime
) -> list[SeriesCollection]:
    """Return the times of what is collected or ordered for these series.

    Only occurrences that expire after `since` count.
    """
    a, occurrences = assignments.c, requests.alias("occurrences")
    query = select(
        occurrences.c.parent_id.label("series_id"),
        func.coalesce(a.collected_at, a.window_start).label("start"),
        func.coalesce(a.collected_at, a.window_end).label("end"),
    ).where(
        a.request_id == _c.id,
        a.meets_request,
        a.status.in_((*OPEN, AssignmentStatus.COMPLETED)),
        occurrences.c.expires_at > since,
    )
    return [
        SeriesCollection(*row)
        for chunk in rows.chunks(series_ids)
        for link in (_c.id, _c.parent_id)
        for row in db.execute(
            query.where(link == occurrences.c.id, occurrences.c.parent_id.in_(chunk))
        )
    ]


def latest_views(db: Connection, series_ids: Iterable[str]) -> dict[str, SeriesView]:
    """Return the latest collection or open order of each of these series that has one."""
    a = assignments.c
    latest = (
        select(func.max(a.seq))
        .where(a.request_id == _c.id, a.meets_request)
        .where(a.status.in_((*OPEN, AssignmentStatus.COMPLETED)))
        .group_by(_c.parent_id)
        .correlate(None)
    )
    query = select(_c.parent_id, a.planner_id, a.asset, a.sensor, a.mode, a.terms)
    return {
        key: SeriesView(*view)
        for chunk in rows.chunks(series_ids)
        for key, *view in db.execute(
            query.where(a.request_id == _c.id, a.seq.in_(latest.where(_c.parent_id.in_(chunk))))
        )
    }


def last_missed(db: Connection, parent_id: str) -> str | None:
    """Return the latest expired request under a parent, of those that have no parts themselves."""
    missed = (_c.id.in_(of_or_under(parent_id)), _c.kind.is_(None), _c.share > 0)
    query = select(_c.id).where(*missed, _c.status == RequestStatus.EXPIRED)
    return rows.scalar(db, query.order_by(_c.seq.desc()).limit(1), str)
