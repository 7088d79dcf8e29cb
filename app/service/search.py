"""Finding the opportunities of stored requests, by our finder or the planners' own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from datetime import datetime
from typing import Any

import numpy as np

from ..adapters.cluster import Cluster, ClusterFailed
from ..domain.backlog import Backlog
from ..domain.phases import Cycle
from ..domain.records import Planner
from ..opportunities.finder import find_opportunities
from ..opportunities.tables import Found, Notice, Offer, Quality, Targets
from .context import Service
from .own_finders import ask_finders
from .phasebook import Phasebook
from .planners import elements_of
from .quality import by_taste


@dataclass(frozen=True)
class Search:
    """Who could collect what, whatever has been sent and whatever the weather."""

    fleet: Sequence[Planner]
    backlog: Backlog
    phasebook: Phasebook
    targets: Targets
    quality: Quality
    offers: Sequence[Offer]
    found: Found
    notices: Sequence[Notice]
    cluster_failure: str | None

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
) -> Search:
    phasebook = Phasebook(fleet, phases_of)
    taste, quality = by_taste(service, backlog, fleet)
    shared: dict[str, Any] = {f.name: getattr(backlog, f.name) for f in fields(Targets)}
    targets = replace(Targets(**shared), taste=taste)
    offers = [
        Offer(planner.body, elements_of(planner.body), numbers)
        for planner, numbers in zip(fleet, phasebook.numbers, strict=True)
    ]
    ours = [replace(o, phases=range(0)) if o.planner.finder_url else o for o in offers]
    cluster_failure = None
    try:
        cluster = Cluster(dask_address) if dask_address else None
        found, notices = find_opportunities(targets, quality, ours, cluster)
    except ClusterFailed as failure:
        cluster_failure = f"the Dask cluster failed, so the search ran here: {failure}"
        found, notices = find_opportunities(targets, quality, ours)
    theirs = {n: (fleet[n], o) for n, o in enumerate(offers) if o.planner.finder_url and o.phases}
    answers, failures = ask_finders(service, now, backlog, targets, quality, theirs)
    if answers:
        found = Found.join([found, *answers])
        found = found.take(np.lexsort((found.phase, found.offer, found.target)))
    return Search(
        fleet,
        backlog,
        phasebook,
        targets,
        quality,
        offers,
        found,
        notices + failures,
        cluster_failure,
    )
