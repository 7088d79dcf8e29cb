"""Middleware that answers a large call in a process of its own, so that it slows no other.

A call starts in the API's interpreter. If it turns out too large for that, nothing of it has been
committed, and a child process makes the same call to a copy of the application.
"""

import asyncio
import tempfile
import threading
from collections import Counter, defaultdict
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager
from contextvars import copy_context
from functools import partial
from typing import Any

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..domain.errors import Refusal, TooMany
from ..domain.records import Caller, Role
from ..service import call_size
from ..service.context import Service
from ..service.iteration.child_process import Tell, run_and_listen
from .problems import problem
from .tracing import IN_CHILD, call_id

IN_THE_API = 2_000
"""The most requests that a call may make or change in the API's own interpreter."""

_MOST_WAITING = 12
_LONGEST_WAIT_S = 120
_CHUNK_BYTES = 2**20
_PASSED_ON = (
    *("type", "asgi", "http_version", "method", "scheme", "path", "raw_path", "root_path"),
    *("query_string", "headers", "client", "server"),
)


class LargeCalls:
    """Each account or planner has one large call at a time, and all users together a few."""

    def __init__(self, app: ASGIApp, create_app: Callable[[Service], ASGIApp]) -> None:
        self._app, self._create_app = app, create_app
        self._turns: dict[object, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._waiting: Counter[object] = Counter()
        self._shared: asyncio.Semaphore | None = None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope.get(IN_CHILD):
            return await self._app(scope, receive, send)
        given, body = {name: scope[name] for name in _PASSED_ON if name in scope}, []

        async def receive_and_keep() -> Message:
            body.append((message := await receive()).get("body", b""))
            return message

        try:
            with call_size.at_most(IN_THE_API):
                return await self._app(scope, receive_and_keep, send)
        except call_size.Outgrown:
            pass
        service: Service = scope["app"].state.service
        own_id = b"x-request-id", (call_id.get() or "").encode()
        given["headers"] = [own_id, *given["headers"]]
        answer = _Answer()
        try:
            work = partial(_call, self._create_app, given, b"".join(body))
            body.clear()
            running = asyncio.create_task(
                self._run(service, scope["state"]["caller"], work, answer)
            )
            await answer.relay(running, receive, send)
        except Refusal as refusal:
            if answer.has_begun:
                raise
            await problem(refusal)(scope, receive, send)
        return None

    async def _run(
        self, service: Service, caller: Caller, work: Callable[..., None], answer: "_Answer"
    ) -> None:
        async with self._turn(service, caller):
            if answer.is_unwanted:
                return
            # The routes' own threads are few, and this one only waits.
            thread, run = ThreadPoolExecutor(1), copy_context().run
            done = thread.submit(run, run_and_listen, service, work, answer.take)
            thread.shutdown(wait=False)
            await asyncio.wrap_future(done)
        service.outbox_changed.set()

    @asynccontextmanager
    async def _turn(self, service: Service, caller: Caller) -> AsyncIterator[None]:
        who, most = (caller.role, caller.account, caller.planner_id), service.config.large_calls
        self._shared = self._shared or asyncio.Semaphore(most)
        limits = f"an account runs one large call at a time, and all users together {most}"
        if self._waiting[who] >= _MOST_WAITING:
            raise TooMany(f"{limits}; {_MOST_WAITING} of yours are under way or waiting", 30)
        self._waiting[who] += 1
        async with AsyncExitStack() as held:
            held.callback(self._waiting.subtract, [who])
            try:
                async with asyncio.timeout(_LONGEST_WAIT_S):
                    await held.enter_async_context(self._turns[who])
                    if caller.role is Role.USER:
                        await held.enter_async_context(self._shared)
            except TimeoutError:
                raise TooMany(f"{limits}; this one waited {_LONGEST_WAIT_S} s", 30) from None
            yield


class _Unwanted(Exception):
    """The client has gone while its answer was being written."""


class _Answer:
    """A child's answer on its way out. It waits in a file, so that a slow client holds no turn."""

    def __init__(self) -> None:
        self._file, self._using = tempfile.TemporaryFile(), threading.Lock()  # noqa: SIM115
        self._loop, self._news = asyncio.get_running_loop(), asyncio.Event()
        self._start: Message | None = None
        self._sent_bytes = 0
        self.has_begun = self.is_unwanted = False

    def take(self, message: Message) -> None:
        with self._using:
            if self.is_unwanted and message.get("more_body"):
                raise _Unwanted
            if message["type"] == "http.response.start":
                self._start = message
            elif not self._file.closed:
                self._file.seek(0, 2)
                self._file.write(message.get("body", b""))
        self._loop.call_soon_threadsafe(self._news.set)

    async def relay(self, running: asyncio.Task[None], receive: Receive, send: Send) -> None:
        """Pass the answer on as it comes, and raise what the child raised."""
        leaving = asyncio.create_task(self._await_leaving(receive))
        running.add_done_callback(lambda _: self._news.set())
        try:
            while True:
                await self._news.wait()
                self._news.clear()
                is_over = running.done()
                await self._send_news(send)
                if is_over:
                    break
            await running
            if self.has_begun:
                await send({"type": "http.response.body"})
        except _Unwanted:
            pass
        finally:
            leaving.cancel()
            with self._using:
                self.is_unwanted = True
                self._file.close()

    async def _await_leaving(self, receive: Receive) -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        self.is_unwanted = True

    async def _send_news(self, send: Send) -> None:
        if self._start is not None and not self.has_begun:
            self.has_begun = True
            await send(self._start)
        while self.has_begun:
            with self._using:
                self._file.seek(self._sent_bytes)
                chunk = self._file.read(_CHUNK_BYTES)
            if not chunk:
                return
            self._sent_bytes += len(chunk)
            await send({"type": "http.response.body", "body": chunk, "more_body": True})


def _call(
    create_app: Callable[[Service], ASGIApp],
    scope: dict[str, Any],
    body: bytes,
    service: Service,
    tell: Tell,
) -> None:
    """Make the call in this process, and tell each message of its answer."""
    unread = [{"type": "http.request", "body": body}]

    async def receive() -> Message:
        return unread.pop() if unread else await asyncio.Future()

    async def send(message: Message) -> None:
        tell(message)

    async def call() -> None:
        await create_app(service)(scope | {IN_CHILD: True}, receive, send)

    asyncio.run(call())
