"""Confirming a systematic planner's passes in its STAC API."""

import asyncio
import logging
from datetime import datetime, timedelta

from ...adapters.linked import CallFailed
from ...adapters.stac import find_scene
from ...domain.adapters import SystematicAdapter
from ...domain.reports import Report
from ...domain.statuses import AssignmentStatus, ReportStatus
from ...domain.values import instant
from ...store import requests
from .watch import ClaimedWatch, api_at

log = logging.getLogger(__name__)

_AROUND_PASS = timedelta(minutes=30)
"""How far around a pass to search. Some catalogues date a scene by the start of its whole strip,
and the next orbit is further off than this.
"""
_LONGEST_GAP = timedelta(hours=1)
_AWAITED = (AssignmentStatus.SENT, AssignmentStatus.ACCEPTED, AssignmentStatus.TIMED_OUT)
_NO_SCENE = Report(status=ReportStatus.FAILED, reason="no scene of the pass is in the catalogue")


def confirm(claim: ClaimedWatch, adapter: SystematicAdapter) -> None:
    """Search once for the scene of a pass. Only a catalogue that answers can fail an assignment."""
    if adapter.url is None or claim.assignment.status not in _AWAITED:
        with claim.writing():
            waits = claim.assignment.is_open and claim.began_at < claim.assignment.report_by
            claim.again(claim.began_at + _LONGEST_GAP if waits else None, teaches=False)
        return
    api, place = api_at(claim.service, adapter.url, adapter), claim.assignment.terms["geometry"]
    try:
        report, failure = asyncio.run(find_scene(api, adapter, place, *_span(claim))), None
    except CallFailed as error:
        report, failure = None, error
        if str(error) != claim.watch.state.get("error"):
            fields = {"assignment_id": claim.assignment.id, "planner_id": claim.planner.id}
            log.warning("a catalogue could not be searched: %s", error, extra={"fields": fields})
    with claim.writing() as locked:
        assignment, now = claim.assignment, locked.now
        claim.watch.state = {"error": str(failure)} if failure else {}
        if report is None and failure is None and assignment.report_by <= claim.began_at:
            report = _NO_SCENE
        if report is None:
            gap = max(claim.poll_gap, min((now - assignment.window_end) / 4, _LONGEST_GAP))
            if failure:
                gap = max(gap, failure.reply.retry_after(claim.service.real_now()))
            claim.again(claim.next_poll_at(now + gap), teaches=False)
            return
        if assignment.status in _AWAITED or assignment.status is AssignmentStatus.WITHDRAWN:
            assignment.take(report, now)
        claim.again(None)


def _span(claim: ClaimedWatch) -> tuple[datetime, datetime]:
    """Return the time to search: around the pass, but not outside the request's window."""
    assignment = claim.assignment
    with claim.service.database.read() as db:
        wanted = requests.backlog_of(db, [assignment.request_id])
    start, end = instant(wanted.start_s[0]), instant(wanted.end_s[0])
    return (
        min(max(assignment.window_start - _AROUND_PASS, start), assignment.window_start),
        max(min(assignment.window_end + _AROUND_PASS, end), assignment.window_end),
    )
