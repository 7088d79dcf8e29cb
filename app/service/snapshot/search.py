"""Finding the opportunities of stored requests, by our finder or the planners' own."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from ...adapters.cluster import Cluster, ClusterFailed
from ...domain.backlog import Backlog
from ...domain.elements import Elements
from ...domain.phases import Cycle
from ...domain.records import Planner
from ...opportunities.finder import find_opportunities
from ...opportunities.tables import Found, Notice
from ...planning.assembly.facts import SearchFacts
from ...planning.assembly.search import SearchResult, query_of
from ...store import accounts, families
from ..context import Service
from ..fleet import element_feed, quality
from .facts import read_parents, read_series_collections
from .own_finders import ask_finders

Carry = Callable[[dict[str, Elements]], dict[str, Elements]]


def search(
    service: Service,
    now: datetime,
    fleet: Sequence[Planner],
    backlog: Backlog,
    phases_of: Callable[[Cycle], range],
    dask_address: str | None = None,
    carry: Carry | None = None,
) -> SearchResult:
    """Find who could collect what. `phases_of` gives the phases to search in each cycle.

    `carry` moves each planner's orbits to a time that they do not reach.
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
    targets, offers = query.targets, query.offers

    ours = [replace(o, phases=range(0)) if o.planner.finds_its_own else o for o in offers]
    cluster_failure = None
    try:
        cluster = Cluster(dask_address) if dask_address else None
        found, notices = find_opportunities(targets, query.quality, ours, cluster)
    except ClusterFailed as failure:
        cluster_failure = f"the Dask cluster failed, so the search ran here: {failure}"
        found, notices = find_opportunities(targets, query.quality, ours)

    theirs = {
        n: (fleet[n], o) for n, o in enumerate(offers) if o.planner.finds_its_own and o.phases
    }
    answers, failures = ask_finders(
        service, now, query.narrowed_backlog, targets, query.quality, theirs
    )
    if answers:
        found = Found.join([found, *answers])
        found = found.take(np.lexsort((found.phase, found.offer, found.target)))
    return query.answered(found, feed_notices + notices + failures, cluster_failure)
