"""The assignments by which a request with `archive` is served from scenes that exist."""

from datetime import datetime, timedelta
from decimal import Decimal

from ...domain.assignments import Assignment
from ...domain.records import Request
from ...domain.requests import RequestBody
from ...domain.statuses import AssignmentStatus
from ...domain.values import new_id
from ...estimation.estimators import FEATURES_VERSION
from .free_sensors import FreeSensor

PATIENCE = timedelta(minutes=15)
"""How long nothing is ordered for a request while a catalogue does not answer."""
URGENT_PATIENCE = timedelta(minutes=1)
PATIENCE_WITH_NOTHING_TO_ORDER = timedelta(hours=24)
"""How long a request whose window is over stays open while a catalogue does not answer."""
UNKNOWN_CHANCE = 0.5
"""The chance that an archive which has not answered yet holds a scene that serves."""


def past_of(body: RequestBody, now: datetime) -> tuple[datetime, datetime] | None:
    """Return the part of a request's window for which archives are searched, if there is any."""
    start = body.window.start
    if not body.archive or start is None or start >= now:
        return None
    return start, min(body.window.end, now)


def search_for(request: Request, body: RequestBody, free: FreeSensor, now: datetime) -> Assignment:
    """Return the search of one planner's archive, for a request that has a `past_of`."""
    start, end = past_of(body, now) or (now, now)
    patience = URGENT_PATIENCE if body.urgent else PATIENCE
    return Assignment(
        id=new_id("asg"),
        request_id=request.id,
        planner_id=free.planner.id,
        iteration_id="",
        phase_start=start,
        phase_end=end,
        cutoff=now,
        report_by=now + (patience if body.window.end > now else PATIENCE_WITH_NOTHING_TO_ORDER),
        window_start=start,
        window_end=end,
        best_at=end,
        asset=free.asset.name,
        sensor=free.sensor.type,
        needs_clear_sky=free.asset.needs_clear_sky(free.sensor),
        terms=request.terms,
        fee=Decimal(0),
        refundable=False,
        quality=free.quality,
        features=[],
        features_version=FEATURES_VERSION,
        probability=UNKNOWN_CHANCE,
        created_at=now,
        updated_at=now,
        status=AssignmentStatus.ACCEPTED,
        accepted=True,
        adapter_kind=free.planner.body.adapter.kind,
        from_archive=True,
    )
