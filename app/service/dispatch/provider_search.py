"""A STAPI provider's opportunity search as a finder. It takes one place at a time."""

import json
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from hashlib import sha256

import numpy as np

from ...adapters.linked import LinkedApi
from ...adapters.stapi_search import Opportunity
from ...domain.adapters import StapiAdapter
from ...domain.arrays import Ints
from ...domain.backlog import Backlog
from ...domain.finder_protocol import FoundWindow
from ...domain.values import instant
from ...opportunities.phasing import span_s
from ...opportunities.tables import Offer
from ..access.tokens import tokens_of
from ..context import Service
from .kept_searches import FRESH_S, MOST_SEARCHES, Search, Searching, source_of

FAILED = "its finder failed, so it was left out"

_MOST_CALLS = 10 * MOST_SEARCHES
_MOST_PLACES = 20 * MOST_SEARCHES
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
    alike: dict[str, list[int]] = defaultdict(list)
    source = source_of(adapter)
    for row in _search_order(backlog, rows, now):
        alike[_key(source, backlog, row)].append(row)
        if len(alike) == _MOST_PLACES:
            break
    wanted = [_search(key, offer, backlog, same[0]) for key, same in alike.items()]
    searching = Searching(service, now, api, adapter)
    if due := searching.recall(wanted):
        await searching.run(due)

    windows: list[FoundWindow] = []
    answered = 0
    for search in wanted:
        if search.found is not None:
            suitable = [each for each in search.found if each.keeps(search.limits)]
            same = alike[search.key]
            windows += [_window(each, backlog.id[row], offer) for row in same for each in suitable]
            answered += len(same)
    if answered == len(rows):
        return Answer(windows, None)
    running = sum(each.kept.running is not None for each in wanted)
    why = searching.failures[0] if searching.failures else None
    if why and not answered and not running:
        return Answer([], f"{FAILED}: {why}")
    if running and not why:
        why = f"it is still searching {running:,} of their places, and will be asked again"
    why = why or f"only {MOST_SEARCHES:,} searches are started at a time"
    missed = len(rows) - answered
    return Answer(windows, f"its finder left out {missed:,} of {len(rows):,} requests: {why}")


def _search_order(backlog: Backlog, rows: Ints, now: datetime) -> list[int]:
    """Put urgent rows first. The rest are shuffled each time, so a slow search starves none."""
    shuffled = np.random.default_rng(int(now.timestamp())).permutation(rows)
    return list(shuffled[np.argsort(~backlog.urgent[shuffled], kind="stable")].tolist())


def _key(source: str, backlog: Backlog, row: int) -> str:
    numbers = (backlog.lon_deg, backlog.lat_deg, backlog.start_s, backlog.end_s)
    asked = [source, *(float(each[row]) for each in numbers), backlog.stated_limits(row)]
    return sha256(json.dumps(asked).encode()).hexdigest()


def _search(key: str, offer: Offer, backlog: Backlog, row: int) -> Search:
    """The interval reaches past what is needed now, so that the answer serves while it is fresh."""
    first_s, last_s = span_s(offer)
    start_s = max(backlog.start_s[row], first_s)
    reach_s = max(last_s, start_s + offer.planner.longest.min_window_s)
    needed_s, end_s = (float(min(backlog.end_s[row], reach_s + more)) for more in (0, FRESH_S))
    place = {"type": "Point", "coordinates": [backlog.lon_deg[row], backlog.lat_deg[row]]}
    return Search(
        key, place, backlog.stated_limits(row), instant(start_s), instant(end_s), needed_s
    )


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
