"""Requests and assignments as others see them, in answers and in webhooks alike."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from ..domain.assignments import Assignment
from ..domain.geometry import Point
from ..domain.records import Request
from ..domain.reports import Result
from ..domain.requests import Constraints, RequestBody
from ..domain.statuses import AssignmentStatus, RequestStatus
from ..domain.values import Amount, Period, optional


class RequestView(RequestBody):
    """A request as submitted, and how it stands."""

    model_config = ConfigDict(extra="ignore")

    id: str
    account: str
    status: RequestStatus
    spent: Amount = Field(description="Fees charged for it, less refunds.")
    value: float | None = Field(description="What its best completed assignment earned.")
    first_probability: float | None = Field(
        description="Its odds at submission, recorded by the first iteration after it."
    )
    resubmission_of: str | None
    created_at: datetime
    updated_at: datetime


_STANDING = RequestView.model_fields.keys() - RequestBody.model_fields.keys()


def request_view(request: Request) -> RequestView:
    return RequestView(**request.body, **{name: getattr(request, name) for name in _STANDING})


class SentAssignment(BaseModel):
    """What a planner is asked to do. It never says who asked."""

    id: str
    request_id: str
    geometry: Point
    window: Period
    respond_by: datetime = Field(description="When to have accepted or rejected it.")
    report_by: datetime = Field(description="When it times out unless completed or failed.")
    asset: str
    sensor: str
    duration_s: float
    priority: float
    constraints: Constraints
    instructions: str | None = optional()
    fee: Amount


class AssignmentView(SentAssignment):
    planner: str
    phase: Period
    status: AssignmentStatus
    reason: str | None
    collected_at: datetime | None
    cloud_percent: float | None
    results: list[Result]
    created_at: datetime
    updated_at: datetime


def terms_of(request: Request) -> dict[str, Any]:
    """All that a planner may know of a request."""
    shared = ("geometry", "duration_s", "priority", "constraints", "instructions")
    return {name: request.body[name] for name in shared}


def _members(model: type[BaseModel], assignment: Assignment) -> dict[str, Any]:
    stored = model.model_fields.keys() & assignment.__dataclass_fields__.keys()
    return {
        **{name: getattr(assignment, name) for name in stored},
        **assignment.terms,
        "window": Period(start=assignment.window_start, end=assignment.window_end),
        "phase": Period(start=assignment.phase_start, end=assignment.phase_end),
        "respond_by": assignment.phase_start,
    }


def sent_assignment(assignment: Assignment) -> SentAssignment:
    return SentAssignment(**_members(SentAssignment, assignment))


def assignment_view(assignment: Assignment, planner: str) -> AssignmentView:
    return AssignmentView(**_members(AssignmentView, assignment), planner=planner)


class PhaseAssignments(BaseModel):
    phase: Period
    assignments: list[SentAssignment]
