"""Planners' reports on assignments that the database does not have."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, select

from .. import rows
from ..tables import unmatched_reports

MOST_FOR_A_PLANNER = 10_000

_c = unmatched_reports.c


class Unmatched(NamedTuple):
    """One such report."""

    planner_id: str
    assignment_id: str
    digest: str
    """The same for a repeat of it."""
    report: dict[str, Any]
    received_at: datetime


def add(db: Connection, planner_id: str, reports: Sequence[Unmatched]) -> None:
    """Keep one planner's reports, once each, in place of its oldest if it has too many."""
    adding = rows.upsert(db, unmatched_reports).on_conflict_do_nothing()
    db.execute(adding, [each._asdict() for each in reports])
    own = _c.planner_id == planner_id
    edge = select(_c.seq).where(own).order_by(_c.seq.desc()).offset(MOST_FOR_A_PLANNER).limit(1)
    db.execute(delete(unmatched_reports).where(own, _c.seq <= edge.scalar_subquery()))


def page(db: Connection, span: rows.Span) -> tuple[list[Unmatched], int | None]:
    """Return a page of them, newest first, and where the next page starts."""
    query = rows.select_fields(Unmatched, unmatched_reports)
    found, after = rows.page(db, query, _c.seq, span, newest_first=True)
    return [Unmatched(*row[:-1]) for row in found], after
