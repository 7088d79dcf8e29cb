"""What is asked of the search for opportunities, and what comes back from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from math import inf

import numpy as np

from ...domain.arrays import Floats
from ...domain.backlog import Backlog
from ...domain.phases import Cycle, Schedule
from ...domain.records import Planner
from ...opportunities.orders import with_orders
from ...opportunities.tables import Found, Notice, Offer, Quality, Targets
from ...opportunities.tiers import any_tiers
from ..sample import Sample
from .caps import allowed_now
from .facts import SearchFacts
from .phases import OpenPhases
from .preferences import Preferences
from .scenes.series_tracks import SeriesTracks
from .series_gaps import SeriesGaps


@dataclass(frozen=True)
class SearchQuery:
    """The requests and planners to search. Offers go by planner, and targets by request."""

    fleet: Sequence[Planner]
    backlog: Backlog
    open_phases: OpenPhases
    targets: Targets
    """The requests as the search sees them. A series' gap may have narrowed their windows."""
    quality: Quality
    offers: Sequence[Offer]

    @property
    def narrowed_backlog(self) -> Backlog:
        """The backlog with the windows of `targets`."""
        return replace(self.backlog, start_s=self.targets.start_s, end_s=self.targets.end_s)

    def answered(
        self, found: Found, notices: Sequence[Notice] = (), cluster_failure: str | None = None
    ) -> "SearchResult":
        """Return the result, given the windows found, sorted by target, offer and phase."""
        every_tier = found if any_tiers(self.offers) else None
        found, looks = with_orders(self.targets, self.offers, found)
        asked = (getattr(self, each.name) for each in fields(SearchQuery))
        return SearchResult(*asked, found, notices, cluster_failure, looks, every_tier)  # type: ignore[call-arg]


@dataclass(frozen=True)
class SearchResult(SearchQuery):
    """Who could collect what, whatever has been sent and whatever the weather."""

    found: Found
    notices: Sequence[Notice]
    cluster_failure: str | None
    looks: Found
    """For each order in `found`, the best window of each day on which it could be collected."""
    every_tier: Found | None = None
    """If there are tiers, the windows from which the orders were made, at all of their tiers."""
    sample: Sample | None = None
    """Set if the phases that are not due were searched for some requests only."""
    left_out: Floats = field(default_factory=lambda: np.zeros(0))
    """The most that each request could earn for which the iteration had no room."""

    def warning_of(self, notice: Notice) -> str:
        """Return a notice as a warning that names its planner and asset."""
        about = [self.fleet[notice.offer].name, notice.asset]
        return f"{', '.join(filter(None, about))}: {notice.detail}"

    @property
    def warnings(self) -> list[str]:
        said = [*map(self.warning_of, self.notices), *filter(None, [self.cluster_failure])]
        if self.sample is not None:
            said.append(
                "the queue is long, so the phases that are not yet due were searched for a sample "
                f"of {self.sample.searched.sum():,} of its {len(self.backlog):,} requests"
            )
        if len(self.left_out):
            said.append(
                f"{len(self.left_out):,} requests were left for a later iteration, since this one "
                "could not hold them; see SKYMUSTER_PLANNING_MEMORY_GB"
            )
        return said


def query_of(
    facts: SearchFacts, schedule: Schedule, phases_of: Callable[[Cycle], range]
) -> SearchQuery:
    """Say what to search. `phases_of` gives the numbers of the phases to search in a cycle."""
    backlog = allowed_now(facts.backlog, facts.allowances)
    open_phases = OpenPhases(facts.fleet, phases_of, schedule, facts.now)
    preferences = Preferences(backlog)

    start_s, end_s = SeriesGaps(backlog, facts.parents, facts.series_collections).windows()
    tracks = SeriesTracks(facts, backlog)
    backlog = replace(backlog, other_limits=tracks.other_limits)
    targets = Targets.of(
        backlog,
        start_s=start_s,
        end_s=end_s,
        preferences_key=preferences.of_request,
        track=tracks.track,
    )
    offers = [
        Offer(
            planner.body,
            facts.orbits.get(planner.id, {}),
            numbers,
            open_phases.ahead_s(planner.body),
            preferences.barring(planner),
            preferences.name_sensors,
            facts.now.timestamp() + (planner.body.max_window_s or inf),
            tracks.on_track(planner),
        )
        for planner, numbers in zip(facts.fleet, open_phases.numbers, strict=True)
    ]
    quality = preferences.sensor_quality(facts.quality_table, facts.fleet)
    return SearchQuery(facts.fleet, backlog, open_phases, targets, quality, offers)
