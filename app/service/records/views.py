"""Requests and assignments as others see them, in answers and in webhooks alike."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import Any

from pydantic import BaseModel, ConfigDict, Field

from ...domain.assignments import Assignment
from ...domain.geo.rfc7946 import Outgoing
from ...domain.records import Caller, Planner, Request, Role
from ...domain.reports import Result
from ...domain.requests import Constraints, RequestBody
from ...domain.statuses import AssignmentStatus, Kind, RequestStatus
from ...domain.values import Amount, Period, optional


class Progress(BaseModel):
    """Counts of an area's parts, or of the occurrences of a series."""

    total: int
    completed: int
    missed: int
    cancelled: int
    open: int
    upcoming: int = Field(description="Not yet created.")


class RequestView(RequestBody):
    """A request as submitted, and how it stands."""

    model_config = ConfigDict(extra="ignore")

    id: str
    account: str
    status: RequestStatus
    spent: Amount = Field(description="Fees charged or held for it, less refunds.")
    apportioned_cost: Amount = Field(
        Decimal(0), description="The same, with the cost of each shared scene divided by ground."
    )
    value: float | None = Field(description="What its best completed assignment earned.")
    first_probability: float | None = Field(
        description="Its odds at submission, recorded by the first iteration after it."
    )
    resubmission_of: str | None
    kind: Kind | None = Field(None, description="Set if it is planned through its parts.")
    parent_id: str | None = None
    weight: float | None = Field(None, description="What a part's value is multiplied by.")
    completed_share: float | None = Field(
        None, description="Of an area's ground, or of all the occurrences of a series."
    )
    progress: Progress | None = None
    next_at: datetime | None = Field(
        None, description="The start of the next occurrence that is still to be created."
    )
    warnings: list[str] = Field([], description="About the call that gave this answer.")
    created_at: datetime
    updated_at: datetime


_STANDING = RequestView.model_fields.keys() - RequestBody.model_fields.keys() - {"warnings"}


def request_view(request: Request, warnings: Sequence[str] = ()) -> RequestView:
    standing = {name: getattr(request, name) for name in _STANDING}
    if request.kind is None and request.body["geometry"]["type"] != "Point":
        standing["completed_share"] = float(request.status is RequestStatus.COMPLETED)
    return RequestView(**request.body, **standing, warnings=list(warnings))


def shown_to(caller: Caller, request: Request) -> Request:
    """Return a request without what the caller may not read of it."""
    if (url := request.body.get("callback_url")) == (shown := caller.shown(url)):
        return request
    return replace(request, body=request.body | {"callback_url": shown})


class SentAssignment(BaseModel):
    """What a planner is asked to do. It never says who asked."""

    id: str
    request_id: str
    geometry: Outgoing
    window: Period
    planned_at: datetime | None = optional(
        "When `asset` is to begin collecting, if the planner has `schedule`."
    )
    respond_by: datetime = Field(description="When to have accepted or rejected it.")
    report_by: datetime = Field(description="When it times out unless completed or failed.")
    asset: str
    sensor: str
    duration_s: float
    priority: float
    constraints: Constraints
    instructions: str | None = optional()
    fee: Amount = Field(description="Its price.")
    mode: str | None = Field(None, description="The sensor's mode, if it has one.")
    tier: str | None = Field(None, description="The tier that is ordered, if its tariff has any.")
    area_km2: float | None = Field(None, description="Of the geometry that is ordered.")


class AssignmentView(SentAssignment):
    spent: Amount = Field(Decimal(0), description="What it has cost so far, with what is held.")
    held: Amount = Field(Decimal(0), description="What is set aside until it is to be paid for.")
    apportioned_cost: Amount | None = Field(
        None, description="Its share by ground of what its scene has cost. Planners get null."
    )
    planner: str
    phase: Period
    status: AssignmentStatus
    reason: str | None
    collected_at: datetime | None
    cloud_percent: float | None
    results: list[Result]
    rides_on: str | None = Field(
        None, description="The assignment whose scene serves it, unless that is another account's."
    )
    clouded: bool = Field(False, description="Whether cloud spoiled it.")
    from_archive: bool = Field(False, description="True for a search of scenes that existed.")
    meets_request: bool = Field(True, description="False if it cannot complete its request.")
    shortfall: str | None = Field(None, description="Why its image does not meet the request.")
    order_id: str | None = Field(None, description="The planner's own number for it.")
    charged: Amount | None = Field(None, description="What the planner says that it invoices.")
    withdrawable: bool = Field(True, description="False if a cancelled request leaves it standing.")
    created_at: datetime
    updated_at: datetime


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


def assignment_view(assignment: Assignment, planner: Planner, caller: Caller) -> AssignmentView:
    members = _members(AssignmentView, assignment)
    if not caller.sees_all and (assignment.scene or {}).get("foreign"):
        members["rides_on"] = None
    if assignment.status is AssignmentStatus.COMPLETED:
        members["shortfall"] = assignment.shortfall
    withdrawable = planner.body.withdrawable or assignment.rides_on is not None
    members |= {"spent": assignment.spent, "held": assignment.held}
    if caller.role is not Role.PLANNER:
        members["apportioned_cost"] = assignment.apportioned_cost
    return AssignmentView(**members, planner=planner.name, withdrawable=withdrawable)


class PhaseAssignments(BaseModel):
    phase: Period
    assignments: list[SentAssignment]


def status_entry(
    request: Request, event: str, now: datetime, detail: str | None = None
) -> dict[str, Any]:
    """Return a row for a request's status history."""
    entry = {"request_id": request.id, "status": request.status, "timestamp": now}
    return entry | {"event": event, "detail": detail}


def history_line(assignment: Assignment, planner: str) -> str:
    """Say in a few words how an assignment stands, for its request's history."""
    reason = f" ({assignment.reason[:200]})" if assignment.reason else ""
    spoiled = (
        ", but over the cloud limit" if assignment.clouded and not assignment.meets_request else ""
    )
    spoiled += f", but {assignment.mismatch}" if assignment.mismatch else ""
    shared = ", in a shared scene" if assignment.rides_on else ""
    planner += "'s archive" if assignment.from_archive else ""
    return f"{planner}: {assignment.status.replace('_', ' ')}{shared}{reason}{spoiled}"
