"""Recording the first odds of each new request, and learning from what became of earlier ones."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np

from ...domain.backlog import Backlog
from ...planning import track_record
from ...planning.odds import Odds, odds
from ...planning.plan import State
from ...planning.snapshot import Snapshot
from ...store import requests, state
from ..context import Service
from ..snapshot.odds import odds_by_day

_AT_ONCE = 4_000
_LONG_WINDOWS_AT_ONCE = 200
_DOCUMENT = "track_record"


def learn(service: Service, now: datetime, remembered: State) -> State:
    """Count the outcomes that are known, and return the state with the correction that follows."""
    with service.database.write() as db:
        kept = state.lock(db, _DOCUMENT)
        fates = requests.fates(db, track_record.to_look_up(kept, now.timestamp()))
        kept = track_record.with_outcomes(kept, now.timestamp(), fates)
        state.write(db, _DOCUMENT, kept)
    return track_record.with_correction(remembered, kept)


def record(
    service: Service, now: datetime, backlog: Backlog, snapshot: Snapshot, remembered: State
) -> None:
    """Work out and store the odds of the requests that have none yet."""
    entries: list[track_record.Waiting] = []
    for judged, chances in _judged(service, now, backlog, snapshot, remembered):
        found = dict(zip(judged.id, chances.probability.tolist(), strict=True))
        revisions = dict(zip(judged.id, judged.revision.tolist(), strict=True))
        with service.database.write() as db:
            requests.record_first_odds(db, found, revisions)
        entries += track_record.entries_for(now.timestamp(), judged, chances)
    if entries:
        with service.database.write() as db:
            kept = track_record.with_waiting(state.lock(db, _DOCUMENT), entries)
            state.write(db, _DOCUMENT, kept)


def _judged(
    service: Service, now: datetime, backlog: Backlog, snapshot: Snapshot, remembered: State
) -> Iterator[tuple[Backlog, Odds]]:
    new, options = np.isnan(backlog.first_probability), service.config.planning.options
    in_sight = backlog.end_s <= now.timestamp() + service.config.horizon_h * 3600
    is_known = True if snapshot.sample is None else snapshot.sample.searched
    near = np.flatnonzero(new & in_sight & is_known)
    for first in range(0, len(near), _AT_ONCE):
        rows = near[first : first + _AT_ONCE]
        yield backlog.take(rows), odds(snapshot.only(rows), remembered, options, intervals=False)
    # A window that outlasts the horizon needs a search of its own, so only a sample gets one.
    just_in = backlog.known_s >= now.timestamp() - snapshot.step_s
    far = np.flatnonzero(new & ~in_sight & just_in & (backlog.start_s < now.timestamp() + 86_400))
    if len(far):
        yield from odds_by_day(service, now, backlog.take(far[:_LONG_WINDOWS_AT_ONCE]))
