"""The audit trail of what operators did, written in the transaction of the act itself."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from ..domain.records import Caller, Role
from ..domain.values import Instant
from ..store import state
from .context import Service
from .paging import Page, Paging, page


class AuditEntry(BaseModel):
    timestamp: datetime
    actor: str = Field(description="The operator's account, or `skymuster` for the service itself.")
    key_id: str | None
    action: str
    subject: str | None
    detail: dict[str, Any]


class AuditQuery(Paging):
    since: Instant | None = None


def note(
    service: Service, caller: Caller | None, action: str, subject: str | None = None, **detail: Any
) -> None:
    """Record an operator's act, or the service's own if there is no caller.

    Other callers' acts are not recorded. Give it no secret and no URL.
    """
    if caller is None or caller.role is Role.OPERATOR:
        actor, key_id = (caller.account, caller.key_id) if caller else ("skymuster", None)
        with service.database.write() as db:
            entry = {"action": action, "subject": subject, "detail": detail}
            state.add_audit(db, actor=actor, key_id=key_id, timestamp=service.now(), **entry)


def entries(service: Service, query: AuditQuery) -> Page[AuditEntry]:
    """Return a page of the audit trail, newest first."""
    with service.database.read() as db:
        found, after = state.audit_page(db, query.since, query.span)
    return page([AuditEntry(**row._asdict()) for row in found], after)
