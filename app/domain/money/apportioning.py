"""How the cost of a shared scene is divided among the requests that it serves.

The fee and the ledger stay with the carrier. Each assignment only notes the cost that was moved
to it or from it, and those amounts add up to nothing over a scene.
"""

from collections.abc import Mapping, Sequence
from decimal import ROUND_DOWN, Decimal
from itertools import accumulate, pairwise

from pydantic import TypeAdapter

from ..assignments import Assignment
from ..geo.extents import area_km2
from ..geo.geometry import Area, Geometry, Point
from ..records import Request
from ..statuses import AssignmentStatus
from .tariffs import CENT_PLACES

POINT_KM2 = 1.0
"""The ground that a point counts as."""

_AREA: TypeAdapter[Area] = TypeAdapter(Area)
_GEOMETRY: TypeAdapter[Geometry] = TypeAdapter(Geometry)


def apportion(
    order: Assignment, riders: Sequence[Assignment], requests: Mapping[str, Request]
) -> None:
    """Set `cost_moved` on an order and on all of its riders, by the ground of each."""
    bearers = _bearers(order, sorted(riders, key=lambda each: each.id)) if order.spent else []
    shares = [order.spent] * len(bearers)
    if len(bearers) > 1:
        shares = divided(order.spent, [_ground_km2(a, requests[a.request_id]) for a in bearers])
    share_of = {each.id: share for each, share in zip(bearers, shares, strict=True)}
    for each in (order, *riders):
        each.cost_moved = share_of.get(each.id, Decimal(0)) - each.spent


def divided(amount: Decimal, weights: Sequence[float]) -> list[Decimal]:
    """Return shares of an amount that add up to it, each within a cent of its exact share."""
    *sums, whole = accumulate(Decimal(f"{each:.9g}") for each in weights)
    cent = Decimal(1).scaleb(-CENT_PLACES)
    cuts = [(amount * each / whole).quantize(cent, ROUND_DOWN) for each in sums]
    return [after - before for before, after in pairwise([Decimal(0), *cuts, amount])]


def _bearers(order: Assignment, riders: Sequence[Assignment]) -> list[Assignment]:
    """Return the assignments that bear an order's cost, one for each request of its account.

    They are those that its image serves. While it serves none, they are those it was ordered for.
    """
    own = [order, *(each for each in riders if not (each.scene or {}).get("foreign"))]
    served = [a for a in own if a.meets_request and a.status is AssignmentStatus.COMPLETED]
    ordered = [
        each
        for each in own
        if not each.superseded and (each is order or not (each.withdrawn or each.began_on_delivery))
    ]
    first_of: dict[str, Assignment] = {}
    for each in served or ordered or [order]:
        first_of.setdefault(each.request_id, each)
    return list(first_of.values())


def _ground_km2(bearer: Assignment, request: Request) -> float:
    """Return a request's ground, or as much of it as the image that serves it holds."""
    place = _GEOMETRY.validate_python(request.body["geometry"])
    if isinstance(place, Point):
        return POINT_KM2
    image = bearer.footprint or bearer.believed_area
    if not (image and bearer.meets_request):
        return max(area_km2(place.region), 1e-6)
    return max(area_km2(place.region.intersection(_AREA.validate_python(image).region)), 1e-6)
