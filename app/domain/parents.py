"""The status and progress of a parent, which is an area or a series, given those of its parts."""

from collections.abc import Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from .records import Request
from .requests import RequestBody
from .statuses import UNFINISHED, Kind, RequestStatus

_R = RequestStatus


class Tally(NamedTuple):
    """The totals of a parent's parts that have one status."""

    status: RequestStatus
    counted: int
    """The number of these parts that have a share of the parent."""
    share: float
    spent: Decimal
    value: float
    cost_moved: Decimal = Decimal(0)


def follow_parts(
    parent: Request,
    tallies: Sequence[Tally],
    own_spent: Decimal,
    now: datetime,
    own_moved: Decimal = Decimal(0),
) -> None:
    """Set a parent's status, progress, spending and value from the tallies of its parts.

    `own_spent` is what the request cost before an update made an area of it, and `own_moved`
    the `cost_moved` of that time.
    """

    def count(*statuses: RequestStatus) -> int:
        return sum(tally.counted for tally in tallies if tally.status in statuses)

    if parent.status is _R.COMPLETED and count(_R.COMPLETED) < (parent.progress or {})["completed"]:
        parent.status = _R.QUEUED  # A later report showed that a part's image was too cloudy.
    upcoming = _upcoming(parent) if parent.status in UNFINISHED else 0
    # What a pause holds back is still to come, and what a cancellation cut off was asked for.
    held = _held_back(parent, now, count(*RequestStatus))
    is_cut_off = parent.kind is Kind.SERIES and parent.status is _R.CANCELLED
    asked = (parent.progress or {}).get("total", 0) if is_cut_off else 0
    cut_off = max(asked - count(*RequestStatus), 0)
    parent.progress = {
        "total": count(*RequestStatus) + upcoming + held + cut_off,
        "completed": count(_R.COMPLETED),
        "missed": count(_R.EXPIRED),
        "cancelled": count(_R.CANCELLED) + cut_off,
        "open": count(*UNFINISHED),
        "upcoming": upcoming + held,
    }
    whole = sum(tally.share for tally in tallies) + upcoming + held + cut_off
    done = sum(tally.share for tally in tallies if tally.status is _R.COMPLETED)
    parent.completed_share = done / whole if whole else 0.0
    parent.spent = own_spent + sum(tally.spent for tally in tallies)
    parent.cost_moved = own_moved + sum(tally.cost_moved for tally in tallies)
    parent.value = sum(tally.value for tally in tallies) or None

    if parent.status in (_R.CANCELLED, _R.COMPLETED):
        return
    under_way = next((each for each in (_R.ACCEPTED, _R.SENT) if count(each)), None)
    over = parent.expires_at <= now and (not under_way or parent.status is _R.RESERVED)
    if _is_completed(parent, over):
        parent.status = _R.COMPLETED
    elif over or parent.status is _R.EXPIRED:
        parent.status = _R.EXPIRED
        parent.progress |= {"total": count(*RequestStatus), "upcoming": 0}
    elif parent.status is not _R.RESERVED:
        parent.status = under_way or _R.QUEUED


def _upcoming(parent: Request) -> int:
    if parent.next_at is None:
        return 0
    recurrence = RequestBody.model_validate(parent.body).recurrence()
    return recurrence.count - recurrence.first_starting_from(parent.next_at)


def _held_back(parent: Request, now: datetime, counted: int) -> int:
    """Return how many occurrences a paused series would have if it were resumed now."""
    is_paused = parent.kind is Kind.SERIES and parent.body["repeat"]["paused"]
    if not is_paused or parent.status not in UNFINISHED or parent.next_at is not None:
        return 0
    recurrence = RequestBody.model_validate(parent.body).recurrence()
    total = (parent.progress or {}).get("total", recurrence.count)
    # The present occurrence, or one that has not begun, may be completed and so counted already.
    not_counted = total - counted
    is_changed = total != recurrence.count
    ahead = recurrence.count - recurrence.first_starting_from(now) if is_changed else 0
    return max(min(recurrence.count - recurrence.first_unfinished(now), not_counted), ahead)


def _is_completed(parent: Request, over: bool) -> bool:
    progress, wanted = parent.progress or {}, parent.body.get("min_completed_share")
    if not progress["completed"]:
        return False
    enough = wanted is not None and (parent.completed_share or 0) >= wanted - 1e-9
    if parent.kind is Kind.AREA:
        return (enough and wanted != 1) or progress["completed"] == progress["total"]
    paused = parent.body["repeat"]["paused"]
    ended = over or not (progress["open"] or progress["upcoming"] or paused)
    # In a series of areas, the share is asked of each occurrence.
    return ended and (enough or wanted is None or parent.body["geometry"]["type"] != "Point")
