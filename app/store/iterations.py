"""The lease that picks who iterates, and the record of each iteration."""

from datetime import datetime
from typing import Any

from sqlalchemy import Connection, select, update

from ..domain.values import EARLIEST
from . import rows
from .tables import iterations, lease, problems


def create_lease(db: Connection, done_slot: datetime) -> None:
    """Create the lease, held by nobody, unless it exists."""
    first = {"id": 1, "token": 0, "held_until": EARLIEST, "done_slot": done_slot}
    db.execute(rows.upsert(db, lease).values(first).on_conflict_do_nothing())


def done_slot(db: Connection) -> datetime:
    """Return the latest slot whose iteration has been recorded."""
    slot: datetime = db.execute(select(lease.c.done_slot)).scalar_one()
    return slot


def take_lease(db: Connection, real_now: datetime, until: datetime) -> int | None:
    """Take the lease and return the new holder's token, or None while another holds it."""
    query = update(lease).where(lease.c.held_until < real_now)
    taken = query.values(token=lease.c.token + 1, held_until=until).returning(lease.c.token)
    return rows.scalar(db, taken, int)


def extend_lease(db: Connection, token: int, until: datetime) -> bool:
    """Hold the lease until then, or return False if it was taken over.

    After a success, nobody can take it until this transaction ends.
    """
    query = update(lease).where(lease.c.token == token).values(held_until=until)
    return db.execute(query).rowcount > 0


def release_lease(db: Connection, token: int) -> None:
    extend_lease(db, token, EARLIEST)


def add(db: Connection, **columns: Any) -> None:
    """Record an iteration. One with a `slot` closes that slot."""
    rows.add(db, iterations, [columns])
    if columns["slot"] is not None:
        db.execute(update(lease).values(done_slot=columns["slot"]))


def get(db: Connection, iteration_id: str) -> dict[str, Any] | None:
    return rows.scalar(db, select(iterations.c.record).where(iterations.c.id == iteration_id), dict)


def page(
    db: Connection, status: str | None, span: rows.Span
) -> tuple[list[dict[str, Any]], int | None]:
    """Return a page of iterations' records, newest first, and where the next page starts."""
    query = select(iterations.c.record)
    if status is not None:
        query = query.where(iterations.c.status == status)
    found, after = rows.page(db, query, iterations.c.seq, span, newest_first=True)
    return [row.record for row in found], after


def since(db: Connection, moment: datetime, limit: int) -> list[dict[str, Any]]:
    """Return up to `limit` records of iterations that began after that moment, newest first."""
    query = select(iterations.c.record, iterations.c.started_at).order_by(iterations.c.seq.desc())
    return [row.record for row in db.execute(query.limit(limit)) if row.started_at > moment]


def add_problem(db: Connection, iteration_id: str, created_at: datetime, content: bytes) -> None:
    """Store an iteration's allocation problem, so that it can be replayed."""
    row = {"iteration_id": iteration_id, "created_at": created_at, "content": content}
    rows.add(db, problems, [row])


def problem(db: Connection, iteration_id: str) -> bytes | None:
    """Return an iteration's stored allocation problem, or None if it is not kept."""
    query = select(problems.c.content).where(problems.c.iteration_id == iteration_id)
    return rows.scalar(db, query, bytes)
