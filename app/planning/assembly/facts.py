"""The plain data from which a plan is made.

The service reads facts from its database and its feeds, and the simulator from memory. Neither
decides anything: every rule, and every constant that could be tuned, is in this package.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from ...domain.allowances import Allowance, Cap
from ...domain.arrays import Floats
from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.elements import Elements
from ...domain.money.approvals import Approval
from ...domain.records import Budget, Planner
from ...domain.summaries import PhaseLoad, RoutineOrder, SeriesCollection, SeriesView, SkyReport
from ...estimation.cloud_reports import Attempts
from ...estimation.estimators import Estimators

QualityTable = Mapping[str, Mapping[str, float]]
"""The operator's table of quality, by target type and then sensor type."""

Forecast = Callable[[list[int]], tuple[Floats, list[str]]]
"""Gives the percent of cloud for some grid cells, the most pressing first, and any warnings.

The table has a row for each cell and a column for each of `sky_grid.hours`, and NaN where
nothing is known. It is a function because only assembly knows which cells matter.
"""

PastScenes = Callable[
    [Mapping[str, Mapping[int, tuple[float, float]]]],
    tuple[Mapping[str, Mapping[int, bytes]], list[str]],
]
"""Gives the packed `SceneCounts` that are known, by planner id and grid cell, and any warnings.

It is told the cells that are wanted of each planner's catalogue, the most pressing first, each with
the longitude and latitude of a request in it.
"""


class Parent(NamedTuple):
    """An area or a series that has parts in the backlog."""

    parent_id: str | None
    """Set for an area that is one occurrence of a series."""
    max_spend: float | None
    spent: Decimal
    min_gap_h: float | None
    same_geometry: bool = False


@dataclass(frozen=True)
class SearchFacts:
    """What must be known to search for opportunities."""

    now: datetime
    fleet: Sequence[Planner]
    orbits: Mapping[str, Mapping[str, Elements]]
    """The satellites' elements, by planner id and then satellite name."""
    backlog: Backlog
    quality_table: QualityTable
    allowances: Mapping[str, Allowance]
    """The limits of the accounts that have any, by account."""
    parents: Mapping[str, Parent]
    """The parents of the backlog's requests, and their parents, by id."""
    series_collections: Sequence[SeriesCollection]
    """What the series that ask for a gap have collected or ordered."""
    series_views: Mapping[str, SeriesView] = field(default_factory=dict)
    """The same for those that keep to one geometry, by series id."""


@dataclass(frozen=True)
class SkyFacts:
    """What is known of cloud."""

    forecast: Forecast | None
    reports: Sequence[SkyReport]
    """The reports on phases that ended within `sky.REPORTS_KEPT`."""
    attempts: Mapping[str, Attempts]
    """Each planner's latest attempts that needed a clear sky, by planner id."""
    past_scenes: PastScenes | None = None
    has_prior: bool = True
    """Whether places have a usual sky. If not, no cloud is expected until some is reported."""
    wind: Forecast | None = None
    """Gives the wind in km/h, as `forecast` gives the cloud."""


@dataclass(frozen=True)
class Facts:
    """What must be known, beside the search's result, to plan or to give odds."""

    now: datetime
    sent: Sequence[Assignment]
    """The backlog's assignments that are open or in a phase that is not over. Others may be too."""
    scene_owners: Backlog
    """The requests outside the backlog for which an open scene in `sent` was ordered."""
    loads: Sequence[PhaseLoad]
    """The load of every phase that is not over, whoever its assignments are for."""
    open_orders: Mapping[str, int]
    """How many orders each provider with no cycle has open, by planner id."""
    budget: Budget
    daily_limits: Mapping[str, Decimal]
    """The most that an account may spend in a day, for those that have such a limit."""
    spent_today: Mapping[str, Decimal]
    """What each of those accounts has spent since midnight UTC."""
    parents: Mapping[str, Parent]
    sky: SkyFacts
    estimators: Mapping[str, Estimators]
    """Each planner's fitted estimators, by planner id."""
    caps: Sequence[Cap] = ()
    """The monthly caps of accounts, and the caps of their projects."""
    approvals: Sequence[Approval] = ()
    """The orders that wait for an operator, and those that were declined."""
    routine_orders: Sequence[RoutineOrder] = ()
    """The orders that the backlog's urgent requests could displace."""
    booked: Sequence[Assignment] = ()
    """The recent and coming jobs of the planners with timetables, whoever they are for."""
