"""The shapes on pages' maps, as the GeoJSON features that `static/shapes.js` reads."""

from collections.abc import Iterable, Sequence
from typing import Any

from ..domain.geo.geometry import Geometry
from ..domain.planners import Aircraft, PlannerBody
from ..domain.requests import RequestBody
from ..service.monitoring.ground_tracks import GroundTrack
from ..service.records.views import AssignmentView, RequestView

Feature = dict[str, Any]

MOST_DRAWN = 5_000


def _feature(geometry: Geometry | dict[str, Any], kind: str, label: str, **more: Any) -> Feature:
    """Return a feature styled by the class `kind`.

    `more` may give an `href`, or a `mark` to show.
    """
    plain = geometry if isinstance(geometry, dict) else geometry.model_dump()
    properties = {"kind": kind, "label": label, **more}
    return {"type": "Feature", "geometry": plain, "properties": properties}


def of_request(request: RequestView, parts: Iterable[RequestView]) -> list[Feature]:
    """Return a request's shape, with an area's parts on it.

    Those of a series would only hide it.
    """
    whole = _feature(request.geometry, request.status, request.name or request.id)
    tiles = [
        _feature(each.geometry, each.status, each.status, href=each.id)
        for each in (parts if request.kind == "area" else ())
    ]
    return [_feature(request.geometry, "outline", ""), *tiles] if tiles else [whole]


def of_file(requests: Sequence[RequestBody]) -> list[Feature]:
    """Return the shapes of a file's requests, or of an even sample if the file is large."""
    step = -(-len(requests) // MOST_DRAWN) or 1
    return [_feature(each.geometry, "draft", each.name or "") for each in requests[::step]]


def of_inbox(waiting: Iterable[AssignmentView]) -> list[Feature]:
    """Return a numbered shape for each assignment, linked to its place in the list."""
    return [
        _feature(each.geometry, each.status, f"{n}: {each.status}", mark=n, href=f"#{each.id}")
        for n, each in enumerate(waiting, 1)
    ]


def of_fleet(fleet: Iterable[PlannerBody], tracks: Iterable[GroundTrack]) -> list[Feature]:
    """Return planners' service areas, aircraft's bases, and satellites with their ground tracks."""
    features = []
    for planner in fleet:
        if planner.service_area:
            features.append(_feature(planner.service_area, "outline", f"{planner.name} serves"))
        features += [
            _feature(asset.base, "base", f"{planner.name}: the base of {asset.name}")
            for asset in planner.assets
            if isinstance(asset, Aircraft)
        ]
    for track in tracks:
        label = f"{track.planner}: {track.asset}"
        line = {"type": "MultiLineString", "coordinates": track.lines}
        here = {"type": "Point", "coordinates": track.lines[0][0]}
        features += [
            _feature(line, "track", label),
            _feature(here, "satellite", label, caption=track.planner),
        ]
    return features
