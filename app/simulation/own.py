"""A world made of a user's own planners and targets, on real orbits."""

import json
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from ..domain.arrays import Floats
from ..domain.errors import Invalid, Malformed
from ..domain.geometry import Point
from ..domain.phases import Cycle
from ..domain.planners import PlannerBody, Satellite
from ..domain.requests import RequestBody
from ..domain.values import parse, printable, time_text
from ..formats.orbits.elements import parse_elements
from ..formats.requests.read import ImportOptions, read_requests
from ..opportunities.finder import find_opportunities
from ..opportunities.tables import Offer, Targets, fees
from .world import (
    Requests,
    SimulatedPlanner,
    World,
    WorldOpportunities,
    WorldPhases,
    draw_truth,
    features_of,
)
from .worlds import ACCEPT, COMPLETE, STEP_S


@dataclass(frozen=True)
class Setting:
    start: datetime
    days: float = 7
    budget: float = 0
    """What the wallet gains every half hour."""
    seed: int = 0


def own_world(planners: bytes, targets: bytes, setting: Setting) -> tuple[World, list[str]]:
    """The world, and warnings about the files.

    Planners accept and complete as those of world A do, under a clear sky. Every target is known
    at the start, and one with no window of its own is wanted throughout.
    """
    start, end = setting.start, setting.start + timedelta(days=setting.days)
    offers = _offers(planners, start, end)
    bodies, warnings = _bodies(targets, start, end)
    requests = _requests(bodies, start)
    wanted, quality = _targets(bodies, requests, offers)
    found, notices = find_opportunities(wanted, quality, offers)
    warnings += [f"{offers[n.offer].planner.name}, {n.asset}: {n.detail}" for n in notices]

    phases = WorldPhases.join([_phases(n, offer) for n, offer in enumerate(offers)])
    first = np.array([offer.phases.start for offer in offers])
    fee = fees(offers, found)
    if fee.any() and not setting.budget:
        warnings.append("planners with a fee get nothing, since there is no budget")
    opportunities = WorldOpportunities(
        request=found.target,
        planner=found.offer,
        phase=np.searchsorted(phases.planner, found.offer) + found.phase - first[found.offer],
        start_s=found.start_s,
        end_s=found.end_s,
        best_s=found.best_s,
        quality=found.quality,
        difficulty=found.difficulty,
        coverage=found.coverage,
        fee=fee,
        sky_cell=np.full(len(found), -1),
    )
    features, clear = features_of(requests, opportunities), np.zeros(len(found), dtype=bool)
    luck = np.random.default_rng(setting.seed)
    world = World(
        start_s=start.timestamp(),
        step_s=STEP_S,
        iterations=int(np.ceil((end - start).total_seconds() / STEP_S)),
        income=setting.budget,
        planners=[
            SimulatedPlanner(
                p.name, _cycle(p).first_phase.timestamp(), _cycle(p).phase_s, p.capacity
            )
            for p in (offer.planner for offer in offers)
        ],
        phases=phases,
        requests=requests,
        opportunities=opportunities,
        truth=draw_truth(luck, features @ ACCEPT, features @ COMPLETE, clear),
        forecast=np.zeros(0),
    )
    return world, warnings


def _offers(content: bytes, start: datetime, end: datetime) -> list[Offer]:
    try:
        documents = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise Malformed(f"the planners file is not JSON: {printable(str(error))}") from None
    if not isinstance(documents, list) or not documents:
        raise Invalid("the planners file must be a JSON array of one or more planners")
    offers: list[Offer] = []
    for number, document in enumerate(documents, 1):
        try:
            offers.append(_offer(parse(PlannerBody, document), start, end))
            if any(offer.planner.name == offers[-1].planner.name for offer in offers[:-1]):
                raise Invalid("is the name of an earlier planner", "#/name")
        except Invalid as refusal:
            raise Invalid(f"planner {number} of the planners file: {refusal}") from None
    return offers


def _cycle(body: PlannerBody) -> Cycle:
    if body.cycle is None:
        raise Invalid("only planners that are tasked in a cycle can be simulated", "#/cycle")
    return body.cycle


def _offer(body: PlannerBody, start: datetime, end: datetime) -> Offer:
    elements = {}
    for asset in body.assets:
        if isinstance(asset, Satellite):
            if asset.elements is None:
                raise Invalid(
                    f"{asset.name} needs elements, since a simulation calls no finder or feed"
                )
            elements[asset.name] = parse_elements(asset.elements, asset.name)
    first = _cycle(body).first_open(start)
    last = first if body.paused else max(first, _cycle(body).number_at(end))
    return Offer(body, elements, range(first, last))


def _bodies(content: bytes, start: datetime, end: datetime) -> tuple[list[RequestBody], list[str]]:
    options = ImportOptions(start=time_text(start), end=time_text(end))
    try:
        reading = read_requests(content, options, start)
        if reading.faults:
            raise Invalid.of(reading.faults)
    except Invalid as refusal:
        raise Invalid(f"the targets file: {refusal}") from None
    if not reading.requests:
        raise Invalid("the targets file holds no target")
    for row, body in reading.requests:
        if body.repeat or not isinstance(body.geometry, Point):
            raise Invalid(f"the targets file: row {row}: only single points can be simulated")
    return [body for _, body in reading.requests], reading.warnings


def _column(values: list[float | None], absent: float) -> Floats:
    return np.array([absent if value is None else value for value in values], dtype=float)


def _requests(bodies: list[RequestBody], start: datetime) -> Requests:
    return Requests(
        known_s=np.full(len(bodies), start.timestamp()),
        lon_deg=np.array([body.geometry.extent.lon_deg for body in bodies], dtype=float),
        lat_deg=np.array([body.geometry.extent.lat_deg for body in bodies], dtype=float),
        start_s=np.array([(body.window.start or start).timestamp() for body in bodies]),
        end_s=np.array([body.window.end.timestamp() for body in bodies]),
        duration_s=np.array([body.duration_s for body in bodies], dtype=float),
        priority=np.array([body.priority for body in bodies], dtype=float),
        target_type=np.zeros(len(bodies), dtype=np.intp),
        urgent=np.array([body.urgent for body in bodies]),
        value_half_life_h=_column([body.value_half_life_h for body in bodies], np.inf),
    )


def _targets(
    bodies: list[RequestBody], requests: Requests, offers: list[Offer]
) -> tuple[Targets, dict[str, Floats]]:
    """With no quality table, each sensor that a request allows has quality 1."""
    preferences: dict[frozenset[str], int] = {}
    wishes = (frozenset(name.casefold() for name in body.sensors) for body in bodies)
    preferences_key = np.array(
        [preferences.setdefault(wish, len(preferences)) for wish in wishes], dtype=np.intp
    )
    keys = {s.key for offer in offers for asset in offer.planner.assets for s in asset.sensors}
    quality = {k: np.array([1.0 if not w or k in w else np.nan for w in preferences]) for k in keys}
    limits = [body.constraints for body in bodies]
    targets = Targets(
        lon_deg=requests.lon_deg,
        lat_deg=requests.lat_deg,
        altitude_m=np.array([body.geometry.extent.altitude_m for body in bodies], dtype=float),
        start_s=requests.start_s,
        end_s=requests.end_s,
        duration_s=requests.duration_s,
        max_off_nadir_deg=_column([own.max_off_nadir_deg for own in limits], np.inf),
        min_sun_elevation_deg=_column([own.min_sun_elevation_deg for own in limits], -np.inf),
        max_gsd_m=_column([own.max_gsd_m for own in limits], np.inf),
        preferences_key=preferences_key,
    )
    return targets, quality


def _phases(planner: int, offer: Offer) -> WorldPhases:
    cycle, number = _cycle(offer.planner), np.array(offer.phases, dtype=np.intp)
    start_s = cycle.first_phase.timestamp() + number * cycle.phase_s
    end_s, cutoff_s = start_s + cycle.phase_s, start_s - cycle.upload_s
    return WorldPhases(np.full(len(number), planner), number, start_s, end_s, cutoff_s)
