"""Trying a planner's adapter at once, so that a mistake in it shows before work is lost."""

import asyncio

from pydantic import BaseModel

from ...adapters import stac
from ...adapters.linked import CallFailed
from ...adapters.stapi_product import check_product
from ...adapters.webhooks import envelope
from ...domain.adapters import StapiAdapter, SystematicAdapter, WebhookAdapter
from ...domain.errors import Conflict
from ...domain.records import Caller, Planner
from ...domain.values import optional
from ..context import Service
from ..fleet.planners import find, sign
from .watch import api_at


class Ping(BaseModel):
    delivered: bool
    status_code: int | None
    error: str | None
    warnings: list[str] | None = optional("What a STAPI provider's product cannot be told.")


def ping(service: Service, caller: Caller, planner_id: str) -> Ping:
    """Send a signed message, read a STAPI product or search a catalogue. Nothing is ordered."""
    planner = find(service, caller, planner_id)
    adapter, warnings = planner.body.adapter, None
    if isinstance(adapter, WebhookAdapter):
        return _send(service, planner, adapter)
    try:
        if isinstance(adapter, StapiAdapter):
            warnings = asyncio.run(check_product(api_at(service, adapter.url, adapter), adapter))
        elif isinstance(adapter, SystematicAdapter) and adapter.url:
            asyncio.run(stac.check(api_at(service, adapter.url, adapter), adapter, service.now()))
        else:
            raise Conflict("this planner has no URL, so there is nothing to send a ping to")
    except CallFailed as failure:
        return Ping(delivered=False, status_code=failure.reply.status, error=str(failure))
    return Ping(delivered=True, status_code=200, error=None, warnings=warnings or None)


def _send(service: Service, planner: Planner, adapter: WebhookAdapter) -> Ping:
    body = envelope("ping", service.now(), {"planner": planner.name})
    call = service.outbound.call(
        adapter.url,
        body.encode(),
        sign(service, planner, body),
        timeout_s=service.config.delivery_timeout_s,
        guarded=False,
    )
    reply = asyncio.run(call)
    return Ping(delivered=reply.ok, status_code=reply.status, error=reply.error)
