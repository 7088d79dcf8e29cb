"""STAPI's opportunity search, answered from a request's odds."""

from bisect import bisect_left
from datetime import datetime
from typing import NamedTuple

from ...domain.geo.rfc7946 import standard
from ...domain.records import Caller
from ...domain.requests import RequestBody
from ...domain.values import digest
from ...formats.stapi.bodies import OpportunityPayload, parameters_of, pointing_into
from ...formats.stapi.filters import filter_of
from ...formats.stapi.links import Address, Link
from ...formats.stapi.replies import (
    Opportunities,
    Opportunity,
    OpportunityProperties,
    interval_text,
)
from ...formats.stapi.stac_items import bbox_of
from ..advice import odds
from ..context import Service
from .orders import request_of
from .products import product_address

_SHOWN = {"fee", "mode", "tier", "p_send", "p_accept", "p_complete", "p_cloud"}


class _Chance(NamedTuple):
    """One opportunity to list: its times, its planner and its odds."""

    start: datetime
    end: datetime
    planner: str
    odds: odds.OpportunityOdds

    @property
    def start_ms(self) -> int:
        return round(self.start.timestamp() * 1000)


def search(
    service: Service, caller: Caller, root: Address, product_id: str, payload: OpportunityPayload
) -> Opportunities:
    """Return a page of the opportunities that an order would have, soonest first."""
    with pointing_into(payload):
        request = request_of(service, caller, product_id, payload)
        view = odds.feasibility(service, request, caller)
    chances = [
        _Chance(each.start, each.end, planner.planner, each)
        for planner in view.planners
        for each in planner.opportunities
    ]
    product, links, warnings = product_address(root, request.sensors[0]), [], list(view.warnings)
    if view.scenes > 1:
        warnings.append(
            f"this takes {view.scenes:,} scenes, and the opportunities are those of a typical one; "
            "order the whole interval to have them all collected"
        )
    start = request.window.start or service.now()
    links.append(_order_link(product, request, start, request.window.end))
    chances.sort(key=lambda each: (each.start, each.planner, each.odds.asset, each.end))
    shown, after = _page(chances, payload)
    if after is not None:
        again = payload.model_dump(mode="json", exclude_unset=True) | {"next": after}
        links.append((product / "opportunities").post("next", again))
    return Opportunities(
        features=[_opportunity(product, request, each) for each in shown],
        links=links,
        numberMatched=len(chances),
        probability=view.probability,
        interval=view.interval,
        scenes=view.scenes,
        expected_cost=view.expected_cost,
        reasons=view.reasons,
        warnings=warnings,
        credit=view.credit,
    )


def _page(chances: list[_Chance], payload: OpportunityPayload) -> tuple[list[_Chance], str | None]:
    """Return the page that the payload asks for, and the token of the next.

    A token is a start time and a position among those that share it, so it stays good after earlier
    passes have gone by.
    """
    starts_ms = [each.start_ms for each in chances]
    start_ms, place = map(int, (payload.next or "0-0").split("-"))
    first = min(bisect_left(starts_ms, start_ms) + place, bisect_left(starts_ms, start_ms + 1))
    if (stop := first + payload.limit) >= len(chances):
        return chances[first:], None
    return chances[first:stop], f"{starts_ms[stop]}-{stop - starts_ms.index(starts_ms[stop])}"


def _order_link(product: Address, request: RequestBody, start: datetime, end: datetime) -> Link:
    """Return the link that orders the request between these times."""
    body = {
        "datetime": interval_text(start, end),
        "geometry": standard(request.geometry).model_dump(),
        "filter": filter_of(request.constraints.model_dump()),
        "order_parameters": parameters_of(request, defaults=False),
    }
    return (product / "orders").post("create-order", body)


def _opportunity(product: Address, request: RequestBody, chance: _Chance) -> Opportunity:
    """Return an opportunity as STAPI lists it, with a link that orders it from its planner."""
    its, interval = chance.odds, interval_text(chance.start, chance.end)
    once = {"repeat": None, "min_completed_share": None} if request.repeat else {}
    pinned = request.model_copy(update={"allow_planners": [chance.planner], **once})
    return Opportunity(
        id=f"opp_{digest(repr((interval, chance.planner, its.asset, its.sensor)))}",
        bbox=bbox_of(request.geometry),
        geometry=standard(request.geometry).model_dump(),
        properties=OpportunityProperties(
            datetime=interval,
            product_id=request.sensors[0],
            probability=its.p_send * its.p_accept * its.p_complete,
            planner=chance.planner,
            platform=its.asset,
            **its.model_dump(include=_SHOWN),
        ),
        links=[_order_link(product, pinned, chance.start, chance.end)],
    )
