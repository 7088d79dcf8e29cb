"""Routes for results as STAC Items."""

from typing import Annotated

from fastapi import Depends, Query, Request
from fastapi.responses import JSONResponse

from ...domain.records import Role
from ...formats.stapi.links import GEOJSON, Address
from ...formats.stapi.stac_items import Item, ItemCollection
from ...service.paging import Paging
from ...service.stapi import stac_results
from ..calls import Admitted
from ..gate import allow, router


class GeoJsonResponse(JSONResponse):
    media_type = GEOJSON


async def _root(request: Request) -> Address:
    return Address(request.app.state.service.config.public_url or str(request.base_url))


Root = Annotated[Address, Depends(_root)]
"""The service's public URL if that is set, or else its URL as the caller reached it."""

routes = router("requests")
USER = allow(Role.USER)


@routes.get("/requests/{id}/results/stac", response_class=GeoJsonResponse, openapi_extra=USER)
def list_result_items(
    call: Admitted, root: Root, id: str, query: Annotated[Paging, Query()]
) -> ItemCollection:
    """List a STAC Item for each assignment that has results, which are its assets."""
    return stac_results.collection(call.service, call.caller, root, id, query)


@routes.get(
    "/requests/{id}/results/stac/{item_id}", response_class=GeoJsonResponse, openapi_extra=USER
)
def get_result_item(call: Admitted, root: Root, id: str, item_id: str) -> Item:
    """Get one STAC Item. Its id is its assignment's."""
    return stac_results.item(call.service, call.caller, root, id, item_id)
