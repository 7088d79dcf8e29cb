"""Taking planners' reports."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, Field

from ...domain import limits
from ...domain.assignments import Assignment
from ...domain.errors import Fault, Invalid, NotFound, Refusal
from ...domain.records import Caller
from ...domain.reports import BulkReport, Report
from ...domain.statuses import AssignmentStatus
from ...domain.values import parse, printable
from ...store import assignments, outbox
from ...store.database import after_commit
from .. import audit
from ..context import Service
from ..records.locked_requests import LockedRequests
from ..records.views import AssignmentView, assignment_view
from . import unmatched_reports


class Outcome(BaseModel):
    assignment_id: str | None
    code: int = Field(description="The HTTP status that this report would have had on its own.")
    status: AssignmentStatus | None = Field(None, description="The assignment's, afterwards.")
    errors: list[Fault] = []


class Outcomes(BaseModel):
    items: list[Outcome] = Field(description="One for each report, in order.")


def report(service: Service, caller: Caller, assignment_id: str, body: Report) -> AssignmentView:
    """Apply one report, and return the assignment as it then stands."""
    [outcome] = _take(service, caller, [(assignment_id, body)])
    if isinstance(outcome, Refusal):
        raise outcome
    return assignment_view(outcome, service.planners()[outcome.planner_id], caller)


def report_many(service: Service, caller: Caller, documents: Sequence[Any]) -> Outcomes:
    """Apply many reports, and return an outcome for each. A bad report spoils only itself."""
    if len(documents) > limits.BULK_ITEMS:
        raise Invalid(f"is over the limit of {limits.BULK_ITEMS:,} reports")
    outcomes: dict[int, Assignment | Refusal] = {}
    valid: dict[int, tuple[str, Report]] = {}
    for index, document in enumerate(documents):
        try:
            body = parse(BulkReport, document)
            valid[index] = (body.assignment_id, body)
        except Invalid as refusal:
            outcomes[index] = refusal
    outcomes.update(zip(valid, _take(service, caller, list(valid.values())), strict=True))
    strays = [valid[n] for n in valid if isinstance(outcomes[n], NotFound)]
    unmatched_reports.keep(service, caller, strays)
    return Outcomes(items=[_outcome(each, outcomes[n]) for n, each in enumerate(documents)])


def _outcome(document: Any, outcome: Assignment | Refusal) -> Outcome:
    if isinstance(outcome, Assignment):
        return Outcome(assignment_id=outcome.id, code=200, status=outcome.status)
    named = document.get("assignment_id") if isinstance(document, dict) else None
    named = printable(named) if isinstance(named, str) else None
    return Outcome(assignment_id=named, code=outcome.code, errors=list(outcome.faults))


def _take(
    service: Service, caller: Caller, reports: Sequence[tuple[str, Report]]
) -> list[Assignment | Refusal]:
    outcomes: list[Assignment | Refusal] = []
    with service.database.write() as db:
        own = assignments.requests_of(db, {key for key, _ in reports}, caller.planner_id)
        known = [(key, body) for key, body in reports if key in own]
        locked = LockedRequests(service, db, own.values(), known)
        for key, body in reports:
            try:
                if key not in own:
                    raise NotFound("there is no such assignment")
                locked.assignments[key].take(body, locked.now, locked.requests[own[key]].wanted)
                outcomes.append(locked.assignments[key])
                audit.note(service, caller, "assignment.report", key, status=body.status)
            except Refusal as refusal:
                outcomes.append(refusal)
        locked.save()
        # A planner's reports stand for an answer that was lost, and withdrawals wait for that.
        message_ids = {sent_in for key in own if (sent_in := locked.assignments[key].message_id)}
        if caller.planner_id and outbox.close_reported(db, message_ids, locked.now):
            after_commit(db, service.outbox_changed.set)
    return outcomes
