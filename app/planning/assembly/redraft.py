"""An approved order, moved to a time at which it can still be placed.

It keeps its ground, its sensor and its tier, and is never dearer than it was approved.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime

import numpy as np

from ...domain.assignments import Assignment
from ...domain.backlog import Backlog
from ...domain.money.approvals import Approval
from ...domain.phases import Schedule
from ...domain.planners import PlannerBody, Sensor
from ...domain.records import Planner, Request
from ...opportunities.scenes import sure_side_km
from ...opportunities.tiers import TierTable
from ..candidates import outcomes
from .build import build_snapshot
from .draft import drafts_for
from .facts import Facts
from .search import SearchResult
from .timetabling.approved import timed_windows

_OF_THE_MOMENT = (
    *("phase_start", "phase_end", "cutoff", "report_by", "window_start", "window_end", "best_at"),
    *("asset", "planned_at", "probability", "features", "features_version", "inputs"),
    *("usual_cloud", "expected_cloud", "adapter_kind", "refundable", "pay_on", "cancellation"),
)


def _is_as_ordered(body: PlannerBody, sensor: Sensor, order: Assignment) -> bool:
    side_km = sure_side_km(sensor, body.tariff_of(sensor))
    ordered_km = (order.scene or {}).get("swath_km", side_km)
    return (sensor.type, sensor.mode, side_km) == (order.sensor, order.mode, ordered_km)


def with_its_sensor(planner: Planner, order: Assignment) -> Planner | None:
    """Return the planner with only the kind of sensor that was ordered, if it still has that."""
    assets = [
        asset.model_copy(update={"sensors": own})
        for asset in planner.body.assets
        if (own := [each for each in asset.sensors if _is_as_ordered(planner.body, each, order)])
    ]
    if not assets:
        return None
    if planner.body.finds_its_own:
        return planner  # Its finder may name any of its assets.
    document = planner.document | {"assets": [each.model_dump(mode="json") for each in assets]}
    return replace(planner, document=document)


def to_search(approval: Approval, requests: Mapping[str, Request], carrier: Backlog) -> Backlog:
    """Return the carrier, with only the time that suits all whom the order was shaped to hold."""
    if not approval.is_shaped(requests[approval.order.request_id]):
        return carrier
    windows = [requests[key].wanted for key in approval.revisions]
    start_s = np.maximum(carrier.start_s, max(each.start for each in windows).timestamp())
    end_s = np.minimum(carrier.end_s, min(each.end for each in windows).timestamp())
    return replace(carrier, start_s=np.minimum(start_s, end_s), end_s=end_s)


def redrafts(
    order: Assignment, facts: Facts, searched: SearchResult, schedule: Schedule
) -> list[Assignment]:
    """Return the order for each phase in which it could be collected, from its own phase on.

    The search is of its carrier and its planner alone. Each has today's price, which may be higher.
    """
    if (every := searched.every_tier) is not None:
        tiers = [tier.name if tier else None for _, tier in TierTable(searched.offers).terms(every)]
        searched = searched.answered(every.take(np.array([t == order.tier for t in tiers], bool)))
    built = build_snapshot(facts, searched, schedule)
    ahead, windows = built.snapshot.opportunities, built.windows(slice(None))
    if scheduled := searched.fleet[0].body.schedule:
        rows, windows = timed_windows(order, facts, searched, built)
        ahead = ahead.take(rows)
    accept, complete = outcomes(built.snapshot, ahead)
    fresh = drafts_for(searched, windows, accept * complete * (1 - ahead.cloud), facts.now)
    fresh = [replace(each, planned_at=each.best_at) for each in fresh] if scheduled else fresh
    if built.weather is not None:
        built.weather.note(fresh)
    terms, assets = TierTable(searched.offers).terms(windows), searched.fleet[0].body.assets
    found = [
        _moved(replace(order, fee=tariff.price(order.area_km2 or 0, tier)), new)
        for new, (tariff, tier), asset, sensor in zip(
            fresh, terms, windows.asset, windows.sensor, strict=True
        )
        if _is_as_ordered(searched.fleet[0].body, assets[asset].sensors[sensor], order)
        if new.tier == order.tier
    ]
    return sorted(found, key=lambda each: (each.phase_end <= order.phase_start, each.phase_start))


def _moved(draft: Assignment, to: Assignment) -> Assignment:
    return replace(draft, **{name: getattr(to, name) for name in _OF_THE_MOMENT})


def with_riders(
    approval: Approval, order: Assignment, requests: Mapping[str, Request], now: datetime
) -> Iterator[Assignment]:
    """Yield the redrafted order, and then the riders whose windows it lies in."""
    yield replace(order, created_at=now, updated_at=now)
    for rider in approval.drafts[1:]:
        start, end, *_ = requests[rider.request_id].wanted
        if start <= order.window_start and order.window_end <= end:
            yield replace(_moved(rider, order), created_at=now, updated_at=now)
