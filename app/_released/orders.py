"""The released way to follow a STAPI order."""

import asyncio
from collections.abc import AsyncIterator, Callable
from typing import Any

from ..adapters.linked import LinkedApi
from ..adapters.stapi_orders import Orders
from ..adapters.stapi_product import Product
from ..adapters.stapi_search import Opportunity, Running, begin, resume
from ..domain.adapters import StapiAdapter
from ..service.dispatch.provider_orders import follow_order
from ..service.dispatch.watch import ClaimedWatch, api_at


class Ordering:
    """One step in following an assignment, which places its order, looks for it or polls it."""

    def __init__(
        self, claim: ClaimedWatch, adapter: StapiAdapter, product: Callable[[LinkedApi], Product]
    ) -> None:
        api = api_at(claim.service, adapter.url, adapter)
        self._claim = claim
        self._orders = Orders(api, adapter, lambda api: asyncio.to_thread(product, api))

    def run(self) -> None:
        follow_order(self._claim, self._orders)


async def opportunities(
    api: LinkedApi, adapter: StapiAdapter, asking: dict[str, Any]
) -> AsyncIterator[Opportunity]:
    search, wait_s = await begin(api, adapter, asking), 0.05
    while isinstance(search, Running):
        await asyncio.sleep(min(wait_s, api.left_s))
        search, wait_s = await resume(api, adapter, search), min(2 * wait_s, 2)
    for feature in search.features:
        yield feature.properties
