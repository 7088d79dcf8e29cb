"""Group commit, by which calls that arrive together share one transaction."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from ..domain.records import Request
from ..domain.requests import RequestBody

Item = TypeVar("Item")


@dataclass
class Submission:
    """One submitted request on its way into the database, and the warnings that it gets there."""

    family: list[tuple[Request, RequestBody]]
    """The request, and after it its parts."""
    warnings: list[str] = field(default_factory=list)


class GroupCommit(Generic[Item]):
    """A queue that stores items in batches.

    No call waits for a batch to fill: a batch is whatever arrived while the one before was stored.
    """

    def __init__(self) -> None:
        self._waiting: list[tuple[Item, Future[None]]] = []
        self._listing, self._storing = threading.Lock(), threading.Lock()

    def store(self, item: Item, work: Callable[[list[Item]], None]) -> None:
        """Return once `work` has run on a batch that holds the item, or raise what it raised."""
        own: Future[None] = Future()
        with self._listing:
            self._waiting.append((item, own))
        with self._storing:
            if not own.done():
                with self._listing:
                    batch, self._waiting = self._waiting, []
                try:
                    work([each for each, _ in batch])
                except Exception as error:
                    for _, outcome in batch:
                        outcome.set_exception(error)
                else:
                    for _, outcome in batch:
                        outcome.set_result(None)
        own.result()
