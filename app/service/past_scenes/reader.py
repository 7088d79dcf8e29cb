"""Working through each catalogue's queue of cells. Every replica runs a reader."""

import asyncio
import logging
import threading
from datetime import timedelta
from typing import Any

from ...adapters.linked import CallFailed
from ...domain.adapters import SystematicAdapter
from ...domain.errors import Unavailable
from ...domain.records import Planner
from ...store import past_scenes, state
from ..access.tokens import tokens_of
from ..context import Service
from ..dispatch.claim_loop import ClaimLoop
from ..snapshot.past_scenes import document_of, sources
from .pacing import PacedApi
from .reading import read_cell

log = logging.getLogger(__name__)

_POLL_S = 2.0
_REST = timedelta(minutes=5)
"""After an error a cell is left alone this long. So is the whole catalogue, if it asks for a rest
or the cell before failed too.
"""
_MOST_CALLS = 150
"""A cell may take this many calls: 100 pages of scenes, and the search for the catalogue's gaps."""


class PastSceneReader(ClaimLoop):
    """Reads the cells that wait, one at a time from each catalogue."""

    def __init__(self, service: Service) -> None:
        super().__init__(service, "past scenes", service.past_scenes_wanted, _POLL_S)
        self._threads: dict[str, threading.Thread] = {}

    def join(self) -> None:
        super().join()
        for thread in [*self._threads.values()]:
            thread.join()

    def _any_due(self) -> bool:
        return bool(self._due())

    def _due(self) -> dict[str, Planner]:
        """Return the sources that have cells waiting and are not being left alone."""
        service = self._service
        if not (connected := sources(service.planners().values())):
            return {}
        with service.database.read() as db:
            waiting = past_scenes.waiting(db, connected)
            kept = state.read_many(db, map(document_of, waiting))
        real_s = service.real_now().timestamp()
        return {
            source: connected[source]
            for source in waiting
            for own in [kept.get(document_of(source), {})]
            # A corrected planner is tried at once.
            if own.get("resting_until_s", 0) <= real_s
            or own["revision"] != connected[source].revision
        }

    def _claim(self) -> None:
        for source in self._due():
            if source not in self._threads:
                thread = threading.Thread(target=self._work_through, args=[source], daemon=True)
                self._threads[source] = thread
                thread.start()

    def _work_through(self, source: str) -> None:
        cells = 0
        try:
            while (planner := self._due().get(source)) and self._read_next(source, planner):
                cells += 1
        except Unavailable as reason:
            if not self._service.stopping.is_set():
                log.warning("past scenes wait: %s", reason)
        finally:
            del self._threads[source]
            if cells:  # One more may have been asked for while this thread was ending.
                self._wake.set()

    def _read_next(self, source: str, planner: Planner) -> bool:
        """Read the first cell in the queue, and return whether there was one."""
        service, config, adapter = self._service, self._service.config, planner.body.adapter
        service.stop_if_asked()
        if not (isinstance(adapter, SystematicAdapter) and adapter.url):
            return False
        patience_s = 300 + 3 * _MOST_CALLS * 60 / config.history_calls_per_minute
        with service.database.write() as db:
            real_s = service.real_now().timestamp()
            kept = state.read(db, document_of(source))
            if kept.get("error") and kept["revision"] != planner.revision:
                past_scenes.release(db, source)
            cell = past_scenes.claim(db, source, real_s, real_s + patience_s + 30)
        if cell is None:
            return False
        api = PacedApi(
            service.outbound,
            adapter.url,
            adapter.credentials,
            2 * config.delivery_timeout_s,
            patience_s,
            _MOST_CALLS,
            service=service,
            tokens=tokens_of(service, adapter),
        )
        covered = kept.get("covered", {})
        columns: dict[str, Any] = {"claimed_until_s": 0}
        news: dict[str, Any] = {"error": None, "cell": None, "resting_until_s": 0}
        try:
            columns |= asyncio.run(read_cell(service, api, planner, adapter, cell, covered))
            columns["turn"] = None
        except Unavailable:
            raise
        except Exception as error:
            failure = error if isinstance(error, CallFailed) else CallFailed("see the log")
            about = {"fields": {"planner_id": planner.id}}
            log.warning(
                "past scenes could not be read: %s",
                error,
                exc_info=failure is not error,
                extra=about,
            )
            asked = failure.reply.retry_after(service.real_now())
            until_s = (service.real_now() + max(_REST, asked)).timestamp()
            rests = (
                asked or failure.reply.status == 429 or kept.get("cell") not in (None, cell.cell)
            )
            news = {
                "error": str(failure),
                "cell": cell.cell,
                "resting_until_s": until_s if rests else 0,
            }
            columns = {"turn": 2 * until_s, "claimed_until_s": until_s}
        finally:
            with service.database.write() as db:
                known = state.lock(db, document_of(source)).get("covered", {})
                past_scenes.change(db, cell, **columns)
                news |= {"covered": known | covered, "revision": planner.revision}
                state.write(db, document_of(source), news)
        return True
