"""Delivery from the outbox: at least once, under a stable id. Every replica runs a courier."""

import asyncio
import logging
import random
import threading
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime, timedelta

from ...adapters.outbound import Reply
from ...adapters.webhooks import signed_headers
from ...domain.adapters import WebhookAdapter
from ...domain.errors import Unavailable
from ...domain.records import Message, MessageStatus
from ...store import keys, outbox
from ...store.database import Connection
from ..context import Service

log = logging.getLogger(__name__)

_LANES_PER_PEER = 8
_LANES_FOR_CALLBACKS = 256
_LANES_PER_ACCOUNT = 64
_POLL_S = 0.5
_CLAIM_SLACK = timedelta(seconds=5)
_PLANNER_GAPS_S = (5, 30, 120, 300, 600, 1_800)
_CALLBACK_GAPS_S = (5, 300, 1_800, 7_200, 18_000, 36_000, 50_400, 72_000, 86_400)
_LAST_TRY = timedelta(seconds=30)


@dataclass(frozen=True)
class _Attempt:
    message: Message
    reply: Future[Reply]


class Courier:
    """One thread claims messages and records outcomes; the calls run on an event loop."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._loop = asyncio.new_event_loop()
        self._attempts: list[_Attempt] = []
        self._progress = threading.Condition()
        self._calls = threading.Thread(target=self._loop.run_forever, name="calls", daemon=True)
        self._worker = threading.Thread(target=self._work, name="courier", daemon=True)

    def start(self) -> None:
        self._calls.start()
        self._worker.start()

    def join(self) -> None:
        """Once the service is stopping: wait for the calls under way, and record them."""
        self._service.outbox_changed.set()
        self._worker.join()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._calls.join()
        self._loop.close()

    def drain(self) -> None:
        """Wait until every message that is due has been tried, here or by another replica."""
        while True:
            self._service.stop_if_asked()
            with self._progress:
                with self._service.database.read() as db:
                    if not outbox.any_ready(db, self._service.now()):
                        return
                self._service.outbox_changed.set()
                self._progress.wait(0.2)

    def _work(self) -> None:
        service = self._service
        while self._attempts or not service.stopping.is_set():
            service.outbox_changed.clear()
            try:
                self._record([each for each in self._attempts if each.reply.done()])
                if not service.stopping.is_set():
                    self._claim()
            except Exception as error:
                # Outcomes are kept, and recorded once the database is back.
                log.warning(
                    "deliveries wait: %s", error, exc_info=not isinstance(error, Unavailable)
                )
                if service.stopping.wait(1):
                    return
            service.outbox_changed.wait(_POLL_S)

    def _claim(self) -> None:
        service = self._service
        with service.database.read() as db:
            waiting = outbox.waiting_peers(db, service.now(), service.real_now())
        for peer, account in waiting:
            if (lanes := self._free_lanes(peer, account)) <= 0:
                continue
            with service.database.write() as db:
                now, real_now = service.now(), service.real_now()
                deadline = real_now + timedelta(seconds=service.config.delivery_timeout_s)
                claimed = outbox.claim(db, peer, lanes, now, real_now, deadline + _CLAIM_SLACK)
                addressed = [(message, *self._address(db, message)) for message in claimed]
            for message, url, secrets in addressed:
                # Under the real clock no call outlasts its cut-off.
                until = deadline if service.config.test_clock else min(deadline, message.expires_at)
                call = self._call(message, url, secrets, until)
                reply = asyncio.run_coroutine_threadsafe(call, self._loop)
                reply.add_done_callback(lambda _: service.outbox_changed.set())
                self._attempts.append(_Attempt(message, reply))

    def _free_lanes(self, peer: str, account: str | None) -> int:
        busy = [each.message for each in self._attempts]
        free = _LANES_PER_PEER - sum(message.peer == peer for message in busy)
        if account is None:
            return free
        by_account = Counter(message.account for message in busy if message.account)
        shared = _LANES_FOR_CALLBACKS - by_account.total()
        return min(free, _LANES_PER_ACCOUNT - by_account[account], shared)

    def _address(self, db: Connection, message: Message) -> tuple[str | None, list[str]]:
        real_now, url = self._service.real_now(), message.url
        if message.planner_id is not None:
            adapter = self._service.planners()[message.planner_id].body.adapter
            url = adapter.url if isinstance(adapter, WebhookAdapter) else None
        return url, keys.signing_secrets(db, message.account, message.planner_id, real_now)

    async def _call(
        self, message: Message, url: str | None, secrets: list[str], until: datetime
    ) -> Reply:
        real_now = self._service.real_now()
        if url is None:
            return Reply()  # The planner has since turned to polling, and will find it there.
        if real_now >= until:
            return Reply(error="its time ran out before the call")
        try:
            return await self._service.outbound.call(
                url,
                message.body.encode(),
                signed_headers(message.id, message.body, secrets, real_now),
                timeout_s=(until - real_now).total_seconds(),
                guarded=message.planner_id is None,
            )
        except Exception as error:
            log.exception("a delivery failed unexpectedly")
            return Reply(error=f"the call failed with {type(error).__name__}", sent=True)

    def _record(self, done: list[_Attempt]) -> None:
        if not done:
            return
        with self._service.database.write() as db:
            stored = outbox.lock(db, [each.message.id for each in done])
            now = self._service.now()
            for attempt in done:
                message, reply = stored.get(attempt.message.id), attempt.reply.result()
                if message is None or message.status is not MessageStatus.PENDING:
                    continue
                if reply.ok:
                    message.status, message.finished_at = MessageStatus.DELIVERED, now
                    message.claimed_until = None
                elif message.attempts == attempt.message.attempts and message.claimed_until:
                    self._retry_later(message, reply, now)
            outbox.save(db, stored.values())
        self._attempts = [each for each in self._attempts if not any(each is d for d in done)]
        with self._progress:
            self._progress.notify_all()

    def _retry_later(self, message: Message, reply: Reply, now: datetime) -> None:
        gaps_s = _PLANNER_GAPS_S if message.planner_id else _CALLBACK_GAPS_S
        due_at = next_try(self._service, reply, message.attempts, now, message.expires_at, gaps_s)
        if reply.status == 410:
            due_at = message.expires_at = message.expires_at if message.planner_id else now
        message.due_at, message.claimed_until = min(due_at, message.expires_at), None
        message.refusals += reply.refused
        message.last_error = reply.error
        fields = {"message_id": message.id, "type": message.type, "attempt": message.attempts}
        log.info("delivery failed: %s", reply.error, extra={"fields": fields})


def next_try(
    service: Service,
    reply: Reply,
    attempts: int,
    now: datetime,
    until: datetime,
    gaps_s: Sequence[int] = _PLANNER_GAPS_S,
) -> datetime:
    """When to follow a failed attempt. One try falls just before `until`, if the peer allows."""
    gap_s = float(gaps_s[min(attempts, len(gaps_s)) - 1])
    if service.config.test_clock is None:
        gap_s *= random.uniform(0.8, 1.2)
    due_at, last_try = now + timedelta(seconds=gap_s), until - _LAST_TRY
    if now + timedelta(seconds=gaps_s[0]) <= last_try < due_at:
        due_at = last_try
    return max(due_at, now + reply.retry_after(service.real_now()))
