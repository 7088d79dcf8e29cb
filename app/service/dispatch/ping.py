"""Trying a planner's adapter at once, so that a mistake in it shows before work is lost."""

from ...adapters.linked import CallFailed
from ...domain.records import Caller
from ..context import Service
from ..fleet.planners import find
from .adapter_kinds import Ping as Ping
from .adapter_kinds import connection_to


def ping(service: Service, caller: Caller, planner_id: str) -> Ping:
    """Send a signed message, try a provider's API or search a catalogue. Nothing is ordered."""
    try:
        return connection_to(service, find(service, caller, planner_id)).ping()
    except CallFailed as failure:
        return Ping(delivered=False, status_code=failure.reply.status, error=str(failure))
