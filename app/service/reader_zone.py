"""The time zone of whoever reads an answer. It is UTC, but for a person who chose another."""

from contextvars import ContextVar
from datetime import UTC, datetime, tzinfo

CURRENT: ContextVar[tzinfo] = ContextVar("zone", default=UTC)
"""The zone of the page that is being made, or of the form that is being read."""


def local(at: datetime) -> datetime:
    return at.astimezone(CURRENT.get())


def time_of_day(at: datetime) -> str:
    """Write a time as `09:30 JST`, or as `09:30 UTC+04` where its zone has no short name."""
    name = f"{(at := local(at)):%Z}"
    return f"{at:%H:%M} {name if name.isalpha() else f'UTC{name}'}"
