"""Making the records of a new request: itself, an area's parts and a series' occurrences."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Any

from . import limits
from .errors import Invalid
from .geo import tiles
from .geo.geometry import Point
from .parents import Tally, follow_parts
from .records import Request, expiry
from .requests import RequestBody, Window
from .statuses import Kind, RequestStatus
from .values import new_id

New = tuple[Request, RequestBody]
_PARTS_AT_ONCE = 5 * limits.PARTS


def cut(body: RequestBody) -> list[tiles.Tile]:
    """Return an area's tiles, or none for a point or an area that stays whole."""
    if isinstance(body.geometry, Point) or body.tile_km is None:
        return []
    found = tiles.cut(body.geometry, body.tile_km)
    return found if len(found) > 1 else []


def family(
    account: str, body: RequestBody, now: datetime, horizon: timedelta, **standing: Any
) -> list[New]:
    """Return a new request's record, followed by those of all the parts that it has so far.

    The body's `tile_km` must be settled. `standing` gives further fields of the record.
    """
    request = _record(account, body, now, **standing)
    if body.repeat is not None:
        request.kind, recurrence = Kind.SERIES, body.recurrence()
        request.next_at = recurrence.start_if_any(body.first_wanted(now))
        check_size(body, horizon, now)
        parts = occurrences(request, body, now, horizon, 0)
    elif pieces := cut(body):
        request.kind = Kind.AREA
        parts = area_parts(request, body, pieces, now, 0)
    else:
        return [(request, body)]
    _count_in(request, parts, now)
    return [(request, body), *parts]


def check_size(series: RequestBody, horizon: timedelta, now: datetime | None = None) -> None:
    """Raise `Invalid` if a series' occurrences within one horizon would have too many parts.

    With `archive`, all those before `now` are open at once too.
    """
    if series.repeat and series.repeat.same_geometry and cut(series):
        detail = "would cut the area into parts, but with same_geometry it must be one scene"
        raise Invalid(detail, "#/tile_km")
    recurrence = series.recurrence()
    since = max(recurrence.first_start, now) if series.archive and now else recurrence.first_start
    at_once = max(1, recurrence.first_starting_from(since + horizon))
    if (count := at_once * max(len(cut(series)), series.archive)) > _PARTS_AT_ONCE:
        raise Invalid(
            f"would keep {count:,} parts open at once, and the limit is {_PARTS_AT_ONCE:,}; "
            "repeat it less often, or give a larger tile_km",
            "#/repeat/every",
        )


def area_parts(
    area: Request, body: RequestBody, pieces: Sequence[tiles.Tile], now: datetime, before: int
) -> list[New]:
    """Return a new part for each of an area's tiles. `before` is how many parts it has had."""
    weight, parts = tiles.weight_of_each(len(pieces)), []
    for number, piece in enumerate(pieces, 1):
        own = handed_down(area, body, f"{number}/{len(pieces)}", geometry=piece.geometry)
        standing = {"occurrence": before + number, "share": piece.share, "weight": weight}
        parts.append((_record(area.account, own, now, parent_id=area.id, **standing), own))
    return parts


def occurrences(
    series: Request, body: RequestBody, now: datetime, horizon: timedelta, before: int
) -> list[New]:
    """Return the new occurrences that have come within the horizon, with their parts.

    The series' `next_at` moves past them. `before` is how many occurrences it has had.
    """
    if series.next_at is None or series.status is RequestStatus.RESERVED:
        return []
    if body.repeat is None or body.repeat.paused:
        series.next_at = None
        return []
    recurrence, made = body.recurrence(), []
    first = recurrence.first_starting_from(series.next_at)
    stop = max(first, recurrence.first_starting_from(now + horizon + timedelta(microseconds=1)))
    pieces = cut(body) if first < stop else []
    for count, number in enumerate(range(first, stop), before + 1):
        window = Window(start=recurrence.start(number), end=recurrence.end(number))
        own = handed_down(series, body, f"{window.start:%Y-%m-%d %H:%M}", window=window)
        occurrence = _record(series.account, own, now, parent_id=series.id, occurrence=count)
        occurrence.share = 1.0
        made.append((occurrence, own))
        # One that passed while the service was down is only a miss, and needs no parts.
        if pieces and (window.end > now or body.archive):
            occurrence.kind = Kind.AREA
            parts = area_parts(occurrence, own, pieces, now, 0)
            _count_in(occurrence, parts, now)
            made += parts
    series.next_at = recurrence.start_if_any(stop)
    return made


def handed_down(parent: Request, body: RequestBody, label: str, **own: Any) -> RequestBody:
    """Return a part's body, which is its parent's less what belongs to the whole."""
    name = body.name and f"{body.name[: limits.NAME_CHARACTERS - 30]} ({label})"
    changes = {"name": name, "reference": None, "max_spend": None, "repeat": None}
    if body.repeat and body.repeat.same_geometry:
        changes["sharing"] = "none"
    if parent.kind is Kind.AREA:
        changes["callback_url"] = None
    if parent.kind is Kind.AREA or isinstance(body.geometry, Point):
        changes["min_completed_share"] = None
    return body.model_copy(update=changes | own)


def _record(account: str, body: RequestBody, now: datetime, **standing: Any) -> Request:
    return Request(
        id=new_id("req"),
        account=account,
        status=RequestStatus.RESERVED if body.reserve_until else RequestStatus.QUEUED,
        body=body.model_dump(mode="json"),
        expires_at=expiry(body),
        created_at=now,
        updated_at=now,
        **standing,
    )


def _count_in(parent: Request, parts: Sequence[New], now: datetime) -> None:
    shares = [part.share or 0 for part, _ in parts if part.parent_id == parent.id]
    tally = Tally(parent.status, len(shares), sum(shares), Decimal(0), 0.0)
    if parent.body["archive"]:
        now = min(now, parent.expires_at - now.resolution)  # Its parts have yet to be searched for.
    follow_parts(parent, [tally], Decimal(0), now)
