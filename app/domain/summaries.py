"""What planning is told of assignments other than those of the requests that it plans."""

from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from .statuses import RequestStatus


class PhaseLoad(NamedTuple):
    """The number of sends for one phase of a planner."""

    planner_id: str
    phase_start: datetime
    phase_end: datetime
    sent: int


class SkyReport(NamedTuple):
    """Whether cloud spoiled a collection at one place and time."""

    lon_deg: float
    lat_deg: float
    best_at: datetime
    clouded: bool
    cloud_percent: float | None = None
    limit_percent: float | None = None
    """The limit on cloud of the request that it was for."""


class SeriesCollection(NamedTuple):
    """The time of a collection for a series, or its window while that time is not known."""

    series_id: str
    start: datetime
    end: datetime


class RequestFate(NamedTuple):
    """How a request stands, and how often it has been changed."""

    status: RequestStatus
    revision: int


class RoutineOrder(NamedTuple):
    """An order that could give up its place with a provider to an urgent one."""

    planner_id: str
    assignment_id: str | None
    """None for one that only waits for approval."""
    worth: float
    """What it and its riders are expected to earn."""
    forfeit: Decimal
    """What it would cost all the same."""


class SeriesView(NamedTuple):
    """The latest collection or open order of a series that keeps to one geometry."""

    planner_id: str
    asset: str
    sensor: str
    mode: str | None
    terms: dict[str, Any]
