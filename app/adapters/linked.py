"""A client for a JSON API whose pages link to each other, as those of STAPI and STAC do."""

import json
import time
from collections.abc import AsyncIterator, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Protocol, TypeVar
from urllib.parse import quote, urlencode, urljoin, urlsplit

import httpx
from pydantic import BaseModel, OnErrorOmit, ValidationError, WrapValidator

from ..domain import limits
from ..domain.adapters import HeaderName, HeaderValue
from ..domain.reports import Result
from ..domain.values import faults_of, printable
from .outbound import Outbound, Reply

Model = TypeVar("Model", bound=BaseModel)
Value = TypeVar("Value")

_ANSWER_BYTES = 16 * 2**20
_MOST_PAGES = 1_000
_SHORTEST_SECRET = 6
_SCRIPT_SCHEMES = ("javascript", "vbscript", "data", "file")


def _or_none(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValidationError:
        return None


Lenient = Annotated[Value | None, WrapValidator(_or_none)]
"""A member that we can do without, so that one that is malformed counts as absent."""


class CallFailed(Exception):
    """A call failed, or its answer cannot be used. The message quotes no URL or credentials."""

    def __init__(self, detail: str, reply: Reply | None = None) -> None:
        super().__init__(detail)
        self.reply = reply or Reply(error=detail)


class Link(BaseModel):
    href: str
    rel: str = ""
    type: Lenient[str] = None
    method: Lenient[str] = None
    headers: Lenient[dict[HeaderName, HeaderValue]] = None
    body: Lenient[dict[str, Any]] = None
    merge: Lenient[bool] = None


class Linked(BaseModel):
    """A document with links, of which the malformed ones are dropped."""

    links: Lenient[list[OnErrorOmit[Link]]] = None

    def link(self, rel: str) -> Link | None:
        """Return the first link with this relation, if there is one."""
        return next((each for each in self.links or [] if each.rel == rel), None)


class Page(BaseModel):
    """A page of a list. Its links are read strictly, since a dropped one could hide the rest."""

    links: list[Link] | None = None


PageModel = TypeVar("PageModel", bound=Page)


class Tokens(Protocol):
    """A source of bearer tokens that expire."""

    secrets: set[str]
    """Its client secret, and the tokens that it has handed out."""

    async def current(self, within_s: float, refused: str | None = None) -> str:
        """Return a token, a new one if the API `refused` the last, or raise `CallFailed`."""

    def distrust(self, token: str) -> None:
        """Note that the API refused a token that was new, so another would not help."""


@dataclass
class LinkedApi:
    """A client that calls only the origin of `url`, and ends all its calls within `patience_s`."""

    outbound: Outbound
    url: str
    credentials: Mapping[str, str]
    timeout_s: float
    """The time-out of each call."""
    patience_s: float
    calls_left: int = 2 * _MOST_PAGES
    tokens: Tokens | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._deadline = time.monotonic() + self.patience_s

    @property
    def left_s(self) -> float:
        return self._deadline - time.monotonic()

    def at(self, *steps: str, **query: object) -> str:
        """Return the URL of a route below the root."""
        root = urlsplit(self.url)
        path = "/".join([root.path.rstrip("/"), *(quote(step, safe="") for step in steps)])
        asked = "&".join(filter(None, [root.query, urlencode(query)]))
        return root._replace(path=path, query=asked, fragment="").geturl()

    def within(self, base: str, href: str) -> str:
        """Return the URL that a link leads to. Raise `CallFailed` if it is of another origin."""
        try:
            target, root = httpx.URL(base).join(href), httpx.URL(self.url)
            if (target.scheme, target.netloc) == (root.scheme, root.netloc):
                return str(target)
        except (httpx.InvalidURL, ValueError):
            pass
        raise CallFailed("it gave a link that leaves its origin, which is not followed")

    async def call(
        self, url: str, body: object = None, headers: Mapping[str, str] | None = None
    ) -> Reply:
        """POST a document, or GET without one. A failure is in the reply, and is never raised."""
        return await self.send("GET" if body is None else "POST", url, body, headers)

    async def send(
        self, method: str, url: str, body: object = None, headers: Mapping[str, str] | None = None
    ) -> Reply:
        """Make a call by any method. A 401 did nothing, so it is repeated with a new token."""
        if self.tokens is None:
            return await self._send(method, url, body, headers, None)
        try:
            token = await self.tokens.current(self.left_s)
            reply = await self._send(method, url, body, headers, token)
            if reply.status != 401:
                return reply
            if (renewed := await self.tokens.current(self.left_s, refused=token)) == token:
                return reply
        except CallFailed as failure:
            return failure.reply
        reply = await self._send(method, url, body, headers, renewed)
        if reply.status == 401:
            self.tokens.distrust(renewed)
        return reply

    async def _send(
        self,
        method: str,
        url: str,
        body: object,
        headers: Mapping[str, str] | None,
        token: str | None,
    ) -> Reply:
        if self.left_s <= 0:
            return Reply(error=f"it took more than {self.patience_s:.3g} s")
        if self.calls_left <= 0:
            return Reply(error="it took too many calls")
        self.calls_left -= 1
        sent = {name.lower(): value for name, value in (headers or {}).items()}
        sent |= {"accept": "application/geo+json, application/json", "accept-encoding": "identity"}
        if body is not None:
            sent["content-type"] = "application/json"
        if token is not None:
            sent["authorization"] = f"Bearer {token}"
        return await self.outbound.call(
            url,
            None if body is None else json.dumps(body).encode(),
            {**sent, **self.credentials},
            timeout_s=min(self.timeout_s, self.left_s),
            guarded=False,
            read_bytes=_ANSWER_BYTES,
            read_errors=True,
            method=method,
        )

    def read(self, model: type[Model], reply: Reply) -> Model:
        """Return the reply's document. Raise `CallFailed` if the call failed or it does not fit."""
        if reply.error:
            raise CallFailed(reply.error, reply)
        try:
            return model.model_validate_json(reply.body)
        except ValidationError as error:
            fault = faults_of(error.errors())[0]
            detail = f"its answer cannot be read: {fault.pointer}: {fault.detail}"
            raise CallFailed(self.quotable(detail), reply) from None

    async def get(self, model: type[Model], url: str) -> Model:
        return self.read(model, await self.call(url))

    async def pages(
        self,
        model: type[PageModel],
        url: str,
        body: dict[str, Any] | None = None,
        headers: Mapping[str, str] | None = None,
        first: Reply | None = None,
    ) -> AsyncIterator[PageModel]:
        """Yield every page by following `next` links, or raise `CallFailed`.

        `first` is the answer to the first call, if that was already made.
        """
        seen, reply = set[str](), first or await self.call(url, body, headers)
        while True:
            page = self.read(model, reply)
            yield page
            link = next((each for each in page.links or [] if each.rel == "next"), None)
            if link is None:
                return
            url, sent = self.within(url, link.href), {**(headers or {}), **(link.headers or {})}
            if (link.method or "GET").upper() != "POST":
                body = None
            elif link.merge or link.body is None:
                body = (body or {}) | (link.body or {})
            else:
                body = link.body
            if (call := repr((url, body, sent))) in seen or len(seen) >= _MOST_PAGES:
                raise CallFailed("its pages never end")
            seen.add(call)
            reply = await self.call(url, body, sent)

    def quotable(self, text: str, length: int = 300) -> str:
        """Return the peer's words, shortened, and without any credentials that it echoed."""
        for secret in self._secrets():
            text = text.replace(secret, "[hidden]")
        return printable(text, length)

    def results(self, base: str, links: Iterable[Link]) -> list[Result]:
        """Return links to hand to users, each once.

        Any that holds our credentials, or has a scheme that could run a script, is left out.
        """
        found: dict[str, Result] = {}
        for link in links:
            try:
                href = urljoin(base.partition("?")[0], link.href.strip())
                safe = urlsplit(href).scheme not in _SCRIPT_SCHEMES
                if safe and link.href.strip() and not any(s in href for s in self._secrets()):
                    kind = self.quotable(link.type or "", limits.LABEL_CHARACTERS).strip()
                    found.setdefault(href, Result(href=href, type=kind or None))
            except ValueError:
                continue
        return list(found.values())[: limits.RESULTS]

    def _secrets(self) -> list[str]:
        """Return each credential without a scheme such as `Bearer`, both plain and URL-encoded."""
        bare = [value.split()[-1] for value in self.credentials.values()]
        bare += self.tokens.secrets if self.tokens else ()
        return [s for b in bare if len(b) >= _SHORTEST_SECRET for s in (b, quote(b, safe=""))]
