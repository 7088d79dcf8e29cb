"""Giving a request a new body, and bringing its assignments and its parts into line."""

from collections.abc import Sequence
from functools import cache

from ...domain import splitting
from ...domain.assignments import Assignment
from ...domain.geo import tiles
from ...domain.records import Request
from ...domain.requests import Constraints, RequestBody
from ...domain.statuses import Kind, RequestStatus
from ...domain.values import instant, parse
from ...store import families, requests
from ...store.database import Connection
from .. import call_size
from ..context import Service
from ..records.locked_requests import LockedRequests
from . import parts
from .archive import start_searches

_ASKED_OF_ARCHIVES = (
    *("archive", "geometry", "window", "sensors", "target_type", "duration_s", "constraints"),
    *("allow_planners", "exclude_planners", "reserve_until", "tile_km"),
)
"""The fields after whose change the archives are searched again."""


class Rewriting:
    """Rewrites requests among some locked ones, which the caller then saves."""

    def __init__(self, service: Service, db: Connection, locked: LockedRequests) -> None:
        self._service, self._db, self._locked = service, db, locked
        self._names = cache(service.planner_names)
        self._rewritten: list[requests.Rewritten] = []
        self._asked_anew: list[splitting.New] = []
        self._opened = self._kept = 0

    @property
    def added(self) -> int:
        """What the changes take of the account's quota, beyond what the requests had."""
        return max(self._opened, 0) + max(self._kept, 0)

    def rewrite(self, request: Request, old: RequestBody, new: RequestBody, event: str) -> None:
        """Give a request its new body, supersede what cannot serve it, and update its parts."""
        self._rewrite(request, old, new, event)
        rewritten, self._rewritten = self._rewritten, []
        requests.save_bodies(self._db, rewritten, self._locked.now)
        asked_anew, self._asked_anew = self._asked_anew, []
        start_searches(self._service, self._locked, asked_anew)

    def _rewrite(self, request: Request, old: RequestBody, new: RequestBody, event: str) -> None:
        reshaped = (new.geometry, new.tile_km) != (old.geometry, old.tile_km)
        pieces = self._cut(new) if reshaped and new.repeat is None else []
        own = self._locked.of_request[request.id]
        asks_anew = any(getattr(old, name) != getattr(new, name) for name in _ASKED_OF_ARCHIVES)
        for each in own:
            outdated, planner = each.from_archive and asks_anew, self._names()[each.planner_id]
            if outdated or pieces or not _still_serves(each, planner, old, new):
                each.supersede()
        if old.reserve_until and not new.reserve_until:
            request.status = RequestStatus.QUEUED
        request.rewrite(new)
        for each in own:
            each.check_again(request.wanted, self._locked.now)
        self._rewritten.append(requests.Rewritten(request, new, reshaped, new.tags != old.tags))
        self._locked.note(request, event)
        if request.kind is Kind.SERIES:
            self._series(request, old, new, event)
        elif pieces or (reshaped and request.kind is Kind.AREA):
            self._recut(request, new, pieces or [tiles.Tile(new.geometry, 1.0)])
        elif request.kind is Kind.AREA:
            self._hand_down(request, old, new, self._locked.open_parts([request]), event)
        elif asks_anew:
            self._asked_anew.append((request, new))

    def _cut(self, body: RequestBody) -> list[tiles.Tile]:
        call_size.declare(max(self._opened, 0) + splitting.count_tiles(body))
        return splitting.cut(body)

    def _hand_down(
        self, parent: Request, old: RequestBody, new: RequestBody, own: list[Request], event: str
    ) -> None:
        """Change in each part what changed in the parent. What was set on a part alone stays."""
        before, after = (splitting.handed_down(parent, body, "") for body in (old, new))
        changes = {name: value for name, value in after if value != getattr(before, name)}
        if parent.kind is Kind.SERIES:
            changes.pop("window", None)
        for part in own if changes else ():
            was = parse(RequestBody, part.body)
            if "name" in changes:
                label = (was.name or f"({part.occurrence})").rpartition("(")[2].removesuffix(")")
                changes["name"] = splitting.handed_down(parent, new, label).name
            self._rewrite(part, was, was.model_copy(update=changes), event)

    def _recut(self, area: Request, body: RequestBody, pieces: Sequence[tiles.Tile]) -> None:
        """Replace an area's parts. The old ones keep their results and cost, but count no more."""
        old = [row.id for row in families.shares(self._db, area.id)]
        self._locked.extend(old)
        self._drop(self._locked.open_parts([area]))
        for key in old:
            self._locked.requests[key].share = 0.0
        area.kind, before = Kind.AREA, families.count_parts(self._db, area.id)
        new = splitting.area_parts(area, body, pieces, self._locked.now, before)
        parts.store(self._db, new)
        self._asked_anew += new
        self._opened += len(new)

    def _drop(self, dropped: Sequence[Request]) -> None:
        self._opened -= len(dropped) + len(self._locked.open_parts(p for p in dropped if p.kind))
        for part in dropped:
            part.status, part.share = RequestStatus.CANCELLED, 0.0

    def _series(self, parent: Request, old: RequestBody, new: RequestBody, event: str) -> None:
        ahead = parts.horizon(self._service)
        splitting.check_size(new, ahead, self._locked.now)
        most_open = splitting.most_open(new, ahead)
        call_size.declare(most_open)
        self._kept += most_open - (parent.most_open or splitting.most_open(old, ahead))
        parent.most_open = most_open
        recurrence, now, kept = new.recurrence(), self._locked.now, []
        paused = bool(new.repeat and new.repeat.paused)
        for occurrence in self._locked.open_parts([parent]):
            window = parse(RequestBody, occurrence.body).window
            number = recurrence.first_starting_from(window.start or now)
            moved = recurrence != old.recurrence() and (window.start, window.end) != (
                recurrence.start_if_any(number),
                recurrence.end(number),
            )
            if window.end <= now:
                continue
            if moved:
                self._drop([occurrence])
            else:
                kept.append(occurrence)
        self._hand_down(parent, old, new, kept, event)
        if paused != bool(old.repeat and old.repeat.paused):
            self._hold(kept, paused)
        ends_s = [
            end_s
            for key, share, end_s in families.ends(self._db, parent.id)
            if (self._locked.requests[key].share if key in self._locked.requests else share)
        ]
        first = new.first_wanted(now)
        if ends_s:
            # Stored times are rounded, and the next occurrence may start as the last one ends.
            first = max(first, recurrence.first_starting_from(instant(max(ends_s) - 0.002)))
        parent.next_at = recurrence.start_if_any(first)
        self._opened += parts.extend(self._service, self._db, self._locked, parent)

    def _hold(self, held: list[Request], paused: bool) -> None:
        """Hold or release occurrences. A held one is not planned, and is no miss if it expires."""
        for occurrence in held:
            occurrence.share = float(not paused)
        for request in (*held, *self._locked.open_parts(held)):
            request.status = RequestStatus.RESERVED if paused else RequestStatus.QUEUED


def _still_serves(assignment: Assignment, planner: str, old: RequestBody, new: RequestBody) -> bool:
    sensors = {sensor.casefold() for sensor in new.sensors}
    return (
        new.geometry == old.geometry
        and new.welcomes(planner)
        and (new.target_type or "").casefold() == (old.target_type or "").casefold()
        and (not sensors or assignment.sensor.casefold() in sensors)
        and new.duration_s <= assignment.terms["duration_s"]
        and parse(Constraints, assignment.terms["constraints"]).within(new.constraints)
        and (new.window.start or assignment.window_start) <= assignment.window_start
        and assignment.window_end <= new.window.end
    )
