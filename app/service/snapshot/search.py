"""Finding the opportunities of stored requests, by our finder or the planners' own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any

import numpy as np

from ...adapters.cluster import Cluster, ClusterFailed
from ...domain.backlog import Backlog
from ...domain.phases import Cycle
from ...domain.records import Planner
from ...opportunities.finder import find_opportunities
from ...opportunities.orders import with_orders
from ...opportunities.tables import Found, Notice, Offer, Quality, Targets
from ..context import Service
from ..fleet import element_feed
from ..fleet.planners import elements_of
from ..fleet.quality import Preferences
from .caps import within_allowances
from .own_finders import ask_finders
from .phases import OpenPhases
from .series_gaps import SeriesGaps


@dataclass(frozen=True)
class SearchResult:
    """Who could collect what, whatever has been sent and whatever the weather."""

    fleet: Sequence[Planner]
    backlog: Backlog
    open_phases: OpenPhases
    targets: Targets
    quality: Quality
    offers: Sequence[Offer]
    found: Found
    notices: Sequence[Notice]
    cluster_failure: str | None
    looks: Found
    """For each order in `found`, the best window of each day on which it could be collected."""

    def told(self, notice: Notice) -> str:
        about = [self.fleet[notice.offer].name, notice.asset]
        return f"{', '.join(filter(None, about))}: {notice.detail}"

    @property
    def warnings(self) -> list[str]:
        return [*map(self.told, self.notices), *filter(None, [self.cluster_failure])]


def search(
    service: Service,
    now: datetime,
    fleet: Sequence[Planner],
    backlog: Backlog,
    phases_of: Callable[[Cycle], range],
    dask_address: str | None = None,
) -> SearchResult:
    with service.database.read() as db:
        backlog, (start_s, end_s) = (
            within_allowances(db, backlog),
            SeriesGaps(db, backlog).windows(),
        )
    open_phases = OpenPhases(fleet, phases_of, service.config.schedule, now)
    preferences = Preferences(backlog)
    quality = preferences.quality(service, fleet)
    shared: dict[str, Any] = {f.name: getattr(backlog, f.name) for f in fields(Targets)}
    shared |= {"start_s": start_s, "end_s": end_s, "preferences_key": preferences.of_request}
    targets = Targets(**shared)
    offers, feed_notices = _offers(service, fleet, open_phases, preferences)
    ours = [replace(o, phases=range(0)) if o.planner.finds_its_own else o for o in offers]
    cluster_failure = None
    try:
        cluster = Cluster(dask_address) if dask_address else None
        found, notices = find_opportunities(targets, quality, ours, cluster)
    except ClusterFailed as failure:
        cluster_failure = f"the Dask cluster failed, so the search ran here: {failure}"
        found, notices = find_opportunities(targets, quality, ours)
    theirs = {
        n: (fleet[n], o) for n, o in enumerate(offers) if o.planner.finds_its_own and o.phases
    }
    spaced = replace(backlog, start_s=start_s, end_s=end_s)
    answers, failures = ask_finders(service, now, spaced, targets, quality, theirs)
    if answers:
        found = Found.join([found, *answers])
        found = found.take(np.lexsort((found.phase, found.offer, found.target)))
    found, looks = with_orders(targets, offers, found)
    return SearchResult(
        fleet,
        backlog,
        open_phases,
        targets,
        quality,
        offers,
        found,
        feed_notices + notices + failures,
        cluster_failure,
        looks,
    )


def _offers(
    service: Service, fleet: Sequence[Planner], open_phases: OpenPhases, preferences: Preferences
) -> tuple[list[Offer], list[Notice]]:
    """With the freshest elements to be had, and what kept any from being refreshed."""
    active = [planner.body for planner in fleet if planner.status == "active"]
    element_feed.refresh(service, active)
    cached = element_feed.read(service, active)
    offers, notices = [], []
    for index, (planner, numbers) in enumerate(zip(fleet, open_phases.numbers, strict=True)):
        body = planner.body
        elements = element_feed.freshest(body, elements_of(body), cached)
        ahead_s, barred = open_phases.ahead_s(body), preferences.barring(planner)
        offers.append(Offer(body, elements, numbers, ahead_s, barred, preferences.name_sensors))
        if planner.status == "active":
            notices += [
                Notice(index, name, detail)
                for name, number in element_feed.numbers_of(body).items()
                if (detail := element_feed.trouble(cached[number], name in elements))
            ]
    return offers, notices
