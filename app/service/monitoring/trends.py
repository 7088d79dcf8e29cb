"""Series over time of value, money and how planners reply."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Annotated

from pydantic import Field
from scipy.special import betaincinv

from ...domain.records import Planner
from ...domain.values import Body
from ...store import trends
from ..context import Service

_STEPS_H = (0.5, 1, 2, 3, 6, 12, 24, 48, 168)


class Lookback(Body):
    days: Annotated[int, Field(ge=1, le=366)] = 7


@dataclass(frozen=True)
class Balance:
    """The wallet at one time, and the value and spending from the start of the span until then."""

    at: datetime
    value: float
    spent: Decimal
    wallet: Decimal


@dataclass(frozen=True)
class Rate:
    """The counts of the period that ends `at`, and the running rate with its 90% interval."""

    at: datetime
    successes: int
    trials: int
    rate: float
    low: float
    high: float


@dataclass(frozen=True)
class Habits:
    """A planner's rates of accepting and of completing assignments, period by period."""

    start: datetime
    accept: list[Rate]
    complete: list[Rate]


def _periods(since: datetime, now: datetime, most: int) -> tuple[timedelta, list[datetime]]:
    """Return a round step that gives up to about `most` periods, and their edges, ending now."""
    hours = (now - since) / timedelta(hours=1)
    step = timedelta(hours=next((h for h in _STEPS_H if hours / h <= most), _STEPS_H[-1]))
    start = since - timedelta(seconds=since.timestamp() % step.total_seconds())
    start = (start + timedelta(seconds=0.5)).replace(microsecond=0)
    return step, [*(start + n * step for n in range((now - start) // step + 1)), now]


def balances(service: Service, span: timedelta) -> list[Balance]:
    """Return the balance at each edge of the periods of a span that ends now."""
    now = service.now()
    with service.database.read() as db:
        since = min(max(now - span, trends.first_entry_at(db) or now), now)
        step, (start, *ends) = _periods(since, now, 120)
        earned = trends.value(db, start, step)
        moved = {row.period: row for row in trends.money(db, start, step)}
        found = [Balance(start, 0.0, Decimal(0), trends.wallet_before(db, start))]
    for period, end in enumerate(ends):
        last, row = found[-1], moved.get(period)
        spent, wallet = (last.spent + row.spent, row.wallet) if row else (last.spent, last.wallet)
        found.append(Balance(end, last.value + earned.get(period, 0.0), spent, wallet))
    if len(found) > 2 and found[-2].at == now:
        del found[-2]
    return found


def habits(service: Service, planner: Planner, span: timedelta) -> Habits:
    """Return a planner's rates over a span that ends now.

    Replies count for when their assignment was sent, and fade as they do in the estimators.
    """
    now = service.now()
    step, (start, *ends) = _periods(min(max(now - span, planner.created_at), now), now, 30)
    with service.database.read() as db:
        rows = {row.period: row for row in trends.replies(db, planner.id, start, step)}
    fading = 0.5 ** (step / timedelta(hours=service.config.half_life_h))
    accepts = {period: (row.accepted, row.answered) for period, row in rows.items()}
    completes = {period: (row.completed, row.attempted) for period, row in rows.items()}
    return Habits(start, _rates(ends, accepts, fading), _rates(ends, completes, fading))


def _rates(ends: list[datetime], counts: dict[int, tuple[int, int]], fading: float) -> list[Rate]:
    """Return running rates with Jeffreys' interval, which holds even after two or three replies."""
    found: list[Rate] = []
    yes = no = 0.0
    for period, end in enumerate(ends):
        successes, trials = counts.get(period, (0, 0))
        yes, no = yes * fading + successes, no * fading + trials - successes
        if found or trials:
            low, high = betaincinv(yes + 0.5, no + 0.5, [0.05, 0.95]).tolist()
            found.append(Rate(end, successes, trials, (yes + 0.5) / (yes + no + 1), low, high))
    return found
