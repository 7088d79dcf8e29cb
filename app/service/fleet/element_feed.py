"""Satellites' orbital elements: those given with a planner, and those from a feed.

The feed's are asked for by catalogue number, within its rules, and cached in the database.
`freshest_orbits` puts the two together.
"""

import json
import logging
import threading
import time
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

from pydantic import BaseModel

from ...adapters import celestrak
from ...domain.elements import Elements
from ...domain.errors import Fault, Invalid
from ...domain.planners import PlannerBody, Satellite
from ...domain.records import Planner
from ...domain.values import digest, time_text
from ...formats.orbits.elements import parse_elements
from ...store import state
from ...store.database import Connection
from ..context import Service

log = logging.getLogger(__name__)

REFRESH = timedelta(hours=2)
"""The least time between two calls for one satellite. CelesTrak's data changes this often."""
PATIENCE_S = 5
"""The time-out of one call, and the time after which a refresh begins no more calls."""
_SHORT_REST = timedelta(minutes=10)
_FEED = "element_feed"
_NO_FEED = "no feed of elements is set (SKYMUSTER_ELEMENTS_URL)"
_one_at_a_time = threading.Lock()


class _Hold(BaseModel):
    """A hold on calls to the whole feed, or on those for one satellite, until some time."""

    feed: str | None = None
    """The digest of the feed's URL, so that a corrected URL is tried at once."""
    until: datetime | None = None
    error: str | None = None

    def holds(self, feed: str | None, now: datetime) -> bool:
        return self.feed == feed and self.until is not None and now < self.until


class Cached(_Hold):
    """What is stored about one catalogue number."""

    elements: Elements | None = None
    """The last good set of elements."""
    fetched_at: datetime | None = None


@dataclass(frozen=True)
class Orbits:
    """What is known of the orbits of one planner's satellites, each by the satellite's name."""

    elements: dict[str, Elements]
    """The freshest elements of each satellite that has any."""
    fed: dict[str, Cached]
    """The state of the feed for each satellite that is refreshed from it."""

    @property
    def troubles(self) -> dict[str, str]:
        """Return what to tell the operator about each satellite that the feed is failing."""
        details = {name: trouble(each, name in self.elements) for name, each in self.fed.items()}
        return {name: detail for name, detail in details.items() if detail}


def freshest_orbits(
    service: Service, fleet: Collection[Planner], fetch: bool = False
) -> dict[str, Orbits]:
    """Return each planner's orbits by planner id: the later of those given and the feed's.

    With `fetch`, first ask the feed for whatever is due for the active planners.
    """
    if fetch:
        refresh(service, [planner.body for planner in fleet if planner.status == "active"])
    cached = read(service, [planner.body for planner in fleet])
    return {
        planner.id: Orbits(
            freshest(planner.body, elements_of(planner.body), cached),
            {name: cached[number] for name, number in numbers_of(planner.body).items()},
        )
        for planner in fleet
    }


@lru_cache(maxsize=10_000)
def _parsed(written: str, name: str) -> Elements:
    return parse_elements(json.loads(written), name)


def elements_of(body: PlannerBody) -> dict[str, Elements]:
    """Return only the elements written in the planner's body, by satellite name.

    It raises `Invalid` with a pointer to each set that cannot be read. To find where a satellite
    is, use `freshest_orbits`, which knows the feed's elements too.
    """
    found, faults = {}, []
    for index, asset in enumerate(body.assets):
        if isinstance(asset, Satellite) and asset.elements is not None:
            try:
                found[asset.name] = _parsed(json.dumps(asset.elements), asset.name)
            except Invalid as refusal:
                faults.append(Fault(str(refusal), f"#/assets/{index}/elements"))
                continue
            stated, held = asset.catalogue_number, found[asset.name].catalogue_number
            if stated and held and stated != held:
                detail = f"is {stated}, but the elements are those of {held}"
                faults.append(Fault(detail, f"#/assets/{index}/catalogue_number"))
    if faults:
        raise Invalid.of(faults)
    return found


def numbers_of(body: PlannerBody) -> dict[str, int]:
    """Return the catalogue numbers to fetch for a planner, by satellite name.

    A planner that finds its own opportunities needs no elements, and so has none.
    """
    return {
        asset.name: asset.catalogue_number
        for asset in body.assets
        if isinstance(asset, Satellite) and asset.catalogue_number and not body.finds_its_own
    }


def read(service: Service, bodies: Iterable[PlannerBody]) -> dict[int, Cached]:
    """Return what is stored for these planners' satellites, by catalogue number.

    `error` also says why one that is due is not being fetched.
    """
    numbers = [number for body in bodies for number in numbers_of(body).values()]
    if not numbers:
        return {}
    with service.database.read() as db:
        cached, rest = _stored(db, numbers)
    feed, now = digest(service.config.elements_url), service.now()
    for each in cached.values():
        if feed is None:
            each.error = None if each.elements is None else _NO_FEED
        elif rest.holds(feed, now) and not each.holds(feed, now):
            each.error = rest.error
    return cached


def trouble(cached: Cached, has_elements: bool) -> str | None:
    """Return what to tell the operator about one satellite, or None if all is well."""
    if cached.error:
        return cached.error + ("; the last good elements are kept" if has_elements else "")
    return None if has_elements else "its elements have not come from the feed yet"


def freshest(
    body: PlannerBody, given: Mapping[str, Elements], cached: Mapping[int, Cached]
) -> dict[str, Elements]:
    """Return the later of the given set and the feed's for each satellite, by its name."""
    found = dict(given)
    for name, number in numbers_of(body).items():
        fed = cached[number].elements if number in cached else None
        if fed is not None and (name not in found or fed.epoch > found[name].epoch):
            found[name] = fed
    return found


def refresh(service: Service, bodies: Iterable[PlannerBody], wait_s: float = 0) -> None:
    """Fetch what is due, one call at a time and the longest waiting first, for a few seconds.

    `wait_s` is how long to wait for another thread that is doing the same.
    """
    url = service.config.elements_url
    numbers = [number for body in bodies for number in numbers_of(body).values()]
    # A transaction must not wait for a peer, nor its rollback forget a call that was made.
    if url is None or not numbers or service.database.is_writing:
        return
    feed, now = digest(url), service.now()
    with service.database.read() as db:
        cached, rest = _stored(db, numbers)
    due = [number for number, each in cached.items() if not each.holds(feed, now)]
    if not due or rest.holds(feed, now) or not _one_at_a_time.acquire(timeout=wait_s):
        return
    try:
        deadline = time.monotonic() + PATIENCE_S
        for number in sorted(due, key=lambda n: _fetch_order(cached[n])):
            if time.monotonic() > deadline or service.stopping.is_set():
                break
            if _claim(service, number, feed, now):
                _fetch(service, url, number, now)
    finally:
        _one_at_a_time.release()


def _fetch_order(cached: Cached) -> tuple[bool, float]:
    """Sort one that failed last, so that a wrong number cannot keep the others waiting."""
    return cached.error is not None, cached.until.timestamp() if cached.until else 0


def _name(number: int) -> str:
    return f"elements/{number}"


def _stored(db: Connection, numbers: list[int]) -> tuple[dict[int, Cached], _Hold]:
    """Return what is stored for each number, and the hold on the whole feed."""
    found = state.read_many(db, [_FEED, *map(_name, numbers)])
    cached = {number: Cached.model_validate(found.get(_name(number), {})) for number in numbers}
    return cached, _Hold.model_validate(found.get(_FEED, {}))


def _claim(service: Service, number: int, feed: str | None, now: datetime) -> bool:
    """Record the call before it is made, so that no replica and no restart repeats it.

    Return False if a hold forbids the call.
    """
    with service.database.write() as db:
        rest = _Hold.model_validate(state.lock(db, _FEED))
        cached = Cached.model_validate(state.read(db, _name(number)))
        if rest.holds(feed, now) or cached.holds(feed, now):
            return False
        cached.feed, cached.until = feed, now + REFRESH
        state.write(db, _name(number), cached.model_dump(mode="json"))
    return True


def _fetch(service: Service, url: str, number: int, now: datetime) -> None:
    """Ask the feed for one satellite and store the outcome. A failure may hold the whole feed."""
    fetched, failure = None, None
    try:
        fetched = celestrak.latest(service.outbound, url, number, PATIENCE_S)
    except celestrak.FeedFailed as failed:
        failure = failed
        log.error("the feed of elements failed for satellite %d: %s", number, failure)
    with service.database.write() as db:
        state.lock(db, _FEED)
        cached = Cached.model_validate(state.read(db, _name(number)))
        cached.error = None if failure is None else f"the feed of elements failed: {failure}"
        if fetched and (cached.elements is None or fetched.epoch >= cached.elements.epoch):
            cached.elements, cached.fetched_at = fetched, now
        if failure is not None and failure.reply.status != 200:
            # A 404 is about one number, and no answer is no refusal. Others may lead to a ban.
            until = now + (_SHORT_REST if failure.reply.status in (404, None) else REFRESH)
            detail = f"the feed of elements failed for satellite {number}: {failure}"
            error = f"{detail}; it is left alone until {time_text(until)}"
            rest = _Hold(feed=cached.feed, until=until, error=error)
            state.write(db, _FEED, rest.model_dump(mode="json"))
            if not failure.reply.sent:
                cached.until = until
        state.write(db, _name(number), cached.model_dump(mode="json"))
