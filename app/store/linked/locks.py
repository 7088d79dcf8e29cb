"""The locks on requests. A family is locked by the request at its head.

Whoever holds a head may lock its parts in any order. A writer takes the heads that it expects to
need first, in order of id. If it later needs more and meets another writer, Postgres rolls one of
them back, and that one starts again.
"""

from collections.abc import Collection

from sqlalchemy import Connection, func, select

from ...domain.statuses import Kind
from .. import rows
from ..families import parts
from ..tables import requests
from .rides import with_companions

_c, _parent = requests.c, requests.alias("parent")
_HEADS = select(_c.id, _c.kind, func.coalesce(_parent.c.parent_id, _c.parent_id, _c.id)).outerjoin(
    _parent, _parent.c.id == _c.parent_id
)
_LOCK = select(_c.id).order_by(_c.id.collate("C")).with_for_update(key_share=True)


def take_turn(db: Connection, request_ids: Collection[str]) -> set[str]:
    """Lock the families of these requests, and of all that share scenes with them or their parts.

    Return the requests that the locks were taken for.
    """
    if db.dialect.name == "sqlite":
        return set(request_ids)
    parents, heads = _heads(db, request_ids)
    under = parts(db, parents, unfinished=True)
    own = {*request_ids, *under, *parts(db, under, unfinished=True)}
    linked = with_companions(db, own)
    heads |= _heads(db, linked - own)[1]
    db.exec_driver_sql("SAVEPOINT turn")
    while True:
        for chunk in rows.chunks(sorted(heads)):
            db.execute(_LOCK.where(_c.id.in_(chunk)))
        # A ride may have begun while we waited for the locks.
        linked |= (new := with_companions(db, own) - linked)
        if (more := _heads(db, new)[1]) <= heads:
            return linked
        heads |= more
        db.exec_driver_sql("ROLLBACK TO SAVEPOINT turn")


def _heads(db: Connection, request_ids: Collection[str]) -> tuple[set[str], set[str]]:
    """Return those of these requests that are parents, and the heads of all their families."""
    chunks = (_HEADS.where(_c.id.in_(chunk)) for chunk in rows.chunks(request_ids))
    found = [row for chunk in chunks for row in db.execute(chunk)]
    return {key for key, kind, _ in found if kind}, {head for _, _, head in found}


def in_order_of_locking(db: Connection, request_ids: Collection[str]) -> list[set[str]]:
    """Return these requests and their ancestors in three sets: series, areas and the rest."""
    kinds: dict[str, Kind | None] = dict.fromkeys(request_ids)
    query = select(_c.id, _c.kind, _c.parent_id).where(
        _c.kind.is_not(None) | _c.parent_id.is_not(None)
    )
    new = set(request_ids)
    while new:
        found = [
            row for chunk in rows.chunks(new) for row in db.execute(query.where(_c.id.in_(chunk)))
        ]
        kinds |= {row.id: row.kind for row in found}
        new = {row.parent_id for row in found if row.parent_id} - kinds.keys()
    order = (Kind.SERIES, Kind.AREA, None)
    return [{key for key, own in kinds.items() if own is kind} for kind in order]
