"""A STAPI provider's opportunity search as a finder. It takes one place at a time."""

import asyncio
import json
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ...adapters.linked import CallFailed, LinkedApi
from ...adapters.stapi_product import Product, describe
from ...adapters.stapi_search import Opportunity, SearchEnded, opportunities
from ...domain.adapters import StapiAdapter
from ...domain.arrays import Ints
from ...domain.backlog import Backlog
from ...domain.finder_protocol import FoundWindow
from ...domain.values import instant
from ...opportunities.phasing import span_s
from ...opportunities.tables import Offer
from ..access.tokens import tokens_of
from ..context import Service

FAILED = "its finder failed, so it was left out"

_SEARCHES_AT_ONCE = 8
_MOST_SEARCHES = 1_000
_MOST_CALLS = 10 * _MOST_SEARCHES
_ABOUT_ONE_SEARCH = (400, 422)
_INSTANT = timedelta(seconds=1)
"""The length of an opportunity that is given as one moment."""


@dataclass(frozen=True)
class Answer:
    """The windows that a planner's finder offered."""

    windows: list[FoundWindow]
    trouble: str | None
    """Why some requests were left out, if any were."""


async def search_provider(
    service: Service,
    now: datetime,
    adapter: StapiAdapter,
    offer: Offer,
    backlog: Backlog,
    rows: Ints,
) -> Answer:
    """Return what the provider offers for these rows, as far as it answers by the deadline."""
    timeout_s = service.config.finder_timeout_s
    api = LinkedApi(
        service.outbound,
        adapter.url,
        adapter.credentials,
        timeout_s,
        timeout_s,
        _MOST_CALLS,
        tokens=tokens_of(service, adapter),
    )
    try:
        product = await describe(api, adapter)
    except CallFailed as failure:
        return Answer([], f"{FAILED}: {failure}")
    alike: dict[str, list[int]] = defaultdict(list)
    for row in _search_order(backlog, rows, now):
        alike[json.dumps(_asking(product, offer, backlog, row))].append(row)
        if len(alike) == _MOST_SEARCHES:
            break
    waiting = list(alike)[::-1]
    windows: list[FoundWindow] = []
    answered: list[int] = []
    failures: list[str] = []

    async def search_waiting() -> None:
        while waiting:
            asking = waiting.pop()
            try:
                found = [each async for each in opportunities(api, adapter, json.loads(asking))]
            except CallFailed as failure:
                failures.append(str(failure))
                if (
                    not isinstance(failure, SearchEnded)
                    and failure.reply.status not in _ABOUT_ONE_SEARCH
                ):
                    waiting.clear()
                continue
            answered.extend(alike[asking])
            for row in alike[asking]:
                suitable = (each for each in found if _suits(each, backlog, row))
                windows.extend(_window(each, backlog.id[row], offer) for each in suitable)

    await asyncio.gather(*(search_waiting() for _ in range(_SEARCHES_AT_ONCE)))
    if len(answered) == len(rows):
        return Answer(windows, None)
    why = failures[0] if failures else f"only {_MOST_SEARCHES:,} searches are made at a time"
    if not answered:
        return Answer([], f"{FAILED}: {why}")
    missed = len(rows) - len(answered)
    return Answer(windows, f"its finder left out {missed:,} of {len(rows):,} requests: {why}")


def _search_order(backlog: Backlog, rows: Ints, now: datetime) -> list[int]:
    """Put urgent rows first. The rest are shuffled each time, so a slow search starves none."""
    shuffled = np.random.default_rng(int(now.timestamp())).permutation(rows)
    return list(shuffled[np.argsort(~backlog.urgent[shuffled], kind="stable")].tolist())


def _asking(product: Product, offer: Offer, backlog: Backlog, row: int) -> dict[str, Any]:
    first_s, last_s = span_s(offer)
    start_s = max(backlog.start_s[row], first_s)
    end_s = min(backlog.end_s[row], max(last_s, start_s + offer.planner.longest.min_window_s))
    place = {"type": "Point", "coordinates": [backlog.lon_deg[row], backlog.lat_deg[row]]}
    return product.asking(instant(start_s), instant(end_s), place, backlog.stated_limits(row))


def _suits(opportunity: Opportunity, backlog: Backlog, row: int) -> bool:
    """Check the angles that an opportunity states, since its provider may not filter by them."""
    off_nadir_deg, sun_deg = opportunity.off_nadir_deg, opportunity.sun_elevation_deg
    too_oblique = off_nadir_deg and min(off_nadir_deg) > backlog.max_off_nadir_deg[row]
    too_dark = sun_deg and max(sun_deg) < backlog.min_sun_elevation_deg[row]
    return not (too_oblique or too_dark)


def _window(opportunity: Opportunity, request_id: str, offer: Offer) -> FoundWindow:
    platform, angles_deg = (opportunity.platform or "").casefold(), opportunity.off_nadir_deg
    start, end = opportunity.window
    return FoundWindow(
        request_id=request_id,
        start=start,
        end=max(end, start + _INSTANT),
        asset=next((a.name for a in offer.planner.assets if a.name.casefold() == platform), None),
        difficulty=min(*map(abs, angles_deg), 90) / 90 if angles_deg else 0.5,
    )
