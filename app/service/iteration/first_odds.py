"""Recording the odds that each new request's user was told, to hold against what happens."""

from dataclasses import replace
from datetime import datetime
from typing import TypeVar

import numpy as np

from ...domain.arrays import Ints
from ...domain.backlog import Backlog
from ...planning.odds import odds
from ...planning.plan import State
from ...planning.snapshot import Chances, Snapshot
from ...store import requests
from ..context import Service
from ..snapshot.odds import probabilities
from ..snapshot.plan_input import options

_AT_ONCE = 4_000
_LONG_WINDOWS_AT_ONCE = 200

Kind = TypeVar("Kind", bound=Chances)


def record(
    service: Service, now: datetime, backlog: Backlog, snapshot: Snapshot, remembered: State
) -> None:
    new = np.isnan(backlog.first_probability)
    in_sight = backlog.end_s <= now.timestamp() + service.config.horizon_h * 3600
    near = np.flatnonzero(new & in_sight)
    for first in range(0, len(near), _AT_ONCE):
        rows = near[first : first + _AT_ONCE]
        chances = odds(_only(snapshot, rows), remembered, options(service), intervals=False)
        _store(service, dict(zip(backlog.id[rows], chances.probability.tolist(), strict=True)))
    # A window that outlasts the horizon needs a search of its own, so only a sample gets one.
    just_in = backlog.known_s >= now.timestamp() - snapshot.step_s
    far = np.flatnonzero(new & ~in_sight & just_in & (backlog.start_s < now.timestamp() + 86_400))
    if len(far):
        _store(service, probabilities(service, now, backlog.take(far[:_LONG_WINDOWS_AT_ONCE])))


def _store(service: Service, found: dict[str, float]) -> None:
    with service.database.write() as db:
        requests.record_first_odds(db, found)


def _only(snapshot: Snapshot, rows: Ints) -> Snapshot:
    """The snapshot of some requests, in rising order. Its chances are sorted by request."""

    def of(chances: Kind) -> Kind:
        span = chances.take(slice(*np.searchsorted(chances.request, [rows[0], rows[-1] + 1])))
        own = span.take(np.isin(span.request, rows))
        return replace(own, request=np.searchsorted(rows, own.request))

    return replace(
        snapshot,
        queue=snapshot.queue.take(rows),
        opportunities=of(snapshot.opportunities),
        in_flight=of(snapshot.in_flight),
    )
