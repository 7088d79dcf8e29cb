"""Sums of what was asked for, delivered, missed and spent in a period, by group.

Each query reads one kind of event through an index on its time, so its cost follows the period.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    FromClause,
    Text,
    case,
    cast,
    exists,
    extract,
    func,
    select,
    tuple_,
    type_coerce,
)

from ..domain.assignments import Entry
from ..domain.statuses import AssignmentStatus, RequestStatus
from ..domain.values import EARLIEST, LATEST
from .columns.values import Millionths
from .money import SIGNED_FEE
from .tables import assignments, cost_moves, ledger, request_tags, requests

Grouping = Literal["planner", "project", "account", "tag", "month"]

_a, _r, _S = assignments.c, requests.c, AssignmentStatus
_ORDERS = assignments.join(requests)
_MONEY = (ledger, cost_moves)
_IS_IMAGE = _r.kind.is_(None) & (func.coalesce(_r.share, 1) > 0)
"""The condition that a request stands for one image: it has no parts, and was not replaced."""
_CAME_LATE = (_a.delivered_at > _r.expires_at) & ~_a.from_archive
_TAKEN_LATE = _a.mismatch.is_not(None) & (_a.collected_at > _r.expires_at)


@dataclass
class Sums:
    """The totals of one group."""

    asked: int = 0
    delivered: int = 0
    late: int = 0
    missed: int = 0
    waited_s: float = 0
    """The times to delivery, added up."""
    delivered_km2: float = 0
    spent: Decimal = Decimal(0)
    paid: Decimal = Decimal(0)
    spent_on_areas: Decimal = Decimal(0)


@dataclass(frozen=True)
class Scope:
    """The period to sum, from `since` to just before `until`, and the account if only one."""

    since: datetime | None = None
    until: datetime | None = None
    account: str | None = None


def sums(db: Connection, scope: Scope, by: Grouping) -> tuple[dict[str | None, Sums], Sums]:
    """Return the sums of each group in which anything happened, and those of all together.

    A planner's group is named by its id, and counts orders. Any other counts requests.
    """
    groups = _Tally(db, scope, by).everything()
    if by == "tag":
        # A request counts under each of its tags, so their sums would count it twice.
        return groups, sums(db, scope, "account")[1]
    total: dict[str, Any] = {
        name: sum(getattr(s, name) for s in groups.values()) for name in vars(Sums())
    }
    return groups, Sums(**total)


class _Tally:
    """Adds up the answers of several queries, by group."""

    def __init__(self, db: Connection, scope: Scope, by: Grouping) -> None:
        self._db, self._scope, self._by = db, scope, by
        self._groups: dict[str | None, Sums] = defaultdict(Sums)

    def everything(self) -> dict[str | None, Sums]:
        self._count_money()
        self._count_cost_moves()
        self._count_images()
        if self._by == "planner":
            self._count_orders()
        else:
            self._count_requests()
        return dict(self._groups)

    def _count_money(self) -> None:
        def money(*conditions: ColumnElement[bool]) -> ColumnElement[Decimal]:
            amounts = case(*((each, 0) for each in conditions), else_=SIGNED_FEE)
            return type_coerce(func.sum(amounts), Millionths)

        self._add(
            ledger.join(requests, ledger.c.request_id == _r.id),
            ledger.c.timestamp,
            spent=money(ledger.c.assignment_id.is_(None)),
            paid=money(ledger.c.kind.in_((Entry.HOLD, Entry.RELEASE))),
            spent_on_areas=money(func.coalesce(_r.area_km2, 0) == 0),
        )

    def _count_cost_moves(self) -> None:
        """Move the cost of shared scenes from their carriers to the requests that bear it."""
        moved = cost_moves.c
        on_areas = case((func.coalesce(_r.area_km2, 0) == 0, 0), else_=moved.spent)
        amounts = {"spent": moved.spent, "paid": moved.paid, "spent_on_areas": on_areas}
        sums = {name: type_coerce(func.sum(each), Millionths) for name, each in amounts.items()}
        self._add(cost_moves.join(requests), moved.timestamp, **sums)

    def _count_images(self) -> None:
        """Count each completed request once, with the first image that met it."""
        other = assignments.alias("other").c
        earlier = exists().where(
            other.request_id == _a.request_id,
            other.meets_request,
            tuple_(other.delivered_at, other.seq) < tuple_(_a.delivered_at, _a.seq),
        )
        # An area that is completed by a share of its ground is sure of no more than that.
        share = func.coalesce(_r.body["min_completed_share"].as_float(), 1)
        measures: dict[str, Any] = {"delivered_km2": func.sum(_r.area_km2 * share)}
        if self._by != "planner":
            made_s = _seconds(_r.created_at)
            measures |= _deliveries(case((_r.start_s > made_s, _r.start_s), else_=made_s))
        first = (
            _IS_IMAGE,
            _plain(_r.status) == RequestStatus.COMPLETED.value,
            _a.meets_request,
            ~earlier,
        )
        self._add(_ORDERS, _a.delivered_at, *first, **measures)

    def _count_requests(self) -> None:
        self._add(requests, _r.created_at, _IS_IMAGE, asked=func.count())
        too_late = exists().where(_a.request_id == _r.id, _TAKEN_LATE)
        expired = _IS_IMAGE, _r.status == RequestStatus.EXPIRED
        self._add(requests, _r.expires_at, *expired, missed=func.count(), late=_count(too_late))

    def _count_orders(self) -> None:
        own = _plain(_a.rides_on).is_(None)
        self._add(_ORDERS, _a.created_at, own, asked=func.count())
        opened_s = case(
            (_r.start_s > _seconds(_a.created_at), _r.start_s), else_=_seconds(_a.created_at)
        )
        self._add(_ORDERS, _a.delivered_at, own, **_deliveries(opened_s))
        empty = own, ~_a.withdrawn, _plain(_a.delivered_at).is_(None)
        reported = _plain(_a.status).in_((_S.REJECTED.value, _S.FAILED.value, _S.COMPLETED.value))
        missed = {"missed": func.count(), "late": _count(_TAKEN_LATE)}
        self._add(_ORDERS, _a.reported_at, *empty, reported, **missed)
        silent = _a.status.in_((_S.TIMED_OUT, _S.UNDELIVERABLE))
        self._add(_ORDERS, _a.report_by, *empty, silent, **missed)

    def _add(
        self, source: FromClause, at: ColumnElement[Any], *conditions: Any, **measures: Any
    ) -> None:
        """Add measures of the events in `source`, which happened `at` a time in the period."""
        scope, table = self._scope, next((t for t in _MONEY if at is t.c.timestamp), assignments)
        if self._by == "tag":
            source = source.outerjoin(request_tags, request_tags.c.request_id == _r.id)
        keys: dict[str, ColumnElement[Any]] = {
            "planner": table.c.planner_id,
            "project": _r.project,
            "account": _r.account,
            "tag": request_tags.c.tag,
            "month": self._month_of(at),
        }
        key = _plain(keys[self._by]).label("grouped")
        query = select(key, *measures.values()).select_from(source).group_by("grouped")
        query = query.where(at >= (scope.since or EARLIEST), at < (scope.until or LATEST))
        query = query.where(*conditions)
        if scope.account is not None:
            query = query.where(_plain(_r.account) == scope.account)
        for name, *values in self._db.execute(query):
            group = self._groups[name]
            for field, value in zip(measures, values, strict=True):
                setattr(group, field, getattr(group, field) + (value or 0))

    def _month_of(self, at: ColumnElement[Any]) -> ColumnElement[str]:
        if self._db.dialect.name == "sqlite":
            return func.substr(at, 1, len("2027-01"))
        return func.to_char(func.timezone("UTC", at), "YYYY-MM")


def _plain(column: ColumnElement[Any]) -> ColumnElement[str]:
    """Return a column as text that cannot use its own index, which spans all time."""
    return type_coerce(column, Text) + ""


def _seconds(at: ColumnElement[Any]) -> ColumnElement[float]:
    return cast(extract("epoch", at), Double)


def _count(condition: ColumnElement[bool]) -> ColumnElement[int]:
    return func.count(case((condition, 1)))


def _deliveries(from_s: ColumnElement[float]) -> dict[str, Any]:
    """Return the measures of some deliveries, each awaited from a time."""
    waited_s = _seconds(_a.delivered_at) - from_s
    return {
        "delivered": func.count(),
        "late": _count(_CAME_LATE),
        "waited_s": func.sum(case((waited_s > 0, waited_s), else_=0.0)),
    }
