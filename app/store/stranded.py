"""Finding the assignments that wait on a kind of adapter which their planner has given up."""

from collections.abc import Mapping
from datetime import datetime

from sqlalchemy import Connection, case, exists, select

from ..domain.adapters import ADAPTERS
from ..domain.records import MessageStatus
from ..domain.statuses import AssignmentStatus
from .tables import assignments, messages, watches

_a, _state = assignments.c, watches.c.state
_NEVER_POSTED = _a.message_id.is_(None) | exists().where(
    messages.c.id == _a.message_id,
    messages.c.status != MessageStatus.DELIVERED,
    messages.c.attempts == messages.c.refusals,
)
_NEVER_ORDERED = ~exists().where(
    watches.c.assignment_id == _a.id,
    _state["order_id"].as_string().is_not(None) | _state["doubted_until"].as_string().is_not(None),
)
_IS_A_PASS = (_a.status == AssignmentStatus.ACCEPTED) & _a.adapter_kind.in_(
    [kind for kind, model in ADAPTERS.items() if not model.is_tasked]
)
_KINDS_IN_USE = (
    select(_a.planner_id, _a.adapter_kind)
    .where((_a.status == AssignmentStatus.SENT) | _IS_A_PASS, _a.adapter_kind.is_not(None))
    .distinct()
)


def find(db: Connection, kinds: Mapping[str, str], now: datetime, limit: int) -> dict[str, str]:
    """Return such assignments' request ids, by their own. `kinds` has each planner's present kind.

    They are unanswered sends that were never delivered and still can be, and systematic passes.
    """
    # This is asked every few seconds, and nearly always no planner has changed.
    if all(kinds.get(planner_id) == kind for planner_id, kind in db.execute(_KINDS_IN_USE)):
        return {}
    unsent = (_a.status == AssignmentStatus.SENT) & (_a.cutoff > now)
    query = select(_a.id, _a.request_id).where(
        _a.adapter_kind != case(dict(kinds), value=_a.planner_id),
        _a.rides_on.is_(None),
        _IS_A_PASS | (unsent & _NEVER_POSTED & _NEVER_ORDERED),
    )
    return {row.id: row.request_id for row in db.execute(query.order_by(_a.id).limit(limit))}
