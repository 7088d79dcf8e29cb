"""Choosing the pass to order, from a STAPI provider that sells by the pass.

The provider is searched afresh for each order, since passes sell out and their tokens expire.
"""

import asyncio
from datetime import datetime, timedelta
from typing import Any

from ..domain.adapters import StapiAdapter
from .linked import Link, LinkedApi
from .orders import Declined, NotReady, OrderTerms
from .stapi_product import Product
from .stapi_search import Finished, Running, SearchEnded, begin, resume

_WAITS_S = (0.05, 0.2, 0.8)
_SLACK = timedelta(seconds=1)


async def link_to_pass(
    api: LinkedApi,
    adapter: StapiAdapter,
    product: Product,
    terms: OrderTerms,
    notes: dict[str, Any],
) -> Link | None:
    """Return the link that orders the first suitable pass, or raise `Declined` or `NotReady`.

    It returns None if the passes have no links, or the cut-off is too near to wait for them.
    """
    try:
        search = await _searched(api, adapter, product, terms, notes)
    except SearchEnded:
        notes.pop("search", None)
        raise
    if isinstance(search, Running):
        if terms.is_pressed:
            return None
        raise NotReady
    notes.pop("search", None)
    suitable = [
        each
        for each in sorted(search.features, key=lambda each: each.properties.window)
        if each.properties.keeps(terms.constraints) and _lies_in(terms, *each.properties.window)
    ]
    if not suitable:
        raise Declined("the provider no longer offers a pass in its window")
    link = next(filter(None, (each.order_link for each in suitable)), None)
    return link and link.model_copy(update={"href": api.within(search.url, link.href)})


async def _searched(
    api: LinkedApi,
    adapter: StapiAdapter,
    product: Product,
    terms: OrderTerms,
    notes: dict[str, Any],
) -> Running | Finished:
    if "search" in notes:
        return await resume(api, adapter, Running(notes["search"]))
    asking = product.asking(terms.start, terms.end, terms.geometry, terms.constraints)
    search = await begin(api, adapter, asking, product.searches_later)
    for wait_s in _WAITS_S:
        if isinstance(search, Running):
            notes["search"] = search.url
            await asyncio.sleep(wait_s)
            search = await resume(api, adapter, search)
    return search


def _lies_in(terms: OrderTerms, start: datetime, end: datetime) -> bool:
    """Go by the middle of the shorter span, since a window may be a pass cut short or widened."""
    (first, last), (opens, closes) = sorted(
        [(start, end), (terms.start, terms.end)], key=lambda span: span[1] - span[0]
    )
    return opens - _SLACK <= first + (last - first) / 2 <= closes + _SLACK
