"""Counts and sums that cost the same however long the history is.

Triggers on the requests, assignments, messages and ledger keep them, in the same transaction. On
Postgres each transaction adds rows in a slot of its own, and `fold` adds those up into slot 0.
"""

from collections import Counter
from typing import NamedTuple

from sqlalchemy import BigInteger, Connection, Subquery, cast, delete, func, literal, select
from sqlalchemy.dialects import postgresql

from ..tables import tallies

VALUE_UNITS = 1e9
"""A request's amount is its value, in these units. A ledger line's is in millionths."""

_c = tallies.c
_KEY = ("subject", "owner", "status", "is_part")
_FOLDING_LOCK = 0x534B5954


class Tally(NamedTuple):
    """The rows of one status. An owner is a request's account, or else the row's planner."""

    owner: str
    status: str
    number: int
    amount: int


def query(subject: str) -> Subquery:
    """Return the unsummed tallies of the table of that name."""
    return select(tallies).where(_c.subject == subject).subquery()


def read(db: Connection, subject: str, owner: str | None = None, parts: bool = True) -> list[Tally]:
    """Return the tallies of the table of that name, for all owners or one."""
    sums = (cast(func.sum(each), BigInteger) for each in (_c.number, _c.amount))
    found = select(_c.owner, _c.status, *sums).where(_c.subject == subject)
    found = found.where(*([] if owner is None else [_c.owner == owner]))
    found = found.where(*([] if parts else [_c.is_part == 0]))
    return [Tally(*row) for row in db.execute(found.group_by(_c.owner, _c.status)) if row[2]]


def by_status(found: list[Tally]) -> Counter[str]:
    counts: Counter[str] = Counter()
    for each in found:
        counts[each.status] += each.number
    return counts


def fold(db: Connection) -> None:
    """Add up the slots of past transactions, unless another replica is doing so."""
    if db.dialect.name == "sqlite":
        return
    if not db.scalar(select(func.pg_try_advisory_xact_lock(_FOLDING_LOCK))):
        return
    gone = delete(tallies).where(_c.slot != 0).returning(tallies).cte()
    key = [gone.c[name] for name in _KEY]
    sums = select(*key, literal(0), func.sum(gone.c.number), func.sum(gone.c.amount)).group_by(*key)
    adding = postgresql.insert(tallies).from_select([*_KEY, "slot", "number", "amount"], sums)
    added = {name: _c[name] + adding.excluded[name] for name in ("number", "amount")}
    db.execute(adding.on_conflict_do_update(index_elements=[*_KEY, "slot"], set_=added))
