"""The statuses of requests and assignments, and the one table of legal changes."""

from enum import StrEnum

from .errors import Conflict


class RequestStatus(StrEnum):
    RESERVED = "reserved"
    QUEUED = "queued"
    SENT = "sent"
    ACCEPTED = "accepted"
    COMPLETED = "completed"
    EXPIRED = "expired"
    CANCELLED = "cancelled"


class Kind(StrEnum):
    """The kinds of request that are not planned themselves, but through their parts."""

    AREA = "area"
    SERIES = "series"


class AssignmentStatus(StrEnum):
    SENT = "sent"
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    COMPLETED = "completed"
    FAILED = "failed"
    WITHDRAWN = "withdrawn"
    TIMED_OUT = "timed_out"
    UNDELIVERABLE = "undeliverable"


class ApprovalStatus(StrEnum):
    PENDING = "pending"
    APPROVED = "approved"
    DECLINED = "declined"
    LAPSED = "lapsed"


class ReportStatus(StrEnum):
    ACCEPTED = "accepted"
    REJECTED = "rejected"
    COMPLETED = "completed"
    FAILED = "failed"


class PastOutcome(StrEnum):
    """What became of an order that was placed before the service ran."""

    DELIVERED = "delivered"
    REFUSED = "refused"
    FAILED = "failed"
    CLOUD = "cloud"
    ACCEPTED = "accepted"
    IGNORED = "ignored"


_R, _A = RequestStatus, AssignmentStatus

PLANNED = (_R.QUEUED, _R.SENT, _R.ACCEPTED)
"""The statuses of the requests that iterations work on."""
UNFINISHED = (_R.RESERVED, *PLANNED)
OPEN = (_A.SENT, _A.ACCEPTED)

# What a report of accepted, rejected, completed or failed makes of an assignment. Reports repeat
# and overtake each other, so a stale one changes nothing. None marks a contradiction.
_AFTER: dict[AssignmentStatus, tuple[AssignmentStatus | None, ...]] = {
    _A.SENT:          (_A.ACCEPTED,  _A.REJECTED, _A.COMPLETED, _A.FAILED),
    _A.UNDELIVERABLE: (_A.ACCEPTED,  _A.REJECTED, _A.COMPLETED, _A.FAILED),
    _A.ACCEPTED:      (_A.ACCEPTED,  _A.REJECTED, _A.COMPLETED, _A.FAILED),
    _A.WITHDRAWN:     (_A.WITHDRAWN, _A.REJECTED, _A.COMPLETED, _A.FAILED),
    _A.TIMED_OUT:     (_A.TIMED_OUT, _A.REJECTED, _A.COMPLETED, _A.FAILED),
    _A.REJECTED:      (_A.REJECTED,  _A.REJECTED, None,         _A.REJECTED),
    _A.COMPLETED:     (_A.COMPLETED, None,        _A.COMPLETED, None),
    _A.FAILED:        (_A.FAILED,    _A.FAILED,   None,         _A.FAILED),
}  # fmt: skip


def after_report(
    current: AssignmentStatus, reported: ReportStatus, was_accepted: bool
) -> AssignmentStatus:
    """Return an assignment's status after a report. Raises `Conflict` on a contradiction."""
    status = _AFTER[current][list(ReportStatus).index(reported)]
    if status is None:
        raise Conflict(
            f"the assignment is already {current}, so it cannot be {reported}", "#/status"
        )
    # To turn down what one has accepted is to fail it.
    return _A.FAILED if status is _A.REJECTED and was_accepted else status
