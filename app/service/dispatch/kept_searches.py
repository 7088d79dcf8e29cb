"""A STAPI provider's searches, carried over from one iteration to the next and between replicas."""

import asyncio
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from hashlib import sha256
from typing import Any

from pydantic import BaseModel

from ...adapters.linked import CallFailed, LinkedApi
from ...adapters.stapi_product import Product, describe
from ...adapters.stapi_search import Finished, Opportunity, Running, SearchEnded, begin, resume
from ...domain.adapters import StapiAdapter
from ...domain.values import time_text
from ...store import state
from ...store.buying import searches
from ..context import Service
from .rests import Rest

FRESH_S = 2 * 3600
"""An answer is asked for again this long after it was first asked for."""
MOST_SEARCHES = 1_000

_STALE_S = 6 * 3600
"""An older answer serves while no new one comes, up to this age. So long is a search awaited."""
_AT_ONCE = 8
_ABOUT_ONE_SEARCH = (400, 422)
_FIRST_WAIT_S = 0.05
_AFTER_429_S = 1


class _Asked(BaseModel):
    at_s: float
    until_s: float
    """The end of the interval that was searched."""
    url: str = ""
    found: list[Opportunity] = []


class _Kept(BaseModel):
    answered: _Asked | None = None
    running: _Asked | None = None


@dataclass
class Search:
    """One place with its limits, and what is known of the provider's opportunities there."""

    key: str
    place: dict[str, Any]
    limits: Mapping[str, Any]
    start: datetime
    end: datetime
    needed_until_s: float
    """How far an answer must reach to serve now."""
    kept: _Kept = field(default_factory=_Kept)

    @property
    def found(self) -> list[Opportunity] | None:
        return self.kept.answered.found if self.kept.answered else None


def source_of(adapter: StapiAdapter) -> str:
    """Return a name for a product as one customer sees it."""
    whose = adapter.oauth.client_id if adapter.oauth else sorted(adapter.credentials.items())
    return sha256(repr((adapter.url, adapter.product_id, whose)).encode()).hexdigest()


def sells_by_pass(service: Service, adapter: StapiAdapter) -> bool:
    """Return whether an order must name one opportunity, as set or as its searches last showed."""
    if adapter.by_pass is not None or not adapter.search:
        return bool(adapter.by_pass)
    with service.database.read() as db:
        return bool(state.read(db, f"by_pass:{source_of(adapter)}").get("by_pass"))


class Searching:
    """One spell of searching, which ends when the patience of `api` does."""

    def __init__(
        self, service: Service, now: datetime, api: LinkedApi, adapter: StapiAdapter
    ) -> None:
        self._service, self._now, self._api, self._adapter = service, now, api, adapter
        self._rest = Rest(service, f"search_calls:{source_of(adapter)}", adapter.url)
        self._changed: dict[str, Search] = {}
        self._by_pass: list[bool] = []
        self._paused_until = 0.0
        self._is_stopped = False
        self.failures: list[str] = []

    def recall(self, wanted: Sequence[Search]) -> list[Search]:
        """Give each search what is kept of it, and return those that need a call."""
        with self._service.database.read() as db:
            stored = searches.read(db, [each.key for each in wanted])
        now_s, due = self._now.timestamp(), []
        for each in wanted:
            kept = _Kept.model_validate(stored.get(each.key, {}))
            each.kept = _Kept(**{n: v for n, v in kept if v and 0 <= now_s - v.at_s < _STALE_S})
            last = each.kept.answered
            if not last or now_s - last.at_s >= FRESH_S or last.until_s + 1 < each.needed_until_s:
                due.append(each)
        if due and (until := self._rest.until(self._now)):
            self.failures.append(f"it asked not to be searched until {time_text(until)}")
            return []
        return due

    async def run(self, due: Sequence[Search]) -> None:
        """Look once at the searches under way, start the others, and wait a while for those."""
        try:
            product = await describe(self._api, self._adapter)
        except CallFailed as failure:
            self.failures.append(str(failure))
            if failure.reply.status == 429:
                self._rest.begin(failure.reply.retry_after(self._service.real_now()))
            return
        new = sorted((e for e in due if not e.kept.running), key=lambda e: e.found is not None)
        started = new[:MOST_SEARCHES]
        try:
            await self._step_all([*(each for each in due if each.kept.running), *started], product)
            wait_s = _FIRST_WAIT_S
            while started := [each for each in started if each.kept.running]:
                if self._is_stopped or 2 * wait_s > self._api.left_s:
                    break
                await asyncio.sleep(wait_s)
                await self._step_all(started, product)
                wait_s *= 2
        finally:
            self._save()

    async def _step_all(self, listed: Sequence[Search], product: Product) -> None:
        waiting = list(listed)[::-1]

        async def work() -> None:
            while waiting and not self._is_stopped:
                search = waiting.pop()
                await asyncio.sleep(max(self._paused_until - time.monotonic(), 0))
                try:
                    await self._step(search, product)
                except CallFailed as failure:
                    if self._may_try_again(search, failure):
                        waiting.append(search)

        await asyncio.gather(*(work() for _ in range(_AT_ONCE)))

    async def _step(self, search: Search, product: Product) -> None:
        if self._is_stopped:
            return
        kept = search.kept
        asked = kept.running or _Asked(at_s=self._now.timestamp(), until_s=search.end.timestamp())
        if kept.running:
            outcome = await resume(self._api, self._adapter, Running(asked.url))
        else:
            asking = product.asking(search.start, search.end, search.place, search.limits)
            outcome = await begin(self._api, self._adapter, asking, product.searches_later)
        if isinstance(outcome, Finished):
            asked.url, asked.found = "", [each.properties for each in outcome.features]
            kept.answered, kept.running = asked, None
            self._by_pass += [outcome.is_by_pass] if outcome.features else []
        else:
            asked.url, kept.running = outcome.url, asked
        self._changed[search.key] = search

    def _may_try_again(self, search: Search, failure: CallFailed) -> bool:
        if failure.reply.status == 429:
            asked = failure.reply.retry_after(self._service.real_now())
            wait_s = max(asked.total_seconds(), _AFTER_429_S)
            if 2 * wait_s < self._api.left_s:
                self._paused_until = max(self._paused_until, time.monotonic() + wait_s)
                return True
            self._rest.begin(timedelta(seconds=wait_s))
        self.failures.append(str(failure))
        if isinstance(failure, SearchEnded) or failure.reply.status in _ABOUT_ONE_SEARCH:
            search.kept.running = None
            self._changed[search.key] = search
        else:
            self._is_stopped = True
        return False

    def _save(self) -> None:
        if not self._changed:
            return
        kept = {
            key: each.kept.model_dump(mode="json", exclude_defaults=True)
            for key, each in self._changed.items()
        }
        with self._service.database.write() as db:
            searches.write(db, kept, self._now)
            if self._by_pass:
                name = f"by_pass:{source_of(self._adapter)}"
                state.write(db, name, {"by_pass": any(self._by_pass)})
