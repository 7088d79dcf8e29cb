"""The bearer tokens with which we call planners' APIs: one for all replicas, kept in the database.

A replica that needs a new one takes a short lease, and the others wait for what it gets. Tokens
and leases run on real time, and pauses after a refusal on the service's clock.
"""

import asyncio
import time
from datetime import timedelta

from pydantic import BaseModel, Field

from ...adapters.linked import CallFailed
from ...adapters.oauth import Grant, exchange
from ...adapters.outbound import Reply
from ...domain.adapters import Credentials, OAuth
from ...domain.values import digest
from ...store import state
from ...store.database import Connection
from ..context import Service

_EARLY_S = 60
"""A token is renewed this long before it expires, or half way through a shorter life."""
_UNSTATED_LIFE_S = 3_600
_WAIT_S = 0.05
_AFTER_REFUSAL = timedelta(seconds=30)
"""How long a token server that refused us is left alone, lest it lock the client out."""
_AFTER_DISTRUST = timedelta(minutes=5)
"""How long a 401 brings no new token, once a new one was refused too. Exchanges are rationed."""


class _Kept(BaseModel):
    token: str | None = Field(None, repr=False)
    renew_s: float = 0
    expires_s: float = 0
    leased_until_s: float = 0
    distrusted_until_s: float = 0
    resting_until_s: float = 0
    error: str = ""


def _name(oauth: OAuth) -> str:
    return f"token:{digest(oauth.model_dump_json())}"


def tokens_of(service: Service, adapter: Credentials) -> "SharedTokens | None":
    """Return the source of an adapter's tokens, if it signs in with OAuth."""
    return None if adapter.oauth is None else SharedTokens(service, adapter.oauth)


def forget_replaced(db: Connection, before: object, after: object) -> None:
    """Drop the token of an adapter whose credentials have changed."""
    if (old := getattr(before, "oauth", None)) not in (None, getattr(after, "oauth", None)):
        state.write(db, _name(old), {})


class SharedTokens:
    """The token of one set of client credentials."""

    def __init__(self, service: Service, oauth: OAuth) -> None:
        self._service, self._oauth, self._name = service, oauth, _name(oauth)
        self._kept = _Kept()
        self.secrets = {oauth.client_secret}

    async def current(self, within_s: float, refused: str | None = None) -> str:
        """Return a token, a new one if the API `refused` the last, or raise `CallFailed`."""
        deadline = time.monotonic() + within_s
        while not (token := self._usable(refused)):
            with self._service.database.read() as db:
                self._kept = _Kept(**state.read(db, self._name))
            if token := self._usable(refused):
                break
            left_s = min(deadline - time.monotonic(), self._service.config.delivery_timeout_s)
            if left_s <= 0:
                raise CallFailed("could not sign in: no token came in time")
            if self._is_resting():
                token = self._despite(self._kept.error, refused)
                break
            if self._kept.leased_until_s <= self._real_s() and self._lease(refused, left_s):
                token = await self._renew(refused, left_s)
                break
            await asyncio.sleep(_WAIT_S)
        self.secrets.add(token)
        return token

    def distrust(self, token: str) -> None:
        with self._service.database.write() as db:
            self._kept = _Kept(**state.lock(db, self._name))
            if self._kept.token == token:
                self._kept.distrusted_until_s = (self._service.now() + _AFTER_DISTRUST).timestamp()
                state.write(db, self._name, self._kept.model_dump())

    def _real_s(self) -> float:
        return self._service.real_now().timestamp()

    def _is_resting(self) -> bool:
        return self._service.now().timestamp() < self._kept.resting_until_s

    def _usable(self, refused: str | None) -> str | None:
        kept = self._kept
        if self._real_s() >= kept.renew_s:
            return None
        if kept.token == refused and self._service.now().timestamp() >= kept.distrusted_until_s:
            return None
        return kept.token

    def _despite(self, error: str, refused: str | None) -> str:
        """Return the old token while it lasts, though no new one came, or raise `CallFailed`.

        The failure has no status, so that it is not taken for the API's own answer.
        """
        kept = self._kept
        if kept.token is not None and kept.token != refused and self._real_s() < kept.expires_s:
            return kept.token
        raise CallFailed(f"could not sign in: {error}")

    def _lease(self, refused: str | None, span_s: float) -> bool:
        """Take the right to ask for a token, unless another replica was quicker."""
        with self._service.database.write() as db:
            kept = self._kept = _Kept(**state.lock(db, self._name))
            if self._usable(refused) or self._is_resting() or kept.leased_until_s > self._real_s():
                return False
            kept.leased_until_s = self._real_s() + span_s + 1
            state.write(db, self._name, kept.model_dump())
        return True

    async def _renew(self, refused: str | None, timeout_s: float) -> str:
        asked_s, lease_s = self._real_s(), self._kept.leased_until_s
        try:
            grant = await exchange(self._service.outbound, self._oauth, timeout_s)
            self._kept = _granted(grant, asked_s)
            return grant.access_token
        except CallFailed as failure:
            self._kept.error, self._kept.resting_until_s = str(failure), self._rest(failure.reply)
            return self._despite(str(failure), refused)
        finally:
            self._kept.leased_until_s = 0
            with self._service.database.write() as db:
                if state.lock(db, self._name).get("leased_until_s") == lease_s:
                    state.write(db, self._name, self._kept.model_dump())

    def _rest(self, reply: Reply) -> float:
        """Return until when to leave the token server alone after a failure."""
        rest = reply.retry_after(self._service.real_now())
        if 400 <= (reply.status or 0) < 500:
            rest = max(rest, _AFTER_REFUSAL)
        return (self._service.now() + rest).timestamp()


def _granted(grant: Grant, asked_s: float) -> _Kept:
    life_s = grant.expires_in or _UNSTATED_LIFE_S
    renew_s = asked_s + max(life_s - _EARLY_S, life_s / 2)
    return _Kept(token=grant.access_token, renew_s=renew_s, expires_s=asked_s + life_s)
