"""Middleware for a service that is reached under a path, such as https://example.org/sky."""

from starlette.datastructures import MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .tracing import IN_CHILD

_API_DOCS = ("/docs", "/openapi.json")


class PathPrefix:
    """Takes the prefix off each path, unless the proxy has, and puts it on each redirect."""

    def __init__(self, app: ASGIApp, prefix: str) -> None:
        self._app, self._prefix = app, prefix

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope.get(IN_CHILD):
            return await self._app(scope, receive, send)
        if f"{scope['path']}/".startswith(f"{self._prefix}/"):
            scope["path"] = scope["path"].removeprefix(self._prefix) or "/"
            scope["raw_path"] = scope["raw_path"].removeprefix(self._prefix.encode()) or b"/"
        if scope["path"] in _API_DOCS:
            scope["root_path"] = self._prefix  # FastAPI builds their links from it.

        async def send_with_prefix(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                if headers.get("location", "").startswith("/"):
                    headers["location"] = self._prefix + headers["location"]
            await send(message)

        return await self._app(scope, receive, send_with_prefix)
