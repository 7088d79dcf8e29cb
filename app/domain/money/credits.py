"""Money in the wallet that can be spent only with one planner, or only until some time.

The rest of the wallet is plain money, which anyone can be paid with and which never lapses.
"""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from ..values import LATEST


class TiedCredit(NamedTuple):
    """An amount with its conditions, of which at least one is set."""

    planner_id: str | None
    expires_at: datetime | None
    amount: Decimal

    def has_lapsed(self, now: datetime) -> bool:
        return self.expires_at is not None and self.expires_at <= now


Credits = tuple[TiedCredit, ...]
"""Credits in the order of spending: the soonest to lapse, and a planner's own before shared."""


def total(credits: Iterable[TiedCredit]) -> Decimal:
    return sum((each.amount for each in credits), Decimal(0))


def merged(added: Iterable[TiedCredit], less: Iterable[TiedCredit] = ()) -> Credits:
    """Sum the amounts that have the same conditions, and return those that are left, in order."""
    sums: dict[tuple[str | None, datetime | None], Decimal] = defaultdict(Decimal)
    for sign, listed in ((1, added), (-1, less)):
        for planner_id, expires_at, amount in listed:
            sums[planner_id, expires_at] += sign * amount
    left = (TiedCredit(*conditions, amount) for conditions, amount in sums.items() if amount)
    return tuple(
        sorted(left, key=lambda c: (c.expires_at or LATEST, not c.planner_id, c.planner_id or ""))
    )


def first_of(credits: Iterable[TiedCredit], amount: Decimal, most_shared: Decimal) -> Credits:
    """Return the first credits that make up an amount, with at most so much that is shared."""
    taken = []
    for each in credits:
        part = min(each.amount, amount, amount if each.planner_id else most_shared)
        if part > 0:
            taken.append(each._replace(amount=part))
            amount -= part
            most_shared -= 0 if each.planner_id else part
    return tuple(taken)


class Funds:
    """What can still be paid for, as orders are placed one after another."""

    def __init__(self, wallet: Decimal, credits: Credits = ()) -> None:
        self._wallet = wallet
        self._own: dict[str, Decimal] = defaultdict(Decimal)
        for each in credits:
            if each.planner_id:
                self._own[each.planner_id] += each.amount
        self.shared = wallet - sum(self._own.values())
        """What is left that is no planner's own. It is negative if the wallet is overdrawn."""

    def left_for(self, planner_id: str, reserve: Decimal = Decimal(0)) -> Decimal:
        """Return the most that an order with this planner may cost, if it must leave a reserve."""
        spare = max(self._wallet - reserve, min(self._wallet, Decimal(0)))
        return min(spare, self._own[planner_id] + max(self.shared, Decimal(0)))

    def pay(self, planner_id: str, amount: Decimal) -> None:
        """Take an amount from the planner's own credit, and the rest from what is shared."""
        own = min(amount, self._own[planner_id])
        self._own[planner_id] -= own
        self.shared -= amount - own
        self._wallet -= amount
