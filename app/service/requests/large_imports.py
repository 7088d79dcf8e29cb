"""Storing a large import on SQLite, whose one write lock must be free for others meanwhile.

One short transaction accepts the whole import, as packed batches. Each batch then becomes requests
in a transaction of its own. If that is cut short, a background job stores the rest, so the import
is still all or nothing.
"""

import time
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial

from pydantic import TypeAdapter

from ...domain.errors import Unavailable
from ...domain.records import Request
from ...domain.requests import RequestBody
from ...domain.splitting import New
from ...domain.values import new_id, parse
from ...store.database import Connection, after_commit
from ...store.upkeep import import_batches
from ...store.upkeep.import_batches import Batch
from ..context import Service
from .quota import room_of

AT_ONCE = 4_000
"""A batch is closed once it has so many requests. A family is never divided."""
_PAUSE_S = 0.12
"""The time between two batches. A writer in another process tries the lock every 0.1 s."""
_RECORDS = TypeAdapter(list[Request])

Store = Callable[[Service, Connection, Sequence[New]], None]


class LargeImport:
    """New families, packed into batches before any transaction is open."""

    def __init__(self, account: str, families: Sequence[Sequence[New]]) -> None:
        self._batches: list[tuple[Batch, list[New]]] = []
        for own in _divided(families):
            new = [each for family in own for each in family]
            content = zlib.compress(_RECORDS.dump_json([request for request, _ in new]), 1)
            self._batches.append(
                (Batch(new_id("imp"), account, sum(map(room_of, own)), content), new)
            )

    def accept(self, service: Service, db: Connection, store: Store) -> None:
        """Accept it in this transaction, and store its requests once that has committed."""
        import_batches.add(db, [batch for batch, _ in self._batches])
        after_commit(db, partial(self._store, service, store))

    def _store(self, service: Service, store: Store) -> None:
        with suppress(Unavailable):
            for batch, new in self._batches:
                _store_batch(service, batch.id, new, store)


def _divided(families: Sequence[Sequence[New]]) -> Iterator[Sequence[Sequence[New]]]:
    first, count = 0, 0
    for stop, family in enumerate(families, 1):
        if (count := count + len(family)) >= AT_ONCE or stop == len(families):
            yield families[first:stop]
            first, count = stop, 0


def _store_batch(service: Service, batch_id: str, new: Sequence[New], store: Store) -> None:
    service.stop_if_asked()
    time.sleep(_PAUSE_S)
    with service.database.write() as db:
        if import_batches.take(db, batch_id):
            store(service, db, new)


class LeftOverImports:
    """Stores the batches that nobody else is working on."""

    def __init__(self, service: Service, store: Store) -> None:
        self._service, self._store = service, store
        self._first: str | None = None

    def run(self) -> None:
        """Store all that is left, if the first batch has stayed since the last call."""
        if (first := self._first_id()) != self._first:
            self._first = first
            return
        while first is not None:
            with self._service.database.read() as db:
                content = import_batches.content(db, first)
            records = _RECORDS.validate_json(zlib.decompress(content)) if content else []
            new = [(each, parse(RequestBody, each.body)) for each in records]
            _store_batch(self._service, first, new, self._store)
            first = self._first_id()

    def _first_id(self) -> str | None:
        with self._service.database.read() as db:
            return import_batches.first_id(db)
