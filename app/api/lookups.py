"""The lookup of a key, made once for all the calls that wait with it."""

import asyncio
from collections.abc import Callable

from fastapi.concurrency import run_in_threadpool

from ..domain.records import Caller


class Lookups:
    """The lookups of keys that are under way.

    A call joins only a lookup that has not begun, so a revocation still holds at once.
    """

    def __init__(self, authenticate: Callable[[str], Caller]) -> None:
        self._authenticate = authenticate
        self._latest: dict[str, asyncio.Task[Caller]] = {}
        self._not_begun: set[str] = set()

    async def caller(self, key: str) -> Caller:
        """Return who holds the key, or raise what the lookup raised."""
        if key not in self._not_begun:
            self._not_begun.add(key)
            self._latest[key] = asyncio.create_task(self._look_up(key, self._latest.get(key)))
        return await asyncio.shield(self._latest[key])

    async def _look_up(self, key: str, before: asyncio.Task[Caller] | None) -> Caller:
        try:
            if before is not None:
                await asyncio.wait([before])
            self._not_begun.discard(key)
            return await run_in_threadpool(self._authenticate, key)
        finally:
            if self._latest[key] is asyncio.current_task():
                del self._latest[key]
                self._not_begun.discard(key)
