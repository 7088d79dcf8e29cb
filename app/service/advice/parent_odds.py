"""Reading an area or a series, and a sample of its parts, in order to give its odds."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np

from ...domain import splitting
from ...domain.backlog import Backlog
from ...domain.geo.geometry import Point
from ...domain.records import Request
from ...domain.requests import RequestBody, Window
from ...domain.statuses import UNFINISHED
from ...domain.values import parse
from ...planning.parent_odds import Family, FamilyOdds, combined
from ...store import families, requests
from .. import call_size
from ..context import Service
from ..requests.parts import horizon
from ..snapshot.odds import estimate_odds, phases_to_search

SAMPLE = 60
"""The most parts whose odds are worked out. The others borrow theirs."""
_PHASES_LIKE_A_REQUEST = 50


def drafted(service: Service, account: str, body: RequestBody, now: datetime) -> Family | None:
    """Return the family that a submission would make, or None if the request stays whole."""
    unheld: dict[str, Any] = {"reserve_until": None}
    if body.repeat is not None:
        unheld["repeat"] = body.repeat.model_copy(update={"paused": False})
    body = body.model_copy(update=unheld)
    call_size.declare(splitting.size(body, now, horizon(service)).room)
    (parent, _), *made = splitting.family(account, body, now, horizon(service), at_least_one=True)
    if parent.kind is None:
        return None
    children = defaultdict(list)
    for part, _ in made:
        children[part.parent_id].append(part)
    leaves = [(part, own) for part, own in made if part.kind is None]
    chosen = _spread(leaves)
    sample = replace(
        Backlog.of_bodies([own for _, own in chosen], now),
        id=np.array([part.id for part, _ in chosen], dtype=object),
        account=np.full(len(chosen), account, dtype=object),
        weight=np.array([part.weight or 1 for part, _ in chosen], dtype=float),
        max_spend=np.full(len(chosen), np.inf if body.max_spend is None else float(body.max_spend)),
    )
    places = {part.id: _middle(own) for part, own in leaves}
    return Family(parent, children.__getitem__, [*places], sample, places)


def _middle(part: RequestBody) -> tuple[float, float]:
    """Return about where a part lies. Its `extent` would be too slow for thousands of them."""
    if isinstance(part.geometry, Point):
        return part.geometry.extent.lon_deg, part.geometry.extent.lat_deg
    west, south, east, north = part.geometry.shapes[0].bounds
    return (west + east) / 2, (south + north) / 2


def stored(service: Service, parent: Request) -> Family:
    """Read the family of an area or a series that has been submitted."""
    with service.database.read() as db:
        children = {parent.id: families.shares(db, parent.id)}
        for row in list(children[parent.id]):
            if row.kind and row.status in UNFINISHED:
                children[row.id] = families.shares(db, row.id)
        rows = [row for own in children.values() for row in own]
        ids = [row.id for row in rows if not row.kind and row.status in UNFINISHED]
        chosen = _spread(ids)
        sample = requests.backlog_of(db, chosen).in_order(chosen)
        places = families.open_places(db, list(children))
    return Family(parent, children.__getitem__, ids, sample, places)


def _spread(listed: list[Any]) -> list[Any]:
    """Return a sample of the list, evenly spread."""
    count = min(len(listed), SAMPLE)
    return [listed[(2 * n + 1) * len(listed) // (2 * count)] for n in range(count)]


def odds_of(service: Service, now: datetime, family: Family) -> FamilyOdds:
    """Return the odds of an area or a series, from those of its sample of parts."""
    phases = phases_to_search(service.planners().values(), now, family.sample).sum()
    call_size.declare(int(phases / _PHASES_LIKE_A_REQUEST))
    sampled = estimate_odds(service, now, family.sample, True) if len(family.sample) else None
    return combined(family, sampled, partial(_next_occurrence, service, now, family.parent))


def _next_occurrence(service: Service, now: datetime, series: Request) -> FamilyOdds:
    """Return the odds of the first occurrence that has not been created."""
    body = parse(RequestBody, series.body)
    recurrence = body.recurrence()
    number = recurrence.first_starting_from(series.next_at or now)
    window = Window(start=recurrence.start(number), end=recurrence.end(number))
    alone = splitting.handed_down(series, body, "", window=window)
    if (area := drafted(service, series.account, alone, now)) is not None:
        return odds_of(service, now, area)
    backlog = replace(Backlog.of_one(alone, now), account=np.array([series.account], object))
    estimate = estimate_odds(service, now, backlog, intervals=True)
    chances = estimate.chances
    chance = np.concatenate([chances.probability, chances.low, chances.high])
    return FamilyOdds(chance, chance[0], 1, estimate.cost[0], 0, backlog)
