"""Middleware that gives each call an id and a log line, and answers any crash with a problem."""

import logging
import re
import time
from contextvars import ContextVar

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..domain.errors import Refusal
from ..domain.values import new_id
from .problems import problem

log = logging.getLogger(__name__)

call_id: ContextVar[str | None] = ContextVar("call_id", default=None)
IN_CHILD = "skymuster.in_child"
"""A key in the scope of a large call as it is made again in a child process."""
_USABLE_ID = re.compile(r"[\w.:-]{1,128}", re.ASCII)


class Tracing:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        own_id = given if _USABLE_ID.fullmatch(given) else new_id("call")
        token, began, status = call_id.set(own_id), time.perf_counter(), None

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                headers = MutableHeaders(scope=message)
                headers["X-Request-Id"] = own_id
                headers["X-Content-Type-Options"] = "nosniff"
                if scope["path"].startswith(("/v1/", "/stapi")):
                    headers["Cache-Control"] = "no-store"
            await send(message)

        try:
            await self._app(scope, receive, send_with_id)
        except Exception:
            log.exception("the call failed")
            if status is not None:
                raise
            failure = Refusal(f"the service failed; its log has the cause under {own_id}")
            await problem(failure, 500)(scope, receive, send_with_id)
        finally:
            # The route's pattern, not the path or query, since clients put secrets in those.
            fields = {
                "method": scope["method"],
                "route": getattr(scope.get("route"), "path", None),
                "status": status,
                "ms": round((time.perf_counter() - began) * 1000, 1),
                "key_id": scope.get("state", {}).get("key_id"),
            }
            if not scope.get(IN_CHILD):
                log.info("call", extra={"fields": fields})
            call_id.reset(token)
        return None
