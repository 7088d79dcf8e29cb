"""Queries for how much of its quota of open requests an account has taken.

To count is slow, so each account keeps a number that is never too low: `open_at_most`.
"""

from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select, update

from ...domain.statuses import UNFINISHED
from .. import rows
from ..tables import accounts, requests
from ..upkeep import import_batches

_c, _bound = requests.c, accounts.c.open_at_most
_NAMED = accounts.c.name == bindparam("account")
_BOUND = select(_bound).where(_NAMED)
_RAISE = update(accounts).where(_NAMED).values(open_at_most=_bound + bindparam("added"))


class Usage(NamedTuple):
    """An account's open requests, and the room that its series keep for further ones."""

    open: int
    kept: int


def bound(db: Connection, account: str) -> int | None:
    """Return a number that the account's usage is not above, or None if it was never counted."""
    found: int | None = db.scalar(_BOUND, {"account": account})
    return found


def raise_bound(db: Connection, account: str, added: int) -> int | None:
    """Return the bound after adding to it. The account is locked until the transaction ends."""
    found: int | None = db.scalar(_RAISE.returning(_bound), {"account": account, "added": added})
    return found


def set_bound(db: Connection, account: str, usage: Usage) -> None:
    db.execute(update(accounts).where(accounts.c.name == account).values(open_at_most=sum(usage)))


def count(db: Connection, account: str) -> Usage:
    own = _c.account == account, _c.status.in_(UNFINISHED)
    unfinished, most = db.execute(select(func.count(), func.sum(_c.most_open)).where(*own)).one()
    unfinished += import_batches.room(db, account)
    if not most:
        return Usage(unfinished, 0)
    series = select(_c.id).where(*own, _c.most_open.is_not(None)).correlate(None)
    occurrences = select(_c.id).where(*own, _c.parent_id.in_(series)).correlate(None)
    under = select(func.count()).where(*own, _c.parent_id.in_(series.union_all(occurrences)))
    return Usage(unfinished, max(most - (rows.scalar(db, under, int) or 0), 0))
