"""The lines of a request's status history."""

from datetime import datetime
from typing import Any

from ..domain.assignments import Assignment
from ..domain.records import Request


def status_entry(
    request: Request, event: str, now: datetime, detail: str | None = None
) -> dict[str, Any]:
    entry = {"request_id": request.id, "status": request.status, "timestamp": now}
    return entry | {"event": event, "detail": detail}


def told(assignment: Assignment, planner: str) -> str:
    reason = f" ({assignment.reason[:200]})" if assignment.reason else ""
    spoiled = ", but over the cloud limit" if assignment.clouded and not assignment.counts else ""
    shared = ", in a shared scene" if assignment.rides_on else ""
    return f"{planner}: {assignment.status.replace('_', ' ')}{shared}{reason}{spoiled}"
