"""The odds of an area or a series, from those of a sample of its parts.

Parts are taken to succeed independently, but no more of them than places and money allow.
An occurrence that is not yet created is taken to fare as those that are.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ...domain import splitting
from ...domain.arrays import Floats
from ...domain.backlog import Backlog
from ...domain.records import Request
from ...domain.requests import RequestBody, Window
from ...domain.statuses import UNFINISHED, Kind, RequestStatus
from ...domain.values import parse
from ...planning.assembly.request_odds import RequestOdds
from ...planning.candidates import allowance, funds
from ...store import families, requests
from ..context import Service
from ..requests.parts import horizon
from ..snapshot.odds import estimate_odds

SAMPLE = 60
_DRAWS = 1_000


@dataclass(frozen=True)
class Family:
    parent: Request
    parts_of: Callable[[str], Sequence[Any]]
    """The `id`, `kind`, `status` and `share` of a parent's parts that count."""
    open_ids: list[str]
    """The unfinished parts that have none of their own."""
    sample: Backlog
    """Of those, evenly spread."""


@dataclass(frozen=True)
class FamilyOdds:
    probability: Floats
    """That the parent ends as completed; then the two ends of its interval."""
    share: float
    scenes: int
    """Still to be collected, in occurrences to come too."""
    cost: float
    hopeless: float
    """The share of the open parts that have no chance."""
    typical: Backlog
    """The part in the middle by its odds, or none if no part is open."""


def drafted(service: Service, account: str, body: RequestBody, now: datetime) -> Family | None:
    """As a submission would make it, or None for a request that stays whole."""
    reach = max(horizon(service), (body.window.start or now) - now + timedelta(seconds=1))
    unheld: dict[str, Any] = {"reserve_until": None}
    if body.repeat is not None:
        unheld["repeat"] = body.repeat.model_copy(update={"paused": False})
        upcoming = (recurrence := body.recurrence()).first_unfinished(now)
        reach = max(reach, recurrence.start(upcoming) - now + timedelta(seconds=1))
    (parent, _), *made = splitting.family(account, body.model_copy(update=unheld), now, reach)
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
    return Family(parent, children.__getitem__, [part.id for part, _ in leaves], sample)


def stored(service: Service, parent: Request) -> Family:
    with service.database.read() as db:
        children = {parent.id: families.shares(db, parent.id)}
        for row in list(children[parent.id]):
            if row.kind and row.status in UNFINISHED:
                children[row.id] = families.shares(db, row.id)
        rows = [row for own in children.values() for row in own]
        ids = [row.id for row in rows if not row.kind and row.status in UNFINISHED]
        chosen = _spread(ids)
        sample = requests.backlog_of(db, chosen).in_order(chosen)
    return Family(parent, children.__getitem__, ids, sample)


def _spread(listed: list[Any]) -> list[Any]:
    count = min(len(listed), SAMPLE)
    return [listed[(2 * n + 1) * len(listed) // (2 * count)] for n in range(count)]


def odds_of(service: Service, now: datetime, family: Family) -> FamilyOdds:
    parent, body = family.parent, parse(RequestBody, family.parent.body)
    upcoming = (parent.progress or {}).get("upcoming", 0)
    chance, cost, typical, hopeless = np.zeros((3, 0)), 0.0, family.sample, 0.0
    if len(family.sample):
        estimate = estimate_odds(service, now, family.sample, intervals=True)
        chances, scale = estimate.chances, len(family.open_ids) / len(family.sample)
        chance = np.array([chances.probability, chances.low, chances.high])
        squeeze = min(1.0, _most_results(estimate, scale) / max(scale * chance[0].sum(), 1e-12))
        typical = family.sample.take(np.argsort(chance[0], kind="stable")[[chance.shape[1] // 2]])
        hopeless, cost = float((chance[0] == 0).mean()), squeeze * scale * estimate.cost.sum()
        # Each open part has the odds of the sampled one nearest to it in order.
        nearest = np.arange(len(family.open_ids)) * len(family.sample) // len(family.open_ids)
        chance = squeeze * chance[:, nearest]
    of_leaf = dict(zip(family.open_ids, chance.T, strict=True))
    wanted = body.min_completed_share

    def of_part(row: Any) -> Floats:
        if row.status not in UNFINISHED:
            return np.full(3, float(row.status is RequestStatus.COMPLETED))
        if row.kind is None:
            return of_leaf[row.id]
        own = family.parts_of(row.id)
        return _reaching(np.array([*map(of_part, own)]), [each.share for each in own], wanted or 1)

    rows = family.parts_of(parent.id)
    each, shares = np.array([*map(of_part, rows)]).reshape(-1, 3), [row.share for row in rows]
    scenes, is_open = len(family.open_ids), np.array([r.status in UNFINISHED for r in rows], bool)
    if upcoming:
        if opened := int(is_open.sum()):
            later = FamilyOdds(
                each[is_open].mean(axis=0), 0, round(scenes / opened), cost / opened, 0, typical
            )
        else:
            later = _next_occurrence(service, now, parent)
        each = np.vstack([each, np.tile(later.probability, (upcoming, 1))])
        shares, typical = shares + [1] * upcoming, later.typical
        scenes, cost = scenes + upcoming * later.scenes, cost + upcoming * later.cost
    if parent.kind is Kind.AREA:
        wanted = wanted or 1
    elif body.geometry.type != "Point":
        wanted = None
    if body.max_spend is not None and cost > (left := max(float(body.max_spend - parent.spent), 0)):
        each[np.append(is_open, np.ones(upcoming, bool))] *= left / cost
        cost = left
    share = float(np.average(each[:, 0], weights=shares)) if shares else 0.0
    return FamilyOdds(_reaching(each, shares, wanted or 0), share, scenes, cost, hopeless, typical)


def _next_occurrence(service: Service, now: datetime, series: Request) -> FamilyOdds:
    body = parse(RequestBody, series.body)
    recurrence = body.recurrence()
    number = recurrence.first_starting_from(series.next_at or now)
    window = Window(start=recurrence.start(number), end=recurrence.end(number))
    alone = splitting.handed_down(series, body, "", window=window)
    if (area := drafted(service, series.account, alone, now)) is not None:
        return odds_of(service, now, area)
    estimate = estimate_odds(service, now, backlog := Backlog.of_one(alone, now), intervals=True)
    chances = estimate.chances
    chance = np.concatenate([chances.probability, chances.low, chances.high])
    return FamilyOdds(chance, chance[0], 1, estimate.cost[0], 0, backlog)


def _most_results(estimate: RequestOdds, scale: float) -> float:
    """How many parts the places and the money in sight could complete, with `scale` times these."""
    snapshot, chances = estimate.built.snapshot, estimate.chances
    opportunities, count = snapshot.opportunities, len(snapshot.phases)
    tries = np.bincount(opportunities.phase, chances.p_send, count)
    taken = np.minimum(scale * tries, _places(estimate)) / np.maximum(tries, 1e-12)
    sends = chances.p_send * taken[opportunities.phase]
    results, paid = sends * chances.p_accept * chances.p_complete, opportunities.fee > 0
    money = np.minimum(
        funds(snapshot)[opportunities.phase], allowance(snapshot, slice(None), in_all=True)
    )
    affordable = min(1.0, money[paid].max(initial=0) / max(float(sends @ opportunities.fee), 1e-12))
    flying = scale * float(chances.flight_p_accept @ chances.flight_p_complete)
    return flying + float(results[~paid].sum() + affordable * results[paid].sum())


def _places(estimate: RequestOdds) -> Floats:
    """Each phase's room. A provider's places come free again, as soon as it could collect."""
    searched, snapshot = estimate.searched, estimate.built.snapshot
    places, looks = snapshot.phases.room.astype(float), searched.looks
    for index in np.unique(looks.offer).tolist():
        body, own = searched.fleet[index].body, looks.take(looks.offer == index)
        if body.takes_orders:
            row = searched.open_phases.first_row(index)
            from_s = np.maximum(searched.targets.start_s[own.target], snapshot.phases.start_s[row])
            first = np.unique(own.target, return_index=True)[1]
            wait_s = np.median((own.start_s - from_s)[first])
            turn_s = (body.lead_s or 0) + max(wait_s, 0) + snapshot.step_s
            span_s = np.median(searched.targets.end_s[own.target] - from_s)
            places[row] += body.capacity * max(span_s // turn_s - 1, 0)
    return places


def _reaching(chance: Floats, shares: Sequence[float], wanted: float) -> Floats:
    """For each column of the parts' chances, that one or more complete, with this share in all."""
    if wanted >= 1:
        return np.asarray(chance.prod(axis=0))
    if wanted <= 0 or not len(chance):
        return np.asarray(1 - (1 - chance).prod(axis=0))
    weights, random = np.array(shares) / sum(shares), np.random.default_rng(0)
    reached = np.zeros((3, _DRAWS))
    for first in range(0, len(weights), 1_000):
        some = slice(first, first + 1_000)
        luck = random.random((_DRAWS, len(weights[some])))
        reached += [(luck < column) @ weights[some] for column in chance[some].T]
    return np.asarray((reached >= wanted - 1e-9).mean(axis=1))
