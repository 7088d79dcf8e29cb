"""The stored outcomes of calls that carried an Idempotency-Key. They expire by real time."""

from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, func, select

from . import rows
from .tables import idempotency_keys as keys


class StoredCall(NamedTuple):
    """A call that was made under a key. `status` and `answer` are None while it runs."""

    digest: str
    fingerprint: str
    status: int | None
    answer: bytes | None
    expires_at: datetime


def try_lock(db: Connection, digest: str) -> bool:
    """Hold a key until the transaction ends. Return False if another transaction has it."""
    if db.dialect.name == "sqlite":
        return True
    return bool(db.scalar(select(func.pg_try_advisory_xact_lock(int(digest[:15], 16)))))


def get(db: Connection, digest: str, real_now: datetime) -> StoredCall | None:
    """Return the call that was made under a key, unless there is none or it has expired."""
    query = rows.select_fields(StoredCall, keys)
    row = db.execute(query.where(keys.c.digest == digest, keys.c.expires_at > real_now)).first()
    return None if row is None else StoredCall(*row)


def put(db: Connection, digest: str, **columns: Any) -> None:
    """Store a call under a key, in place of any that is there."""
    query = rows.upsert(db, keys).values(digest=digest, **columns)
    db.execute(query.on_conflict_do_update(index_elements=["digest"], set_=columns))


def forget(db: Connection, digest: str) -> None:
    db.execute(delete(keys).where(keys.c.digest == digest))
