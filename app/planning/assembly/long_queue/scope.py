"""What an iteration searches, so that its time and memory follow the places on offer.

A queue with few enough opportunities is searched whole. A longer one gives up the far future
first: every request is searched in the phases that are due, and only a sample in the later ones. If
even the due phases hold too much, some requests are left for another iteration.
"""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ....domain.arrays import Bools, Floats, Ints
from ....opportunities.tables import Found, Notice, Offer
from ...sample import Sample
from ..search import SearchQuery, SearchResult
from ..settings import Settings
from .choosing import foremost, full_value, lots, sample_of

_AT_REST_BYTES = 0.35e9
_REQUEST_BYTES, _DUE_BYTES, _LATER_BYTES = 2_000, 1_200, 330
"""What an iteration needs at its peak: at rest, and for each request and each opportunity."""
_LEAST_BYTES = 30e6
_SHARE_FOR_DUE = 0.75
"""The due phases may take this share of the memory, so that a sample always has some."""
_MOST_DUE = 8_000_000
"""The most opportunities in due phases that can be weighed within the default margin."""
_COUNTED = 400
"""So many requests are searched first, to learn how many opportunities the queue has."""
_LEAST_SAMPLE = 32
_MOST_LOOKS = 32
"""About the most windows that a request has with a planner that has no cycle."""

Finder = Callable[[Ints, Sequence[Offer]], Found]
"""Gives the windows of some rows of a query's backlog, with those numbered from 0."""


@dataclass(frozen=True)
class Scope:
    """The requests that are planned, and those whose later phases are searched."""

    query: SearchQuery
    rows: Ints
    """The row of each planned request in the whole backlog."""
    sample: Sample | None = None
    left_out: Floats = field(default_factory=lambda: np.zeros(0))
    """The most that each request could earn which is not planned."""

    @classmethod
    def whole(cls, query: SearchQuery) -> "Scope":
        return cls(query, np.arange(len(query.backlog)))

    def search(self, find: Finder) -> Found:
        """Return the windows within the scope, sorted by target, offer and phase."""
        offers = self.query.offers
        if self.sample is None:
            return find(self.rows, offers)
        parts = []
        for own, asked in ((self.sample.searched, offers), (~self.sample.searched, self._due())):
            found = find(self.rows[own], asked)
            parts.append(replace(found, target=np.flatnonzero(own)[found.target]))
        found = Found.join(parts)
        parts.clear()
        return found.take(np.argsort(found.target, kind="stable"))

    def holds(self, found: Found) -> Bools:
        """Mark those windows of the planned requests that are within the scope."""
        if self.sample is None:
            return np.ones(len(found), dtype=bool)
        return self.sample.searched[found.target] | _is_due(self.query, found)

    def answered(
        self, found: Found, notices: Sequence[Notice] = (), cluster_failure: str | None = None
    ) -> SearchResult:
        result = self.query.answered(found, notices, cluster_failure)
        if self.sample is None and not len(self.left_out):
            return result
        return replace(result, sample=self.sample, left_out=self.left_out)

    def _due(self) -> list[Offer]:
        due = self.query.open_phases.due_numbers()
        return [replace(o, phases=own) for o, own in zip(self.query.offers, due, strict=True)]


def _is_due(query: SearchQuery, found: Found) -> Bools:
    """Mark the windows in due phases, and all those of planners that have no cycle."""
    stop = np.array([own.stop for own in query.open_phases.due_numbers()], np.intp)
    cyclic = np.array([offer.planner.cycle is not None for offer in query.offers], dtype=bool)
    return np.asarray(~cyclic[found.offer] | (found.phase < stop[found.offer]))


def scope_of(
    query: SearchQuery,
    find: Finder,
    limited: Container[str],
    settings: Settings,
    now_s: float,
    favoured: Container[str] = (),
    share: float = 1,
) -> Scope:
    """Decide what to search. The requests with the `favoured` ids are in any sample.

    `limited` are the accounts that have limits. With a `share` below 1, the iteration gets only so
    much of the memory that it would else use.
    """
    backlog, count = query.backlog, len(query.backlog)
    memory = max(settings.memory_gb * 1e9 - _AT_REST_BYTES, _LEAST_BYTES)
    # The paper's policy keeps no prices, so a sample is of no use to it.
    enough = settings.later_opportunities if settings.options.policy == "lookahead" else np.inf
    most = count * sum(
        len(offer.phases) * (1 if offer.planner.cycle else _MOST_LOOKS) for offer in query.offers
    )
    room = memory if share == 1 else _LEAST_BYTES
    if most <= enough and count * _REQUEST_BYTES + most * _DUE_BYTES <= room:
        return Scope.whole(query)

    counted = np.sort(np.argsort(lots(backlog))[:_COUNTED])
    is_due = _is_due(query, find(counted, query.offers))
    due, later = is_due.sum() / len(counted), (~is_due).sum() / len(counted)
    each_bytes = _REQUEST_BYTES + due * _DUE_BYTES
    enough = max(enough, count * due)
    if share < 1:
        wanted_bytes = count * each_bytes + min(count * later, enough) * _LATER_BYTES
        memory = max(share * min(memory, wanted_bytes), _LEAST_BYTES)
    if count * later <= enough and count * (each_bytes + later * _LATER_BYTES) <= memory:
        return Scope.whole(query)

    for_due = memory * (_SHARE_FOR_DUE if later else 1)
    planned = max(int(min(for_due / each_bytes, _MOST_DUE / max(due, 1e-9), count)), 1)
    scope = Scope.whole(query)
    if planned < count:
        rows = foremost(backlog, planned, now_s)
        query = replace(query, backlog=backlog.take(rows), targets=query.targets.take(rows))
        scope = Scope(query, rows, None, np.delete(full_value(backlog), rows))
    spare = min((memory - planned * each_bytes) / _LATER_BYTES, enough)
    if not later or (size := max(int(spare / later), _LEAST_SAMPLE)) >= planned:
        return scope
    backlog = query.backlog
    # New requests are wanted because their first odds need their later phases.
    wanted = backlog.urgent | (backlog.known_s >= now_s - settings.schedule.step.total_seconds())
    if favoured:
        wanted = np.array([key in favoured for key in backlog.id], dtype=bool)
    return replace(scope, sample=sample_of(query.narrowed_backlog, size, now_s, wanted, limited))
