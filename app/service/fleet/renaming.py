"""Keeping the requests that allow or exclude a planner pointed at it when its name changes."""

from collections.abc import Iterable

from ...domain.errors import Conflict
from ...domain.requests import MOST_PLANNERS_NAMED, RequestBody
from ...store import planners, requests
from ...store.database import Connection
from ...store.upkeep import import_batches
from ..context import Service
from ..records.locked_requests import LockedRequests

_LISTS = ("allow_planners", "exclude_planners")


def rename_in_requests(service: Service, db: Connection, old: str, new: str) -> None:
    """Rewrite every request that names the planner, finished ones too, which may be resubmitted.

    The caller holds the planner's lock, and has stored its new name.
    """
    if import_batches.first_id(db):
        raise Conflict("a large import is being stored; rename it in a minute", "#/name")
    # Requests match names whatever their case, so the old one may still be another planner's.
    still_used = old.casefold() in map(str.casefold, service.planner_names().values())
    done: set[str] = set()
    # A series may gain occurrences until it is locked, so the search is repeated.
    while ids := set(requests.naming_planner(db, old)) - done:
        locked = LockedRequests(service, db, ids)
        for request in (changed := [locked.requests[key] for key in ids]):
            lists = {name: _renamed(request.body[name], old, new, still_used) for name in _LISTS}
            if max(map(len, lists.values())) > MOST_PLANNERS_NAMED:
                detail = f"{request.id} names it, and another planner that differs only in case"
                raise Conflict(f"{detail}, and has no room for one more name", "#/name")
            request.body, request.updated_at = request.body | lists, locked.now
        requests.save_planner_lists(db, changed)
        done |= ids


def _renamed(names: list[str], old: str, new: str, keep_old: bool) -> list[str]:
    is_own = [name.casefold() == old.casefold() for name in names]
    if keep_old and old.casefold() != new.casefold():
        return [*names, new] if any(is_own) else names
    return [new if own else name for name, own in zip(names, is_own, strict=True)]


def hold_names(service: Service, db: Connection, bodies: Iterable[RequestBody]) -> None:
    """Keep the planners that these requests name from being renamed until they are stored.

    Raises `Conflict` if one was renamed after the requests were admitted.
    """
    named = {name for body in bodies for name in (*body.allow_planners, *body.exclude_planners)}
    if named:
        known = {name.casefold() for name in planners.hold_names(db)}
        if gone := sorted(name for name in named if name.casefold() not in known):
            raise Conflict(f"the planner {gone[0]} has just been renamed; use its new name")
