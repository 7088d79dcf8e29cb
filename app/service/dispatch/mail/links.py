"""The link on which a provider with no account reads one order, and answers it.

Its token is a signature of the order's number under the planner's secret. So no token is stored,
a repeated mail has the same link, and a new secret ends all of a planner's links.
"""

import hmac
from dataclasses import dataclass
from datetime import datetime, timedelta

from ....domain.assignments import Assignment
from ....domain.errors import Conflict, Gone, NotFound
from ....domain.records import Caller, Role
from ....domain.reports import Report
from ....domain.statuses import ReportStatus
from ....store import assignments, keys, money
from ....store.database import Connection
from ...context import Service
from ...records.locked_requests import LockedRequests
from .. import reports
from .sheet import Sheet, time_in_words

PATH = "/orders"

_FOR_LATE_DELIVERIES = timedelta(days=14)


@dataclass(frozen=True)
class LinkedOrder:
    """The order that a link has opened."""

    assignment: Assignment
    sheet: Sheet

    @property
    def caller(self) -> Caller:
        """The link's holder, who stands for the order's planner."""
        return Caller(self.assignment.id, Role.PLANNER, None, self.assignment.planner_id)


def expires_at(assignment: Assignment) -> datetime:
    return assignment.report_by + _FOR_LATE_DELIVERIES


def _tokens(service: Service, db: Connection, assignment: Assignment) -> list[str]:
    """Return the token in force, and the one before it while two secrets overlap."""
    secrets = keys.signing_secrets(db, None, assignment.planner_id, service.real_now())
    signed = f"link to {assignment.id}".encode()
    return [hmac.new(each.encode(), signed, "sha256").hexdigest()[:32] for each in secrets]


def link_to(service: Service, db: Connection, assignment: Assignment) -> str:
    base = (service.config.public_url or "").rstrip("/")
    return f"{base}{PATH}/{assignment.id}/{_tokens(service, db, assignment)[0]}"


def sheet_of(db: Connection, assignment: Assignment) -> Sheet:
    return Sheet.of(assignment, money.read(db).currency)


def open_link(service: Service, order_id: str, token: str) -> LinkedOrder:
    """Return a link's order, and change nothing. A wrong token is answered like a wrong order."""
    unknown = NotFound("this link is not valid; check that all of it was copied from the e-mail")
    if not (order_id + token).isascii() or not (order_id + token).isprintable():
        raise unknown
    with service.database.read() as db:
        found = assignments.get(db, order_id)
        if not (found and any(hmac.compare_digest(token, t) for t in _tokens(service, db, found))):
            raise unknown
        if service.now() >= (end := expires_at(found)):
            raise Gone(f"this link expired on {time_in_words(end)}; reply to the e-mail instead")
        return LinkedOrder(found, sheet_of(db, found))


def answer(service: Service, opened: LinkedOrder, report: Report) -> None:
    """Take a provider's report. A page may be stale, so an order that is over is not accepted."""
    order = opened.assignment
    with service.database.write() as db:
        if report.status is ReportStatus.ACCEPTED:
            held = LockedRequests(service, db, [order.request_id]).assignments[order.id]
            if not held.is_open:
                raise Conflict("this order is no longer open, so it cannot be accepted")
        reports.report(service, opened.caller, order.id, report)
