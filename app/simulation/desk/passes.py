"""Every pass over some requests, searched once and then served an iteration at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ...domain.arrays import Bools
from ...domain.backlog import Backlog
from ...domain.elements import Elements
from ...domain.records import Planner
from ...opportunities.finder import best_windows, every_window
from ...opportunities.phasing import span_s
from ...opportunities.tables import Found
from ...planning.assembly.facts import SearchFacts
from ...planning.assembly.search import SearchQuery, query_of
from ...planning.assembly.settings import DEFAULTS


def all_windows(
    fleet: Sequence[Planner],
    orbits: Mapping[str, Mapping[str, Elements]],
    backlog: Backlog,
    start: datetime,
    end: datetime,
) -> Found:
    """Return every window of every sensor that suits a request, in order of time."""
    facts = SearchFacts(start, fleet, orbits, backlog, {}, {}, {}, [])
    query = query_of(facts, DEFAULTS.schedule, lambda cycle: range(cycle.number_at(end) + 1))
    offers = [replace(each, ahead_s=(start.timestamp(), end.timestamp())) for each in query.offers]
    # One planner at a time, since the tracks of all for so many weeks would overflow their cache.
    each_alone = (every_window(query.targets, query.quality, [offer]) for offer in offers)
    found = Found.join([replace(own, offer=own.offer + n) for n, own in enumerate(each_alone)])
    return found.take(np.argsort(found.best_s, kind="stable"))


def find(every: Found, query: SearchQuery, queued: Bools) -> Found:
    """Answer a query from `all_windows`. `queued` marks the requests that make up its backlog."""
    opens_s, closes_s = np.array([span_s(offer) for offer in query.offers]).T
    rows = np.flatnonzero(queued[every.target])
    middle_s, offer = (every.start_s[rows] + every.end_s[rows]) / 2, every.offer[rows]
    own = every.take(rows[(opens_s[offer] < middle_s) & (middle_s <= closes_s[offer])])
    start_s = np.maximum(own.start_s, opens_s[own.offer])
    end_s = np.minimum(own.end_s, closes_s[own.offer])
    target, best_s = (np.cumsum(queued) - 1)[own.target], np.clip(own.best_s, start_s, end_s)
    own = replace(own, target=target, start_s=start_s, end_s=end_s, best_s=best_s)
    return best_windows(query.targets, query.offers, own)
