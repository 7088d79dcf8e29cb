"""The batches of an import that has been accepted, until their requests are stored."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, delete, func, select

from .. import rows
from ..tables import import_batches

_c = import_batches.c


class Batch(NamedTuple):
    """Some whole families of requests, packed, and what they take of their account's quota."""

    id: str
    account: str
    room: int
    content: bytes


def add(db: Connection, batches: Sequence[Batch]) -> None:
    rows.add(db, import_batches, [each._asdict() for each in batches])


def first_id(db: Connection) -> str | None:
    return rows.scalar(db, select(_c.id).order_by(_c.seq).limit(1), str)


def content(db: Connection, batch_id: str) -> bytes | None:
    return rows.scalar(db, select(_c.content).where(_c.id == batch_id), bytes)


def take(db: Connection, batch_id: str) -> bool:
    """Remove a batch, whose requests the caller then stores. Return False if another has."""
    return db.execute(delete(import_batches).where(_c.id == batch_id)).rowcount > 0


def room(db: Connection, account: str) -> int:
    return db.scalar(select(func.sum(_c.room)).where(_c.account == account)) or 0
