"""Keeping reports that match no assignment. After a restore, they tell of lost orders."""

from collections.abc import Sequence
from datetime import datetime
from hashlib import sha256
from typing import Any

from pydantic import BaseModel

from ...domain.records import Caller
from ...domain.reports import Report
from ...domain.values import printable
from ...store import assignments
from ...store.upkeep import unmatched_reports
from ..context import Service
from ..paging import Page, Paging, page

_MOST_BYTES = 20_000
"""Of a longer report, only the status and the reason are kept."""


class UnmatchedReport(BaseModel):
    planner: str
    assignment_id: str
    received_at: datetime
    report: dict[str, Any]


def keep(service: Service, caller: Caller, reports: Sequence[tuple[str, Report]]) -> None:
    """Keep those of a planner's reports that are on none of its assignments."""
    if caller.planner_id is None:
        return
    with service.database.read() as db:
        own = assignments.requests_of(db, {key for key, _ in reports}, caller.planner_id)
    if not (strays := [(printable(key, 100), report) for key, report in reports if key not in own]):
        return
    now, kept = service.now(), []
    for key, report in strays:
        text = report.model_dump_json()
        shown = None if len(text) <= _MOST_BYTES else {"status", "reason"}
        document = report.model_dump(
            mode="json", include=shown, exclude={"assignment_id"}, exclude_defaults=True
        )
        digest = sha256(repr((caller.planner_id, key, document)).encode()).hexdigest()
        kept.append(unmatched_reports.Unmatched(caller.planner_id, key, digest, document, now))
    with service.database.write() as db:
        unmatched_reports.add(db, caller.planner_id, kept)


def listing(service: Service, paging: Paging) -> Page[UnmatchedReport]:
    with service.database.read() as db:
        found, after = unmatched_reports.page(db, paging.span)
    names = service.planner_names()
    views = [UnmatchedReport(planner=names[each.planner_id], **each._asdict()) for each in found]
    return page(views, after)
