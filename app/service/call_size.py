"""How much one call may do where it runs.

A use case declares its size, in requests made or changed, as soon as it knows it and before it
commits any of them. A call that has outgrown its place is started again in another, as
`api/large_calls.py` describes. Background jobs have no limit.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from math import inf

_most: ContextVar[float] = ContextVar("most_requests", default=inf)


class Outgrown(Exception):
    """The call is too large for where it runs, and can be started again."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.size = size


def declare(size: int) -> None:
    """Raise `Outgrown` if the call may not make or change so many requests here."""
    if size > _most.get():
        raise Outgrown(size)


@contextmanager
def at_most(size: float) -> Iterator[None]:
    """Limit the calls that run inside, on this task and on the threads that it uses."""
    token = _most.set(size)
    try:
        yield
    finally:
        _most.reset(token)


def unlimited() -> AbstractContextManager[None]:
    """Lift the limit for work that commits in steps, and so could not be started again."""
    return at_most(inf)
