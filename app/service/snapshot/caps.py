"""The limits that requests and accounts put on planning: priority, parallel orders and fees."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.phases import midnight
from ...domain.records import Request
from ...planning.snapshot import Purses, Queue
from ...store import accounts, families
from ...store.database import Connection


def within_allowances(db: Connection, backlog: Backlog) -> Backlog:
    """Requests as their accounts may have them now, whatever was allowed at submission."""
    priority, urgent = backlog.priority.copy(), backlog.urgent.copy()
    for name, allowance in accounts.limited(db).items():
        if allowance.max_priority < 1 or not allowance.may_be_urgent:
            own = backlog.account == name
            priority[own] = np.minimum(priority[own], allowance.max_priority)
            urgent[own] &= allowance.may_be_urgent
    return replace(backlog, priority=priority, urgent=urgent)


def _left_today(db: Connection, now: datetime) -> dict[str, tuple[Decimal, Decimal]]:
    """By account that has a daily limit: what is left of it, and the limit."""
    most = {
        k: a.max_spend_per_day
        for k, a in accounts.limited(db).items()
        if a.max_spend_per_day is not None
    }
    spent = accounts.spent(db, most, midnight(now))
    return {name: (limit - spent[name], limit) for name, limit in most.items()}


def queue_of(
    db: Connection, now: datetime, backlog: Backlog, orders: Iterable[Assignment]
) -> tuple[Queue, Purses | None]:
    """The queue with its caps. `orders` are the open sends of its requests."""
    parallel = None
    if np.isfinite(backlog.max_parallel).any():
        opened = Counter(each.request_id for each in orders)
        parallel = np.maximum(backlog.max_parallel - [opened[key] for key in backlog.id], 0)

    capped = np.flatnonzero(np.isfinite(backlog.max_spend))
    left = (backlog.max_spend - backlog.spent)[capped].tolist()
    own = np.full(len(backlog), -1)
    own[capped] = np.arange(len(capped))
    columns, per_day = [own], [0.0] * len(left)

    def add_column(keys: Iterable[str | None], purses: dict[str, tuple[float, float]]) -> None:
        if purses:
            place: dict[str | None, int] = {key: len(left) + n for n, key in enumerate(purses)}
            columns.append(np.array([place.get(key, -1) for key in keys], np.intp))
            left.extend(holds for holds, _ in purses.values())
            per_day.extend(refill for _, refill in purses.values())

    parents = families.lineage(db, set(backlog.parent_id) - {None})
    wholes = {
        key: (row.max_spend - float(row.spent), 0.0)
        for key, row in parents.items()
        if row.max_spend is not None
    }
    # A part of an occurrence draws on its series, which alone has the cap.
    add_column((key and (parents[key].parent_id or key) for key in backlog.parent_id), wholes)
    daily = _left_today(db, now)
    add_column(backlog.account, {name: (float(a), float(b)) for name, (a, b) in daily.items()})

    if not (columns := [column for column in columns if (column >= 0).any()]):
        return Queue(backlog.known_s, backlog.urgent, parallel), None
    midnight_s = np.full(len(left), (midnight(now) + timedelta(days=1)).timestamp())
    purses = Purses(np.round(left, 6), np.array(per_day), midnight_s)
    return Queue(backlog.known_s, backlog.urgent, parallel, np.column_stack(columns)), purses


class Spending:
    """The same limits on fees, exactly and as they stand when a plan is published."""

    def __init__(self, db: Connection, now: datetime, requests: Mapping[str, Request]) -> None:
        """`requests` are locked, and include the parents of each."""
        self._requests = requests
        daily = _left_today(db, now)
        self._left = {("account", name): left for name, (left, _) in daily.items()}
        self._left |= {
            ("request", key): Decimal(most) - each.spent
            for key, each in requests.items()
            if (most := each.body.get("max_spend")) is not None
        }

    def pay(self, request_id: str, fee: Decimal) -> bool:
        """Take the fee from every limit that the request is under, or else from none."""
        purses = [("account", self._requests[request_id].account)]
        key: str | None = request_id
        while key is not None:
            purses.append(("request", key))
            key = self._requests[key].parent_id
        purses = [purse for purse in purses if purse in self._left]
        if fee and any(self._left[purse] < fee for purse in purses):
            return False
        for purse in purses:
            self._left[purse] -= fee
        return True
