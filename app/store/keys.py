"""Queries for accounts' and planners' keys, kept as digests, and the secrets that sign webhooks."""

from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, bindparam, func, select, update

from ..domain.records import Caller, Role
from . import rows
from .accounts import ALLOWANCE, allowance_of
from .tables import accounts, ended_sessions, keys, planners

_CALLER = (
    select(keys.c.id, keys.c.role, keys.c.account, keys.c.planner_id, *ALLOWANCE)
    .outerjoin_from(keys, accounts)
    .where(keys.c.digest == bindparam("digest"), keys.c.revoked_at.is_(None))
)


class KeyRow(NamedTuple):
    """A key as it is stored: by its digest, never the key itself."""

    seq: int
    id: str
    digest: str
    role: Role
    account: str | None
    planner_id: str | None
    from_setting: bool
    """Whether it came from SKYMUSTER_OPERATOR_KEY."""
    created_at: datetime
    revoked_at: datetime | None


class ListedKey(NamedTuple):
    """A key as it is listed, with the name of its account or planner."""

    id: str
    role: Role
    name: str
    created_at: datetime
    revoked_at: datetime | None
    position: int
    """The row's place in the list, as `rows.page` adds it."""


def caller(db: Connection, digest: str) -> Caller | None:
    """Return who holds the key with this digest, or None if it is unknown or revoked."""
    row = db.execute(_CALLER, {"digest": digest}).first()
    return (
        None
        if row is None
        else Caller(row.id, row.role, row.account, row.planner_id, allowance_of(row))
    )


def add(db: Connection, **columns: Any) -> None:
    """Add a key. One that is already known by its digest is made valid again."""
    query = rows.upsert(db, keys).values(columns)
    again = {"revoked_at": None, "from_setting": query.excluded.from_setting}
    db.execute(query.on_conflict_do_update(index_elements=["digest"], set_=again))


def get(db: Connection, key_id: str) -> KeyRow | None:
    row = db.execute(rows.select_fields(KeyRow, keys).where(keys.c.id == key_id)).first()
    return None if row is None else KeyRow(*row)


def revoke(db: Connection, key_id: str, now: datetime) -> None:
    valid = keys.c.revoked_at.is_(None)
    db.execute(update(keys).where(keys.c.id == key_id, valid).values(revoked_at=now))


def revoke_former_settings(db: Connection, digest: str, now: datetime) -> None:
    """Revoke every key that came from the operator key's setting, but for the present one."""
    former = (keys.c.from_setting, keys.c.digest != digest, keys.c.revoked_at.is_(None))
    db.execute(update(keys).where(*former).values(revoked_at=now))


def has_operator(db: Connection) -> bool:
    valid = (keys.c.role == Role.OPERATOR, keys.c.revoked_at.is_(None))
    return db.scalar(select(keys.c.id).where(*valid).limit(1)) is not None


def page(
    db: Connection, revoked: bool | None, span: rows.Span
) -> tuple[list[ListedKey], int | None]:
    """Return a page of keys, and where the next starts. With `revoked` None, all are listed."""
    name = func.coalesce(keys.c.account, planners.c.name).label("name")
    query = select(keys.c.id, keys.c.role, name, keys.c.created_at, keys.c.revoked_at)
    if revoked is not None:
        query = query.where(keys.c.revoked_at.is_not(None) == revoked)
    found, after = rows.page(db, query.outerjoin_from(keys, planners), keys.c.seq, span)
    return [ListedKey(*row) for row in found], after


def open_account(db: Connection, name: str, secret: str, now: datetime) -> None:
    """Create the account unless it exists."""
    query = rows.upsert(db, accounts).values(name=name, secret=secret, created_at=now)
    db.execute(query.on_conflict_do_nothing())


def lock_account(db: Connection, name: str) -> None:
    db.execute(
        select(accounts.c.name).where(accounts.c.name == name).with_for_update(key_share=True)
    )


def _holder(account: str | None, planner_id: str | None) -> tuple[Table, ColumnElement[bool]]:
    """Return the table and the condition that find the planner if one is named, or the account."""
    if planner_id is not None:
        return planners, planners.c.id == planner_id
    return accounts, accounts.c.name == account


def signing_secrets(
    db: Connection, account: str | None, planner_id: str | None, now: datetime
) -> list[str]:
    """Return the secret in force, and the one before it while the two overlap."""
    table, holder = _holder(account, planner_id)
    query = select(table.c.secret, table.c.old_secret, table.c.old_secret_until).where(holder)
    secret, old, until = db.execute(query).one()
    return [secret, old] if old and now < until else [secret]


def rotate_secret(
    db: Connection, account: str | None, planner_id: str | None, secret: str, until: datetime
) -> bool:
    """Replace the secret, keeping the old one until then. Return False if there is no holder."""
    table, holder = _holder(account, planner_id)
    columns = {"secret": secret, "old_secret": table.c.secret, "old_secret_until": until}
    return db.execute(update(table).where(holder).values(columns)).rowcount > 0


def end_session(db: Connection, digest: str, expires_at: datetime) -> None:
    query = rows.upsert(db, ended_sessions).values(digest=digest, expires_at=expires_at)
    db.execute(query.on_conflict_do_nothing())


def has_ended(db: Connection, digest: str) -> bool:
    """Return whether the session with this digest was signed out."""
    query = select(ended_sessions.c.digest).where(ended_sessions.c.digest == digest)
    return db.scalar(query) is not None
