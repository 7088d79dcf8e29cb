"""Following up the assignments whose planner tells us nothing. Every replica runs a watcher."""

import asyncio
import logging
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import partial

from ...adapters.linked import LinkedApi
from ...adapters.stapi_product import Product, describe
from ...domain.adapters import StapiAdapter, SystematicAdapter
from ...domain.errors import Unavailable
from ...domain.records import Planner
from ...domain.values import Period
from ...store import watches
from ...store.watches import Watch
from ..context import Service
from .catalogue_scenes import confirm
from .provider_orders import Ordering
from .watch import ClaimedWatch, ClaimLost, claim_span

log = logging.getLogger(__name__)

_LANES_PER_PLANNER = 8
_POLL_S = 1.0
_ADOPT_ANYWAY_S = 30
_PRODUCT_KEPT_S = 600


def adopt(service: Service) -> None:
    """Give a watch to each open assignment of a STAPI or systematic planner that has none."""
    kinds = {key: planner.body.adapter.kind for key, planner in service.planners().items()}
    watched = [key for key, kind in kinds.items() if kind in ("stapi", "systematic")]
    if not watched:
        return
    with service.database.read() as db:
        found = watches.unwatched(db, watched)
    new = []
    for each in found:
        due_at = each.created_at if kinds[each.planner_id] == "stapi" else each.window_end
        new.append(Watch(each.id, each.planner_id, min(due_at, each.report_by), None, {}))
    if new:
        with service.database.write() as db:
            watches.add(db, new)


class Watcher:
    """One thread claims watches, and each turn has a thread. Planners share no limit."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._threads: dict[threading.Thread, str] = {}
        self._products: dict[str, tuple[int, float, Product]] = {}
        self._move: Period | None = None
        self._adopted: tuple[int | None, float] = (None, 0)
        self._wake = threading.Event()
        self._progress = threading.Condition()
        self._worker = threading.Thread(target=self._work, name="watcher", daemon=True)

    def start(self) -> None:
        self._worker.start()

    def join(self) -> None:
        """Once the service is stopping: wait for the calls under way, and record them."""
        self._wake.set()
        self._worker.join()
        for thread in self._busy():
            thread.join()

    def drain(self) -> None:
        """Wait until every watch that is due has had its turn, here or on another replica."""
        service = self._service
        adopt(service)
        while True:
            service.stop_if_asked()
            with self._progress:
                with service.database.read() as db:
                    due_at = watches.first_due(db)
                if due_at is None or due_at > service.now():
                    return
                self._wake.set()
                self._progress.wait(0.2)

    def next_stop(self, now: datetime) -> datetime | None:
        """Where the test clock must stop. Polls wait for a stop that it makes anyway."""
        with self._service.database.read() as db:
            return watches.first_due(db) and watches.next_placing(db, now)

    @contextmanager
    def moving(self, move: Period) -> Iterator[None]:
        self._move = move
        try:
            yield
        finally:
            self._move = None

    def _busy(self) -> dict[threading.Thread, str]:
        with self._progress:
            return dict(self._threads)

    def _work(self) -> None:
        while not self._service.stopping.is_set():
            self._wake.clear()
            try:
                self._adopt_the_new()
                self._claim()
            except Exception as error:
                log.warning("watches wait: %s", error, exc_info=not isinstance(error, Unavailable))
                self._service.stopping.wait(1)
            if not self._service.stopping.is_set():
                self._wake.wait(_POLL_S)

    def _adopt_the_new(self) -> None:
        with self._service.database.read() as db:
            newest = watches.newest_assignment(db)
        if newest != self._adopted[0] or time.monotonic() > self._adopted[1] + _ADOPT_ANYWAY_S:
            adopt(self._service)
            self._adopted = (newest, time.monotonic())

    def _claim(self) -> None:
        service = self._service
        with service.database.read() as db:
            if watches.first_due(db) is None:
                return
        now = service.now()
        with service.database.read() as db:
            waiting = watches.waiting_planners(db, now, service.real_now())
        busy = Counter(self._busy().values())
        for planner_id in waiting:
            if (lanes := _LANES_PER_PLANNER - busy[planner_id]) <= 0:
                continue
            with service.database.write() as db:
                now, real_now = service.now(), service.real_now()
                until = real_now + claim_span(service)
                claimed = watches.claim(db, planner_id, lanes, now, real_now, until)
                planner = service.planners()[planner_id]
            for watch, assignment in claimed:
                claim = ClaimedWatch(service, planner, watch, assignment, now, self._move)
                thread = threading.Thread(
                    target=self._take, args=[claim], name="watch", daemon=True
                )
                with self._progress:
                    thread.start()
                    self._threads[thread] = planner_id

    def _take(self, claim: ClaimedWatch) -> None:
        try:
            self._follow(claim)
        except (ClaimLost, Unavailable) as reason:
            # Whoever claims it next carries on from what was stored.
            log.warning("a watch's turn was not recorded: %r", reason)
        finally:
            with self._progress:
                del self._threads[threading.current_thread()]
                self._progress.notify_all()
            self._wake.set()

    def _follow(self, claim: ClaimedWatch) -> None:
        adapter, claimed_until = claim.planner.body.adapter, claim.watch.claimed_until
        try:
            if isinstance(adapter, StapiAdapter):
                Ordering(claim, adapter, partial(self._product, claim.planner, adapter)).run()
            elif isinstance(adapter, SystematicAdapter):
                confirm(claim, adapter)
            else:
                with claim.writing():
                    claim.again(None)  # The planner has since turned to reporting for itself.
        except (ClaimLost, Unavailable):
            raise
        except Exception:
            log.exception("a watch's turn failed unexpectedly")
            claim.watch.claimed_until = claimed_until
            with claim.writing() as locked:
                with self._service.database.read() as db:
                    claim.watch.state = watches.state_of(db, claim.watch)
                claim.again(claim.next_poll_at(locked.now + claim.poll_gap), teaches=False)

    def _product(self, planner: Planner, adapter: StapiAdapter, api: LinkedApi) -> Product:
        revision, read_s, product = self._products.get(planner.id, (None, 0.0, None))
        if (
            product is None
            or revision != planner.revision
            or time.monotonic() > read_s + _PRODUCT_KEPT_S
        ):
            product = asyncio.run(describe(api, adapter))
            self._products[planner.id] = (planner.revision, time.monotonic(), product)
        return product
