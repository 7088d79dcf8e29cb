"""The limits that requests and accounts put on planning: priority, parallel orders and fees."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from ...domain.allowances import Allowance
from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.phases import midnight
from ...domain.records import Request
from ..snapshot import Purses, Queue
from .facts import Parent


def allowed_now(backlog: Backlog, allowances: Mapping[str, Allowance]) -> Backlog:
    """Lower priority and urgency to what accounts may have now, whatever they once could."""
    priority, urgent = backlog.priority.copy(), backlog.urgent.copy()
    for name, allowance in allowances.items():
        if allowance.max_priority < 1 or not allowance.may_be_urgent:
            own = backlog.account == name
            priority[own] = np.minimum(priority[own], allowance.max_priority)
            urgent[own] &= allowance.may_be_urgent
    return replace(backlog, priority=priority, urgent=urgent)


def capped_queue(
    now: datetime,
    backlog: Backlog,
    orders: Iterable[Assignment],
    parents: Mapping[str, Parent],
    daily_limits: Mapping[str, Decimal],
    spent_today: Mapping[str, Decimal],
) -> tuple[Queue, Purses | None]:
    """Return the queue, and the caps on its spending. `orders` are its requests' open sends."""
    parallel = None
    if np.isfinite(backlog.max_parallel).any():
        opened = Counter(each.request_id for each in orders)
        parallel = np.maximum(backlog.max_parallel - [opened[key] for key in backlog.id], 0)

    capped = np.flatnonzero(np.isfinite(backlog.max_spend))
    left = (backlog.max_spend - backlog.spent)[capped].tolist()
    own = np.full(len(backlog), -1)
    own[capped] = np.arange(len(capped))
    columns, per_day = [own], [0.0] * len(left)

    def add_purses(keys: Iterable[str | None], purses: dict[str, tuple[float, float]]) -> None:
        """Add purses that several requests share, each as what it holds and its daily refill."""
        if purses:
            place: dict[str | None, int] = {key: len(left) + n for n, key in enumerate(purses)}
            columns.append(np.array([place.get(key, -1) for key in keys], np.intp))
            left.extend(holds for holds, _ in purses.values())
            per_day.extend(refill for _, refill in purses.values())

    of_parents = {
        key: (parent.max_spend - float(parent.spent), 0.0)
        for key, parent in parents.items()
        if parent.max_spend is not None
    }
    # A part of an occurrence draws on its series, which alone has the cap.
    add_purses((key and (parents[key].parent_id or key) for key in backlog.parent_id), of_parents)
    of_accounts = {
        name: (float(most - spent_today[name]), float(most)) for name, most in daily_limits.items()
    }
    add_purses(backlog.account, of_accounts)

    if not (columns := [column for column in columns if (column >= 0).any()]):
        return Queue(backlog.known_s, backlog.urgent, parallel), None
    midnight_s = np.full(len(left), (midnight(now) + timedelta(days=1)).timestamp())
    purses = Purses(np.round(left, 6), np.array(per_day), midnight_s)
    return Queue(backlog.known_s, backlog.urgent, parallel, np.column_stack(columns)), purses


class Spending:
    """The same caps on fees, in exact amounts, against which each send is checked a last time."""

    def __init__(self, requests: Mapping[str, Request], left_today: Mapping[str, Decimal]) -> None:
        """`requests` include the parents of each. `left_today` is by account with a daily limit."""
        self._requests = requests
        self._left = {("account", name): left for name, left in left_today.items()}
        self._left |= {
            ("request", key): Decimal(most) - each.spent
            for key, each in requests.items()
            if (most := each.body.get("max_spend")) is not None
        }

    def pay(self, request_id: str, fee: Decimal) -> bool:
        """Take the fee from every cap that the request is under; from none if one is short."""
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
