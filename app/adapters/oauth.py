"""The exchange of OAuth 2 client credentials for a token.

Authlib writes the request, and `Outbound` carries it, with the guards of every other call.
"""

import json
from typing import Annotated
from urllib.parse import parse_qsl

from pydantic import BaseModel, Field, ValidationError

from ..domain.adapters import OAuth
from .linked import CallFailed, Lenient
from .outbound import Outbound, Reply

_ANSWER_BYTES = 2**18
_ERRORS = (
    *("invalid_request", "invalid_client", "invalid_grant", "invalid_scope"),
    *("unauthorized_client", "unsupported_grant_type", "access_denied"),
)
"""The only words of a token server's that are quoted, since others might hold the secret."""


class Grant(BaseModel):
    access_token: str = Field(pattern=r"^[!-~]+$", max_length=32_000, repr=False)
    expires_in: Lenient[Annotated[float, Field(gt=0, allow_inf_nan=False)]] = None


async def exchange(outbound: Outbound, oauth: OAuth, timeout_s: float) -> Grant:
    """Ask for a token, or raise `CallFailed` with the token server's reply."""
    headers, body = _request(oauth)
    reply = await outbound.call(
        oauth.token_url,
        body.encode(),
        headers,
        timeout_s=timeout_s,
        guarded=False,
        read_bytes=_ANSWER_BYTES,
        read_errors=True,
    )
    if reply.error:
        raise CallFailed(_in_words(reply), reply)
    try:
        return Grant.model_validate_json(reply.body)
    except ValidationError:
        raise CallFailed("its answer holds no access_token", reply) from None


def _request(oauth: OAuth) -> tuple[dict[str, str], str]:
    # Authlib is slow to load, and few deployments need it.
    from authlib.oauth2.auth import ClientAuth
    from authlib.oauth2.rfc6749.parameters import prepare_token_request

    method = "client_secret_basic" if oauth.style == "basic" else "client_secret_post"
    _, headers, body = ClientAuth(oauth.client_id, oauth.client_secret, method).prepare(
        "POST",
        oauth.token_url,
        {"Accept": "application/json", "Accept-Encoding": "identity"},
        prepare_token_request("client_credentials", scope=oauth.scope, audience=oauth.audience),
    )
    if oauth.style == "json":
        return {**headers, "Content-Type": "application/json"}, json.dumps(dict(parse_qsl(body)))
    return {**headers, "Content-Type": "application/x-www-form-urlencoded"}, body


def _in_words(reply: Reply) -> str:
    code = next((each for each in _ERRORS if f'"{each}"'.encode() in reply.body), None)
    return reply.redirection or str(reply.error) + (f" ({code})" if code else "")
