"""The odds of an area or a series, from those of a sample of its parts.

The parts that one scene would hold are taken to succeed together, and scenes to succeed
independently, but no more of them than places and money allow.
An occurrence that is not yet created is taken to fare as those that are. A chance here is three
numbers: the chance itself, and then the two ends of its interval.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..domain.arrays import Floats, Ints
from ..domain.backlog import Backlog
from ..domain.records import Request
from ..domain.requests import RequestBody
from ..domain.statuses import UNFINISHED, Kind, RequestStatus
from ..domain.values import parse
from .assembly.request_odds import RequestOdds
from .candidates import allowance, allowed_by, funds
from .scene_groups import scenes_of, usual_swath_km

_DRAWS, _DRAWS_AT_ONCE = 1_000, 100


@dataclass(frozen=True)
class Family:
    """An area or a series with its parts."""

    parent: Request
    parts_of: Callable[[str], Sequence[Any]]
    """Gives the `id`, `kind`, `status` and `share` of each part that counts, for a parent's id."""
    open_ids: list[str]
    """The ids of the unfinished parts that have no parts of their own."""
    sample: Backlog
    """Some of those parts, evenly spread."""
    places: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The longitude and latitude of the middle of each of those unfinished parts."""


@dataclass(frozen=True)
class FamilyOdds:
    """What an area or a series may expect."""

    probability: Floats
    """The chance that it ends as completed, and the two ends of its interval."""
    share: float
    """The share of it that is expected to be completed."""
    scenes: int
    """How many scenes are still to be collected, in occurrences to come too."""
    cost: float
    hopeless: float
    """The share of the open parts that have no chance."""
    typical: Backlog
    """The part in the middle by its odds, or none if no part is open."""


def combined(
    family: Family, sampled: RequestOdds | None, next_occurrence: Callable[[], FamilyOdds]
) -> FamilyOdds:
    """Combine the odds of the family's sample, which are None if no part is open.

    `next_occurrence` is asked only for a series that has occurrences to come, and no open one
    that is like them.
    """
    parent, body = family.parent, parse(RequestBody, family.parent.body)
    is_paused = body.repeat is not None and body.repeat.paused
    upcoming = 0 if is_paused else (parent.progress or {}).get("upcoming", 0)
    chance, cost, typical, hopeless = np.zeros((3, 0)), 0.0, family.sample, 0.0
    if sampled is not None:
        chances, scale = sampled.chances, len(family.open_ids) / len(family.sample)
        chance = np.array([chances.probability, chances.low, chances.high])
        possible = min(1.0, _most_results(sampled, scale) / max(scale * chance[0].sum(), 1e-12))
        typical = family.sample.take(np.argsort(chance[0], kind="stable")[[chance.shape[1] // 2]])
        hopeless, cost = float((chance[0] == 0).mean()), possible * scale * sampled.cost.sum()
        # Each open part has the odds of the sampled one nearest to it in order.
        nearest = np.arange(len(family.open_ids)) * len(family.sample) // len(family.open_ids)
        chance = possible * chance[:, nearest]
    of_open_part = dict(zip(family.open_ids, chance.T, strict=True))
    wanted, swath_km = body.min_completed_share, usual_swath_km(sampled) if sampled else 0

    def scenes_in(parts: Sequence[Any]) -> Ints:
        """Number an area's parts by their scenes. Each finished part stands alone."""
        numbers = -1 - np.arange(len(parts))
        if placed := [n for n, part in enumerate(parts) if part.id in family.places]:
            lon_deg, lat_deg = np.array([family.places[parts[n].id] for n in placed]).T
            numbers[placed] = scenes_of(lon_deg, lat_deg, family.sample.side_km.max(), swath_km)
        return numbers

    def of_part(row: Any) -> Floats:
        if row.status not in UNFINISHED:
            return np.full(3, float(row.status is RequestStatus.COMPLETED))
        if row.kind is None:
            return of_open_part[row.id]
        own = family.parts_of(row.id)
        chances, shares = np.array([*map(of_part, own)]), [each.share for each in own]
        return _reaching(chances, shares, wanted or 1, scenes_in(own))

    rows = family.parts_of(parent.id)
    each, shares = np.array([*map(of_part, rows)]).reshape(-1, 3), [row.share for row in rows]
    scenes, is_open = len(family.open_ids), np.array([r.status in UNFINISHED for r in rows], bool)
    if upcoming:
        # An occurrence that has been paid for says nothing of what the others will cost.
        in_flight = sampled.built.in_flight if sampled else []
        if (opened := int(is_open.sum())) and not any(e.fee or e.rides_on for e in in_flight):
            later = FamilyOdds(
                each[is_open].mean(axis=0), 0, round(scenes / opened), cost / opened, 0, typical
            )
        else:
            later = next_occurrence()
        each = np.vstack([each, np.tile(later.probability, (upcoming, 1))])
        shares, typical = shares + [1] * upcoming, later.typical
        scenes, cost = scenes + upcoming * later.scenes, cost + upcoming * later.cost
    if parent.kind is Kind.AREA:
        wanted = wanted or 1
    elif body.geometry.type != "Point":
        wanted = None
    left = np.inf if body.max_spend is None else max(float(body.max_spend - parent.spent), 0)
    if upcoming and sampled is not None:
        # The occurrences to come draw on the caps of the project and the account too.
        first, end_s = np.zeros(1, np.intp), np.array([body.ends_at.timestamp()])
        left = min(left, allowed_by(sampled.built.snapshot, first, end_s, in_all=True)[0])
    if cost > left:
        each[np.append(is_open, np.ones(upcoming, bool))] *= left / cost
        cost = left
    share = float(np.average(each[:, 0], weights=shares)) if shares else 0.0
    share = (parent.completed_share or 0) if is_paused else share
    together = scenes_in(rows) if parent.kind is Kind.AREA else np.arange(len(shares))
    probability = _reaching(each, shares, wanted or 0, together)
    return FamilyOdds(probability, share, scenes, cost, hopeless, typical)


def _most_results(estimate: RequestOdds, scale: float) -> float:
    """Return how many parts the places and money could complete, of `scale` times these."""
    snapshot, chances = estimate.built.snapshot, estimate.chances
    opportunities, count = snapshot.opportunities, len(snapshot.phases)
    # Parts that share a scene share its place, as they do its price.
    own = np.divide(
        chances.fees, opportunities.fee, np.ones(len(opportunities)), where=opportunities.fee > 0
    )
    tries = np.bincount(opportunities.phase, chances.p_send * own, count)
    taken = np.minimum(scale * tries, _places(estimate)) / np.maximum(tries, 1e-12)
    sends = chances.p_send * taken[opportunities.phase]
    results, paid = sends * chances.p_accept * chances.p_complete, opportunities.fee > 0
    money = np.minimum(
        funds(snapshot)[opportunities.phase], allowance(snapshot, slice(None), in_all=True)
    )
    affordable = min(1.0, money[paid].max(initial=0) / max(float(sends @ chances.fees), 1e-12))
    flying = scale * float(chances.flight_p_accept @ chances.flight_p_complete)
    return flying + float(results[~paid].sum() + affordable * results[paid].sum())


def _places(estimate: RequestOdds) -> Floats:
    """Return each phase's room. A provider's places come free again once it could collect."""
    searched, snapshot = estimate.searched, estimate.built.snapshot
    places, looks = snapshot.phases.room.astype(float), searched.looks
    for index in np.unique(looks.offer).tolist():
        body, own = searched.fleet[index].body, looks.take(looks.offer == index)
        if body.takes_orders:
            row = searched.open_phases.first_row(index)
            from_s = np.maximum(searched.targets.start_s[own.target], snapshot.phases.start_s[row])
            first = np.unique(own.target, return_index=True)[1]
            wait_s = np.median((own.start_s - from_s)[first])
            order_lasts_s = (body.lead_s or 0) + max(wait_s, 0) + snapshot.step_s
            span_s = np.median(searched.targets.end_s[own.target] - from_s)
            places[row] += body.capacity * max(span_s // order_lasts_s - 1, 0)
    return places


def _reaching(chance: Floats, shares: Sequence[float], wanted: float, scenes: Ints) -> Floats:
    """Return the chance that one or more parts complete, and make up the `wanted` share.

    Parts with the same number in `scenes` have the same luck, so the likelier come with the rest.
    """
    listed, scene = np.unique(scenes, return_inverse=True)
    if wanted >= 1:
        np.minimum.at(worst := np.ones((len(listed), 3)), scene, chance)
        return np.asarray(worst.prod(axis=0))
    if wanted <= 0 or not len(chance):
        np.maximum.at(best := np.zeros((len(listed), 3)), scene, chance)
        return np.asarray(1 - (1 - best).prod(axis=0))
    weights, random = np.array(shares) / sum(shares), np.random.default_rng(0)
    reached = np.zeros((3, _DRAWS))
    for first in range(0, _DRAWS, _DRAWS_AT_ONCE):
        luck = random.random((_DRAWS_AT_ONCE, len(listed)))[:, scene]
        reached[:, first : first + _DRAWS_AT_ONCE] = [(luck < own) @ weights for own in chance.T]
    return np.asarray((reached >= wanted - 1e-9).mean(axis=1))
