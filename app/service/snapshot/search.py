"""Finding the opportunities of stored requests, by our finder or the planners' own."""

from collections.abc import Callable, Container, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ...adapters.cluster import Cluster, ClusterFailed
from ...domain.arrays import Ints
from ...domain.backlog import Backlog
from ...domain.elements import Elements
from ...domain.phases import Cycle
from ...domain.records import Planner
from ...opportunities.finder import find_opportunities
from ...opportunities.tables import Found, Notice, Offer
from ...planning.assembly.facts import SearchFacts
from ...planning.assembly.long_queue.scope import Finder, Scope
from ...planning.assembly.search import SearchQuery, SearchResult, query_of
from ...store import accounts, families
from ..context import Service
from ..fleet import element_feed, quality
from .facts import read_parents, read_series_collections
from .own_finders import Ask, ask_finders

Carry = Callable[[dict[str, Elements]], dict[str, Elements]]
ScopeOf = Callable[[SearchQuery, Finder, Container[str]], Scope]
"""Decides how much of a query to search, given a finder and the accounts that have limits."""


def search(
    service: Service,
    now: datetime,
    fleet: Sequence[Planner],
    backlog: Backlog,
    phases_of: Callable[[Cycle], range],
    dask_address: str | None = None,
    carry: Carry | None = None,
    scope_of: ScopeOf | None = None,
    ask: Ask = ask_finders,
) -> SearchResult:
    """Find who could collect what. `phases_of` gives the phases to search in each cycle.

    `carry` moves each planner's orbits to a time that they do not reach. `ask` gives the windows of
    the planners that find their own.
    """
    known = element_feed.freshest_orbits(service, fleet, fetch=True)
    orbits = {key: each.elements for key, each in known.items()}
    if carry is not None:
        orbits = {key: carry(own) for key, own in orbits.items()}
    feed_notices = [
        Notice(index, name, detail)
        for index, planner in enumerate(fleet)
        if planner.status == "active"
        for name, detail in known[planner.id].troubles.items()
    ]
    table = quality.read(service).root
    with service.database.read() as db:
        parents = read_parents(db, backlog)
        collections = read_series_collections(db, backlog, parents)
        views = families.latest_views(db, [k for k, own in parents.items() if own.same_geometry])
        allowances = accounts.limited(db)
    facts = SearchFacts(now, fleet, orbits, backlog, table, allowances, parents, collections, views)
    query = query_of(facts, service.config.schedule, phases_of)

    scope = scope_of(query, _OurFinder(query), allowances) if scope_of else Scope.whole(query)
    ours, query = _OurFinder(query, dask_address), scope.query
    found = scope.search(ours)

    theirs = {
        n: (fleet[n], o) for n, o in enumerate(query.offers) if o.planner.finds_its_own and o.phases
    }
    answers, failures = ask(
        service, now, query.narrowed_backlog, query.targets, query.quality, theirs
    )
    if answers:
        found = Found.join([found, *(each.take(scope.holds(each)) for each in answers)])
        found = found.take(np.lexsort((found.phase, found.offer, found.target)))
    notices = [*feed_notices, *ours.notices, *failures]
    return scope.answered(found, notices, ours.cluster_failure)


class _OurFinder:
    """Searches some of a query's requests, and keeps what there is to warn of."""

    def __init__(self, query: SearchQuery, dask_address: str | None = None) -> None:
        self._query, self._dask_address = query, dask_address
        self.notices: list[Notice] = []
        self.cluster_failure: str | None = None

    def __call__(self, rows: Ints, offers: Sequence[Offer]) -> Found:
        targets, table = self._query.targets.take(rows), self._query.quality
        ours = [replace(o, phases=range(0)) if o.planner.finds_its_own else o for o in offers]
        try:
            has_cluster = self._dask_address and not self.cluster_failure
            cluster = Cluster(self._dask_address or "") if has_cluster else None
            found, notices = find_opportunities(targets, table, ours, cluster)
        except ClusterFailed as failure:
            self.cluster_failure = f"the Dask cluster failed, so the search ran here: {failure}"
            found, notices = find_opportunities(targets, table, ours)
        told = {(each.offer, each.asset) for each in self.notices}
        self.notices += [each for each in notices if (each.offer, each.asset) not in told]
        return found
