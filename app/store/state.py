"""Queries for small shared things: the test clock, named documents, forecasts and the audit."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, select

from . import rows
from .tables import audit, clock, documents, forecasts

_CLOCK = select(clock.c.now)
_DOCUMENT = select(documents.c.content).where(documents.c.name == bindparam("name"))


class ForecastRow(NamedTuple):
    """The cloud that is forecast for one cell of the Earth, at each of some times."""

    cell: int
    fetched_at: datetime
    times_s: list[float]
    cloud_percent: list[float]
    wind_kmh: list[list[float]] | None = None
    """Pairs of a time and the wind then, or None if wind was not asked for."""


class AuditRow(NamedTuple):
    """One act in the audit trail."""

    seq: int
    actor: str
    action: str
    key_id: str | None
    subject: str | None
    detail: dict[str, Any]
    timestamp: datetime
    position: int
    """The row's place in the list, as `rows.page` adds it."""


def read_clock(db: Connection) -> datetime:
    now: datetime = db.execute(_CLOCK).scalar_one()
    return now


def advance_clock(db: Connection, to: datetime) -> None:
    """Set the test clock, unless that would move it back."""
    query = rows.upsert(db, clock).values(id=1, now=to)
    db.execute(
        query.on_conflict_do_update(index_elements=["id"], set_={"now": to}, where=clock.c.now < to)
    )


def read(db: Connection, name: str) -> dict[str, Any]:
    """Return the JSON document of that name, or an empty one."""
    return db.scalar(_DOCUMENT, {"name": name}) or {}


def read_many(db: Connection, names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """Return those of the named documents that exist, by name."""
    query = select(documents.c.name, documents.c.content)
    return {
        row.name: row.content
        for chunk in rows.chunks(names)
        for row in db.execute(query.where(documents.c.name.in_(chunk)))
    }


def lock(db: Connection, name: str) -> dict[str, Any]:
    """Return a document, locked until the transaction ends. A missing one is created empty."""
    db.execute(rows.upsert(db, documents).values(name=name, content={}).on_conflict_do_nothing())
    query = select(documents.c.content).where(documents.c.name == name)
    return db.scalar(query.with_for_update()) or {}


def write(db: Connection, name: str, content: dict[str, Any]) -> None:
    """Store a document, in place of any of that name."""
    query = rows.upsert(db, documents).values(name=name, content=content)
    changes = {"content": query.excluded.content}
    db.execute(query.on_conflict_do_update(index_elements=["name"], set_=changes))


def read_forecasts(db: Connection, cells: Iterable[int], since: datetime) -> dict[int, ForecastRow]:
    """Return the forecasts of these cells that were fetched since then, by cell."""
    query = rows.select_fields(ForecastRow, forecasts).where(forecasts.c.fetched_at >= since)
    return {
        row.cell: ForecastRow(*row)
        for chunk in rows.chunks(cells)
        for row in db.execute(query.where(forecasts.c.cell.in_(chunk)))
    }


def forecast_times(
    db: Connection, cells: Iterable[int], since: datetime, with_wind: bool = False
) -> dict[int, datetime]:
    """Return when each of these cells' forecasts was fetched, if that was since then."""
    query = select(forecasts.c.cell, forecasts.c.fetched_at).where(forecasts.c.fetched_at >= since)
    query = query.where(forecasts.c.wind_kmh.is_not(None)) if with_wind else query
    return {
        row.cell: row.fetched_at
        for chunk in rows.chunks(cells)
        for row in db.execute(query.where(forecasts.c.cell.in_(chunk)))
    }


def write_forecasts(db: Connection, fetched: Sequence[dict[str, Any]]) -> None:
    """Store forecasts, in order of cell so that two writers cannot deadlock."""
    query = rows.upsert(db, forecasts)
    changes = {name: query.excluded[name] for name in ForecastRow._fields[1:]}
    query = query.on_conflict_do_update(index_elements=["cell"], set_=changes)
    db.execute(query, sorted(fetched, key=lambda row: row["cell"]))


def add_audit(db: Connection, **columns: Any) -> None:
    rows.add(db, audit, [columns])


def audit_page(
    db: Connection, since: datetime | None, span: rows.Span
) -> tuple[list[AuditRow], int | None]:
    """Return a page of the audit trail, newest first, and where the next page starts."""
    query = rows.select_fields(AuditRow, audit)
    query = query.where(*([audit.c.timestamp >= since] if since else []))
    found, after = rows.page(db, query, audit.c.seq, span, newest_first=True)
    return [AuditRow(*row) for row in found], after
