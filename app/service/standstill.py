"""When the service takes calls, but neither plans, sends nor expires anything."""

from ..store import state
from .context import Service

RESTORED = "restored"
"""The document that marks a database as put back from a backup."""


def is_restored(service: Service) -> bool:
    with service.database.read() as db:
        return bool(state.read(db, RESTORED))


def reason(service: Service) -> str | None:
    """Return why the service stands still, if it does."""
    if is_restored(service):
        return "the database was restored, and work waits for POST /v1/recovery/resume"
    return service.clock_doubt()
