"""What a planner says that it delivered, held against what was asked for.

Each completion is kept, and all of an assignment's are judged together, so their order makes no
difference. What a completion leaves unsaid is believed, but does not undo what another one says.
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import shapely
from pydantic import BaseModel, TypeAdapter, ValidationError
from shapely.affinity import scale
from shapely.geometry import mapping

from . import limits
from .errors import Invalid
from .geo.earth import MEAN_RADIUS_KM
from .geo.extents import area_km2
from .geo.geometry import Area, Geometry, Point, polygons_in
from .reports import Report
from .values import time_text

CLOCK_TOLERANCE = timedelta(minutes=2)
"""How far outside the window an image may be dated, since clocks differ and a strip takes time."""
EDGE_TOLERANCE_KM = 0.1
"""How far a footprint's edge may fall short, since footprints are drawn roughly."""
_EDGE_SHARE = 0.05
"""For a small area, the edge may fall short by no more than this share of the area's side."""
_LEFT_OUT = 0.01
"""The share of an area that may be missing beyond that."""
_MOST_VERTICES = 10 * limits.VERTICES
_KM_PER_DEG = math.radians(MEAN_RADIUS_KM)
_AREA: TypeAdapter[Area] = TypeAdapter(Area)
_GEOMETRY: TypeAdapter[Geometry] = TypeAdapter(Geometry)


class Wanted(NamedTuple):
    """When an image counts for a request, and the share of its area that will do."""

    start: datetime
    end: datetime
    share: float = 1.0
    geometry: dict[str, Any] | None = None
    """The request's own ground, which an order over several requests goes beyond."""

    def objection(self, taken: datetime | None) -> str | None:
        """Return why an image of this time does not count, if it does not."""
        if taken is None or self.start - CLOCK_TOLERANCE <= taken <= self.end + CLOCK_TOLERANCE:
            return None
        if taken < self.start:
            return f"it was taken at {time_text(taken)}, before the window opened"
        return f"it was taken at {time_text(taken)}, after the deadline"


class Completion(BaseModel):
    """What one or more reports state of an image, and the links that came with it."""

    collected_at: datetime | None = None
    cloud_percent: float | None = None
    footprint: Area | None = None
    links: list[str] = []
    stray: str | None = None
    """Why the image is of no use at all, if it is of another place or time."""

    @property
    def statement(self) -> str:
        return self.model_dump_json(exclude={"links", "stray"})


def completions_in(report: Report) -> list[Completion]:
    """Return what a report states. If it gives no time or cloud, its results' own count."""
    links: dict[tuple[datetime | None, float | None], list[str]] = {}
    for result in report.results:
        cloud = result.cloud_percent if report.cloud_percent is None else report.cloud_percent
        links.setdefault((report.collected_at or result.collected_at, cloud), []).append(
            result.href
        )
    return [
        Completion(collected_at=at, cloud_percent=cloud, footprint=report.footprint, links=own)
        for (at, cloud), own in (links or {(report.collected_at, report.cloud_percent): []}).items()
        if at or report.footprint or cloud is not None
    ]


def merged(completions: Sequence[Completion]) -> list[Completion]:
    """Return each distinct completion once, in a fixed order. Raises `Invalid` if too many."""
    distinct: dict[str, Completion] = {}
    for each in completions:
        first = distinct.setdefault(each.statement, each)
        first.links = sorted({*first.links, *each.links})
    if len(distinct) > limits.RESULTS:
        raise Invalid(f"is over the limit of {limits.RESULTS:,} completions of one assignment")
    shapes = [shape for each in _footprints(list(distinct.values())) for shape in each.shapes]
    if shapes and shapely.get_num_coordinates(shapes).sum() > _MOST_VERTICES:
        detail = f"takes the assignment's footprints over the limit of {_MOST_VERTICES:,} vertices"
        raise Invalid(detail, "#/footprint")
    return [distinct[key] for key in sorted(distinct)]


@dataclass(frozen=True)
class Delivery:
    """What an assignment's completions amount to."""

    counted: Sequence[Completion]
    cloud_percent: float | None
    mismatch: str | None = None
    """Why it is not what was ordered, if the place or the time is at fault."""
    holds_place: bool = True
    pieces: Sequence[Area] = ()
    """Where it covers only some of an area, the footprints that can add up with other images."""

    @property
    def collected_at(self) -> datetime | None:
        return min(filter(None, (each.collected_at for each in self.counted)), default=None)

    @property
    def footprint(self) -> dict[str, Any] | None:
        """All the ground of its footprints, or the largest if that has too many vertices."""
        if not (footprints := _footprints(self.counted)):
            return None
        whole = max(footprints, key=lambda each: each.region.area)
        if not all(each is whole or whole.region.covers(each.region) for each in footprints):
            union = shapely.normalize(shapely.union_all([each.region for each in footprints]))
            with suppress(ValidationError):
                whole = _AREA.validate_python(mapping(shapely.orient_polygons(union)))
        return dict(whole.model_dump())


def judge(
    completions: Sequence[Completion],
    terms: Mapping[str, Any],
    wanted: Wanted,
    cloud_limit_percent: float,
    believed: Mapping[str, Any] | None = None,
    beside: Sequence[Area] = (),
) -> Delivery:
    """Say what some completions amount to for an order with these terms, and mark the strays.

    An image of another place says nothing of the time, and one of another time covers no ground.
    While none states a footprint, it is the `believed` area, or else the whole place. `beside` is
    the ground that other images have covered.
    """
    is_stated = bool(_footprints(completions))
    unstated = [_AREA.validate_python(believed)] if believed and not is_stated else []
    place = _GEOMETRY.validate_python(terms["geometry"]) if is_stated or unstated else None

    def share_in(some: Sequence[Completion], others: Sequence[Area] = ()) -> float:
        ground = _footprints(some) or unstated
        return _share_covered(place, [*ground, *others]) if place and ground else 1.0

    elsewhere = "its footprint is of another place"
    for each in completions:
        each.stray = wanted.objection(each.collected_at) if share_in([each]) else elsewhere
    here = [each for each in completions if each.stray != elsewhere]
    if place and not (_footprints(here) or (unstated and share_in([]))):
        return Delivery(completions, _least_cloud(completions), elsewhere, holds_place=False)
    timely = [each for each in here if not each.stray]
    if len(timely) < len(here) and not any(each.collected_at for each in timely):
        first = min((each for each in here if each.stray), key=lambda each: str(each.collected_at))
        return Delivery(here, _least_cloud(here), first.stray)
    enough = wanted.share * (1 - _LEFT_OUT)
    cloudy = [each for each in timely if (each.cloud_percent or 0) > cloud_limit_percent]
    clear = [each for each in timely if (each.cloud_percent or 0) <= cloud_limit_percent]
    if (share := share_in(timely, beside)) < enough:
        share = share_in(timely) if beside else share
        partly, least = f"it covers only {max(share, 0.01):.0%} of the area", _least_cloud(timely)
        is_of_use = share > _LEFT_OUT and (least or 0) <= cloud_limit_percent
        pieces = (_footprints(clear) or unstated) if is_of_use else []
        return Delivery(timely, least, partly, holds_place=False, pieces=pieces)
    needs_cloudy = bool(cloudy) and share_in(clear, beside) < enough
    return Delivery(timely, _least_cloud(cloudy if needs_cloudy else timely))


def _footprints(completions: Sequence[Completion]) -> list[Area]:
    return [each.footprint for each in completions if each.footprint]


def _least_cloud(completions: Sequence[Completion]) -> float | None:
    stated = (each.cloud_percent for each in completions if each.cloud_percent is not None)
    return min(stated, default=None)


def _share_covered(place: Geometry, footprints: Sequence[Area]) -> float:
    """Return the share of a place that footprints cover, taking one that nearly does as whole."""

    def flat(shape: Any) -> Any:
        """Put a shape on a map in kilometres that is true to scale at the place."""
        narrowing = max(math.cos(math.radians(place.extent.lat_deg)), 1e-3)
        return scale(shape, _KM_PER_DEG * narrowing, _KM_PER_DEG, origin=(0, 0))

    ground = shapely.union_all([each.region for each in footprints])
    if isinstance(place, Point):
        if shapely.intersects_xy(ground, place.lon_deg, place.lat_deg):
            return 1.0
        spots = shapely.MultiPoint([(place.lon_deg + t, place.lat_deg) for t in (-360, 0, 360)])
        return float(flat(ground).distance(flat(spots)) <= EDGE_TOLERANCE_KM)
    if ground.covers(place.region):
        return 1.0
    inside = shapely.MultiPolygon(polygons_in(place.region.intersection(ground)))
    if inside.is_empty:
        return 0.0
    margin_km = min(EDGE_TOLERANCE_KM, _EDGE_SHARE * math.sqrt(area_km2(place.region)))
    whole = shapely.make_valid(flat(place.region))
    missing = whole.difference(flat(inside).buffer(margin_km, join_style="mitre"))
    return 1.0 if missing.area <= _LEFT_OUT * whole.area else float(inside.area / place.region.area)
