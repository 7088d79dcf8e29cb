"""Recording the first odds of each new request, to compare later with what happens."""

from datetime import datetime

import numpy as np

from ...domain.backlog import Backlog
from ...planning.odds import odds
from ...planning.plan import State
from ...planning.snapshot import Snapshot
from ...store import requests
from ..context import Service
from ..snapshot.odds import probabilities

_AT_ONCE = 4_000
_LONG_WINDOWS_AT_ONCE = 200


def record(
    service: Service, now: datetime, backlog: Backlog, snapshot: Snapshot, remembered: State
) -> None:
    """Work out and store the odds of the requests that have none yet."""
    new = np.isnan(backlog.first_probability)
    in_sight = backlog.end_s <= now.timestamp() + service.config.horizon_h * 3600
    near = np.flatnonzero(new & in_sight)
    for first in range(0, len(near), _AT_ONCE):
        rows = near[first : first + _AT_ONCE]
        chances = odds(
            snapshot.only(rows), remembered, service.config.planning.options, intervals=False
        )
        found = dict(zip(backlog.id[rows], chances.probability.tolist(), strict=True))
        _store(service, backlog.take(rows), found)
    # A window that outlasts the horizon needs a search of its own, so only a sample gets one.
    just_in = backlog.known_s >= now.timestamp() - snapshot.step_s
    far = np.flatnonzero(new & ~in_sight & just_in & (backlog.start_s < now.timestamp() + 86_400))
    if len(far):
        sample = backlog.take(far[:_LONG_WINDOWS_AT_ONCE])
        _store(service, sample, probabilities(service, now, sample))


def _store(service: Service, judged: Backlog, found: dict[str, float]) -> None:
    revisions = dict(zip(judged.id, judged.revision.tolist(), strict=True))
    with service.database.write() as db:
        requests.record_first_odds(db, found, revisions)
