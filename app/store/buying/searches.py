"""Providers' searches for opportunities, each kept as a document under a key."""

from collections.abc import Iterable, Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import Connection, select

from .. import rows
from ..tables import provider_searches

_c = provider_searches.c


def read(db: Connection, keys: Iterable[str]) -> dict[str, dict[str, Any]]:
    return {
        row.key: row.content
        for chunk in rows.chunks(keys)
        for row in db.execute(select(_c.key, _c.content).where(_c.key.in_(chunk)))
    }


def write(db: Connection, changed: Mapping[str, dict[str, Any]], now: datetime) -> None:
    """Store searches, in order of key so that two writers cannot deadlock."""
    query = rows.upsert(db, provider_searches)
    changes = {name: query.excluded[name] for name in ("changed_at", "content")}
    db.execute(
        query.on_conflict_do_update(index_elements=["key"], set_=changes),
        [{"key": key, "changed_at": now, "content": changed[key]} for key in sorted(changed)],
    )
