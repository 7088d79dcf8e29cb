"""The assignment for a window, before it is given its request's terms and an id."""

from datetime import datetime, timedelta

from ...domain.arrays import Floats
from ...domain.assignments import Assignment
from ...domain.phases import Phase
from ...domain.records import Planner
from ...domain.statuses import AssignmentStatus
from ...domain.values import instant
from ...estimation.estimators import FEATURES_VERSION
from ...opportunities.tables import Found


def draft(
    planner: Planner,
    request_id: str,
    windows: Found,
    row: int,
    features: Floats,
    probability: float,
    now: datetime,
) -> Assignment:
    """For one row of the windows as they are sent. A systematic pass has nobody to accept it."""
    body = planner.body
    asset = body.assets[windows.asset[row]]
    sensor = asset.sensors[windows.sensor[row]]
    start, end = instant(windows.start_s[row]), instant(windows.end_s[row])
    if body.cycle is not None:
        phase = body.cycle.phase(int(windows.phase[row]))
    else:
        phase = Phase.of_order(start, end, now, (body.lead_s or 0) + body.min_window_s)
    return Assignment(
        id="",
        request_id=request_id,
        planner_id=planner.id,
        iteration_id="",
        phase_start=phase.start,
        phase_end=phase.end,
        cutoff=phase.cutoff,
        report_by=max(phase.end, end) + timedelta(seconds=body.report_within_s),
        window_start=start,
        window_end=end,
        best_at=instant(windows.best_s[row]),
        asset=asset.name,
        sensor=sensor.type,
        needs_clear_sky=sensor.needs_clear_sky,
        terms={},
        fee=body.fee_of(sensor),
        refundable=body.refundable,
        quality=float(windows.quality[row]),
        features=features.tolist(),
        features_version=FEATURES_VERSION,
        probability=float(probability),
        created_at=now,
        updated_at=now,
        status=AssignmentStatus.ACCEPTED if body.is_systematic else AssignmentStatus.SENT,
        accepted=body.is_systematic,
    )
