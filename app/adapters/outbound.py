"""HTTP calls to peers that may stall, trickle, redirect or answer without end."""

import asyncio
import os
import ssl
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import cached_property
from typing import Any
from urllib.request import proxy_bypass_environment  # type: ignore[attr-defined]

import httpx

from .addresses import Address, Network, Resolver, may_call, written_address

_CONNECT_S = 5
_LOOKUP_S = 2
_PRIVATE = "is a private address, which the operator has not allowed callbacks to reach"


@dataclass
class Reply:
    """The outcome of one call, whether or not an answer came."""

    status: int | None = None
    error: str | None = None
    """The reason why the call failed. It never quotes the URL or the peer's words."""
    sent: bool = False
    """Whether any of the request may have left."""
    body: bytes = b""
    headers: Mapping[str, str] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return self.error is None

    @property
    def refused(self) -> bool:
        """Return whether the peer provably did not take the request."""
        return not self.sent or (self.status or 0) in (*range(300, 500), 503)

    @property
    def redirection(self) -> str | None:
        """Describe a redirect, if it is one, by its host alone, since the rest may hold a key."""
        if self.status not in (301, 302, 303, 307, 308):
            return None
        try:
            host = httpx.URL(self.headers.get("location", "")).raw_host.decode()[:253]
        except (httpx.InvalidURL, ValueError):
            host = ""
        to = host or "another path"
        return f"answered {self.status}, a redirect to {to}, which is not followed"

    def retry_after(self, real_now: datetime) -> timedelta:
        """Return how long the peer asked to be left alone, up to a day."""
        asked = self.headers.get("retry-after", "0")
        try:
            if asked.isdigit():
                wait_s = float(asked)
            else:
                # One of HTTP's three forms of date names no zone, and means UTC.
                until = parsedate_to_datetime(asked)
                wait_s = (until.replace(tzinfo=until.tzinfo or UTC) - real_now).total_seconds()
        except (ValueError, TypeError, OverflowError):
            wait_s = 0
        return timedelta(seconds=min(max(wait_s, 0), 86_400))


class Outbound:
    """The HTTP client through which the service calls its peers.

    Each call has its own connection, to an address that was resolved and checked for it. So there
    are no cookies or redirects, and no name is trusted for another's address.

    Calls to the operator's own URLs go through `proxy_url` if there is one, except to the hosts and
    domains in `no_proxy`. Callbacks never do, since the proxy would resolve their names unchecked.
    """

    def __init__(
        self,
        resolve: Resolver,
        callback_networks: Sequence[Network],
        proxy_url: str | None = None,
        no_proxy: Sequence[str] = (),
    ) -> None:
        self._resolve = resolve
        self._proxy_url, self._no_proxy = proxy_url, {"no": ",".join(no_proxy)}
        self._networks = callback_networks
        # Users' hosts have their own pool, so slow name servers cannot hold up calls to planners.
        self._lookups = {guarded: ThreadPoolExecutor(32, "lookup") for guarded in (True, False)}

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return httpx.create_ssl_context()

    def objections(self, urls: Iterable[str]) -> dict[str, str]:
        """Return why each URL that cannot be a callback is refused. Hosts are read as in `call`."""
        hosts, found = {}, {}
        for url in set(urls):
            try:
                hosts[url] = httpx.URL(url).raw_host.decode()
            except (httpx.InvalidURL, ValueError):
                found[url] = "must have a valid host name or address"
        forbidden = self._forbidden(set(hosts.values()))
        return found | {url: _PRIVATE for url, host in hosts.items() if host in forbidden}

    def _forbidden(self, hosts: set[str]) -> set[str]:
        """Return the hosts with an address that callbacks may not reach.

        A name that does not resolve in time passes, as each call checks it again.
        """
        known = {host: [address] for host in hosts if (address := written_address(host))}
        lookups = {self._lookups[True].submit(self._resolve, h): h for h in hosts - known.keys()}
        done, pending = wait(lookups, timeout=_LOOKUP_S)
        for lookup in pending:
            lookup.cancel()
        known |= {lookups[each]: each.result() for each in done if each.exception() is None}
        return {host for host, addresses in known.items() if not self._all_allowed(addresses)}

    def _all_allowed(self, addresses: Sequence[Address]) -> bool:
        return all(may_call(address, self._networks) for address in addresses)

    async def call(
        self,
        url: str,
        body: bytes | None,
        headers: Mapping[str, str],
        *,
        timeout_s: float,
        guarded: bool,
        read_bytes: int = 0,
        read_errors: bool = False,
        method: str | None = None,
    ) -> Reply:
        """Make a call, by default a POST of a body or a GET. A failure is in the reply.

        `guarded` is for users' URLs, and refuses private addresses that are not allowed. Up to
        `read_bytes` of the answer are kept; of one that is no success, only with `read_errors`.
        """
        reply, method = Reply(), method or ("GET" if body is None else "POST")
        proxied = False
        try:
            async with asyncio.timeout(timeout_s):
                target = httpx.URL(url)
                if proxied := not guarded and self._is_proxied(target):
                    await self._exchange(
                        method, target, None, body, headers, read_bytes, read_errors, reply
                    )
                    return reply
                addresses = await asyncio.get_running_loop().run_in_executor(
                    self._lookups[guarded], self._resolve, target.raw_host.decode()
                )
                if not addresses:
                    return Reply(error="could not connect: the host name is not known")
                if guarded and not self._all_allowed(addresses):
                    return Reply(error="its address is private, and not in an allowed network")
                for address in addresses:
                    try:
                        await self._exchange(
                            method, target, address, body, headers, read_bytes, read_errors, reply
                        )
                        break
                    except (httpx.ConnectError, httpx.ConnectTimeout):
                        if address == addresses[-1]:
                            raise
        except TimeoutError:
            reply.error = f"no answer within {timeout_s:.3g} s"
        except httpx.ProxyError as error:
            reply.error = f"could not connect: the proxy answered {str(error)[:3]}"
        except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
            stage = "the connection broke" if reply.sent else "could not connect"
            way = " through the proxy" if proxied else ""
            reply.error = f"{stage}{way}: {_cause(error)}"
        return reply

    def _is_proxied(self, target: httpx.URL) -> bool:
        host = target.netloc.decode()
        return bool(self._proxy_url) and not proxy_bypass_environment(host, self._no_proxy)

    async def _exchange(
        self,
        method: str,
        target: httpx.URL,
        address: Address | None,
        body: bytes | None,
        headers: Mapping[str, str],
        read_bytes: int,
        read_errors: bool,
        reply: Reply,
    ) -> None:
        """Make the call to one address, or with none through the proxy.

        `reply` is filled in as the call goes, so that a time-out keeps what is known.
        """

        async def trace(step: str, about: Any) -> None:
            # Asking the proxy for a tunnel tells the peer nothing yet.
            if step.endswith("send_request_headers.started"):
                reply.sent |= about["request"].method != b"CONNECT"

        extensions: dict[str, Any] = {"timeout": {"connect": _CONNECT_S}, "trace": trace}
        if address is not None:
            extensions["sni_hostname"] = target.raw_host.decode()
        request = httpx.Request(
            method,
            target if address is None else target.copy_with(host=str(address)),
            content=body,
            headers={"Host": target.netloc.decode(), "User-Agent": "skymuster", **headers},
            extensions=extensions,
        )
        proxy = self._proxy_url if address is None else None
        async with httpx.AsyncHTTPTransport(verify=self._tls, proxy=proxy) as transport:
            response = await transport.handle_async_request(request)
            reply.status, reply.headers = response.status_code, response.headers
            if not response.is_success:
                reply.error = f"answered {response.status_code}"
            if read_bytes and (response.is_success or read_errors):
                received = bytearray()
                async for chunk in response.aiter_raw():
                    received += chunk
                    if len(received) > read_bytes:
                        reply.error = f"answered with more than {read_bytes:,} bytes"
                        return
                reply.body = bytes(received)


def _cause(error: BaseException) -> str:
    """Describe the root cause of an error, without the URL or the peer's words."""
    while (inner := error.__cause__ or error.__context__) is not None:
        error = inner
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({getattr(error, 'verify_message', None) or error.reason})"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) if error.errno > 0 else "the host name is not known"
    return type(error).__name__
