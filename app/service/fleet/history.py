"""Taking, showing and removing a planner's past orders, from which its estimators start."""

from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import replace
from datetime import datetime

from pydantic import BaseModel, Field

from ...domain import limits
from ...domain.errors import Conflict, Fault, Invalid, TooLarge
from ...domain.records import Caller, PastOrder, Planner
from ...domain.statuses import PastOutcome
from ...estimation.history import tallies
from ...formats.history.options import HistoryOptions
from ...formats.history.read import PastOrders, read_past_orders
from ...store import planners
from ...store.buying import past_orders
from ...store.database import Connection
from .. import audit
from ..context import Service
from ..paging import Paging, page_of
from .planners import find

_MOST_FAULTS = 1_000


class HistoryQuery(HistoryOptions):
    dry_run: bool = Field(False, description="Store nothing, and say what would be learned.")
    skip_invalid: bool = Field(False, description="Take the good rows, and list the bad.")


class HistorySummary(BaseModel):
    planner: str
    orders: int = Field(description="All the past orders that are kept for it.")
    outcomes: dict[str, int] = Field(description="How many of them had each outcome.")
    first_ordered_at: datetime | None
    last_ordered_at: datetime | None


class PastOrderView(BaseModel):
    order_id: str | None
    ordered_at: datetime
    outcome: PastOutcome


class HistoryView(HistorySummary):
    items: list[PastOrderView] = Field(description="The latest first.")
    next: str | None


class HistoryTaken(HistorySummary):
    added: int
    changed: int = Field(description="Known orders to which the file gives another outcome.")
    known: int = Field(description="Orders that an earlier file had, or that the service placed.")
    ignored: int = Field(description="Orders that were cancelled, or have had no answer.")
    skipped: int = Field(description="Bad rows, with `skip_invalid`.")
    columns: dict[str, str] = Field(description="The header that each field was read from.")
    errors: list[Fault]
    warnings: list[str]


def _summary(planner: Planner, orders: Collection[PastOrder]) -> HistorySummary:
    counts, times = Counter(each.outcome for each in orders), [each.ordered_at for each in orders]
    return HistorySummary(
        planner=planner.name,
        orders=len(orders),
        outcomes={each: counts[each] for each in PastOutcome if each is not PastOutcome.IGNORED},
        first_ordered_at=min(times, default=None),
        last_ordered_at=max(times, default=None),
    )


def read(service: Service, caller: Caller, planner_id: str, paging: Paging) -> HistoryView:
    planner = find(service, caller, planner_id)
    with service.database.read() as db:
        orders = past_orders.of_planner(db, planner.id)
    shown = page_of(orders, paging)
    items = [PastOrderView.model_validate(each, from_attributes=True) for each in shown.items]
    return HistoryView(**dict(_summary(planner, orders)), items=items, next=shown.next)


def remove(service: Service, caller: Caller, planner_id: str) -> HistorySummary:
    """Forget all of a planner's past orders. What its own reports taught stays."""
    with service.database.write() as db:
        planner = planners.lock(db, find(service, caller, planner_id).id)
        keys = [each.key for each in past_orders.of_planner(db, planner.id)]
        past_orders.remove(db, planner.id, keys)
        planners.change(db, planner.id, history=None)
        audit.note(service, caller, "planner.history.remove", planner.id, orders=len(keys))
    return _summary(planner, [])


def prepare(
    service: Service, caller: Caller, planner_id: str, data: bytes, query: HistoryQuery
) -> Callable[[], HistoryTaken]:
    """Read a file outside any transaction, and return the work that stores it whole."""
    planner = find(service, caller, planner_id)
    if planner.body.is_systematic:
        raise Conflict("a systematic planner takes no orders; its catalogue is its history")
    found = read_past_orders(data, query, planner.name, service.now())
    if found.faults and not query.skip_invalid:
        raise Invalid.of(found.faults[:_MOST_FAULTS])
    if not planner.body.needs_clear_sky:
        _without_excuse_of_cloud(found)

    def take() -> HistoryTaken:
        with service.database.write() as db:
            return _take(service, db, caller, planners.lock(db, planner.id), found, query.dry_run)

    return take


def _without_excuse_of_cloud(found: PastOrders) -> None:
    """Count cloud as a failure, as a report of it counts for a sensor that sees through."""
    if any(each.outcome is PastOutcome.CLOUD for each in found.orders):
        found.warnings.append("Cloud cannot spoil this planner's images, so it counts as failure.")
    found.orders = [
        replace(each, outcome=PastOutcome.FAILED) if each.outcome is PastOutcome.CLOUD else each
        for each in found.orders
    ]


def _take(
    service: Service,
    db: Connection,
    caller: Caller,
    planner: Planner,
    found: PastOrders,
    dry_run: bool,
) -> HistoryTaken:
    kept = {each.key: each for each in past_orders.of_planner(db, planner.id)}
    own = past_orders.own_numbers(db, planner.id)
    telling = [each for each in found.orders if each.outcome is not PastOutcome.IGNORED]
    news = [each for each in telling if each.order_id not in own and _is_news(each, kept)]
    changed = [each.key for each in news if each.key in kept]
    kept |= {each.key: each for each in news}
    if len(kept) > limits.PAST_ORDERS:
        raise TooLarge(
            f"this takes the planner over the limit of {limits.PAST_ORDERS:,} past orders; "
            "remove its history, and send the latest"
        )
    counts = {"added": len(news) - len(changed), "changed": len(changed)}
    if news and not dry_run:
        past_orders.remove(db, planner.id, changed)
        past_orders.add(db, planner.id, news)
        planners.change(db, planner.id, history=tallies(kept.values(), service.now().timestamp()))
        audit.note(service, caller, "planner.history", planner.id, **counts)
    return HistoryTaken(
        **dict(_summary(planner, kept.values())),
        **counts,
        known=len(telling) - len(news),
        ignored=len(found.orders) - len(telling),
        skipped=len(found.faults),
        columns=found.columns,
        errors=found.faults[:_MOST_FAULTS],
        warnings=found.warnings,
    )


def _is_news(order: PastOrder, kept: dict[str, PastOrder]) -> bool:
    """Return whether an order adds to what is known. An older file cannot reopen one."""
    if (known := kept.get(order.key)) is None:
        return True
    return order.outcome not in (known.outcome, PastOutcome.ACCEPTED)
