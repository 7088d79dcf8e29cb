"""The simulated providers. They act only on what an order says, whoever placed it."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from itertools import count

import numpy as np
import shapely
from scipy.optimize import brentq
from shapely.geometry.base import BaseGeometry

from ...domain.geo.geometry import Geometry
from ...domain.money.tariffs import PayOn, Tariff, Tier, rounded
from ...domain.planners import PlannerBody, Sensor
from ...domain.sky import DAY_S
from .fleet import HOUR_S, LONGEST_WINDOW_S
from .luck import between, chance
from .plane import Plane, shape_of, square
from .world import DeskWorld

_FREE_SCENE_KM = 20
"""How much of a free scene, about the request that it was looked up for, is counted."""


@dataclass(frozen=True)
class Image:
    """What a provider or a catalogue delivers."""

    provider: str
    sensor: Sensor
    footprint: Geometry
    taken_s: float
    delivered_s: float
    cloud_percent: float | None
    """The real cover, or None if cloud does not matter to its sensor."""


@dataclass(frozen=True)
class Order:
    """All that a provider is told."""

    provider: PlannerBody
    geometry: Geometry
    max_cloud_percent: float
    placed_s: float
    start_s: float
    end_s: float
    mode: str | None = None
    tier_name: str | None = None

    @cached_property
    def sensor(self) -> Sensor:
        return next(each for each in self.provider.assets[0].sensors if each.mode == self.mode)

    @cached_property
    def tariff(self) -> Tariff:
        return self.provider.tariff_of(self.sensor)

    @cached_property
    def tier(self) -> Tier | None:
        return next((each for each in self.tariff.tiers if each.name == self.tier_name), None)

    @cached_property
    def price(self) -> Decimal:
        return self.tariff.price(self.geometry.area_km2, self.tier)

    def footprint(self) -> Geometry:
        """Return the ground that it buys: a whole scene, or so much of one as is paid for."""
        plane = Plane.about(self.geometry)
        scene = square(self.sensor.swath_km or 0)
        if not self.tariff.per_km2:
            return plane.on_earth(scene)
        ground, least_km2 = plane.flat(shape_of(self.geometry)), self.tariff.min_km2
        if (least := square(math.sqrt(least_km2))).covers(ground):
            ground = least
        elif ground.area < least_km2:
            reach_km = math.sqrt(least_km2)
            margin_km = brentq(lambda km: _grown(ground, km).area - least_km2, 0, reach_km)
            ground = _grown(ground, margin_km)
        # An order of scattered pieces may have its middle, and so its scene, where none of them is.
        inside = ground.intersection(scene)
        return plane.on_earth(inside if inside.area else least)


def _grown(ground: BaseGeometry, margin_km: float) -> BaseGeometry:
    return shapely.buffer(ground, margin_km, join_style="mitre")


@dataclass(eq=False)
class Deal:
    """An order and what becomes of it. A buyer may read each fact only once its time has come."""

    order: Order
    urgent: bool
    """Whether it was bought for an emergency. The provider is not told."""
    accepted: bool
    answered_s: float
    image: Image | None = None
    clouded: bool = False
    """Whether cloud spoiled an attempt."""
    withdrawn_s: float = math.inf

    @property
    def closed_s(self) -> float:
        """When its last report is made, or it is withdrawn before any image was taken."""
        if self.image:
            return self.image.delivered_s
        reported_s = max(self.order.end_s, self.answered_s) if self.accepted else self.answered_s
        return min(reported_s, self.withdrawn_s)

    def withdraw(self, now_s: float) -> None:
        """Call it off. An image that was taken already still comes, and is paid for."""
        self.withdrawn_s = min(self.withdrawn_s, now_s)
        self.accepted &= self.answered_s <= self.withdrawn_s
        if self.image and self.image.taken_s > self.withdrawn_s:
            self.image = None

    def cost(self, now_s: float = math.inf) -> Decimal:
        """Return what is paid or held for it at a time; by default, in the end."""
        order, tariff = self.order, self.order.tariff
        if self.image and self.image.delivered_s <= now_s:
            return order.price
        is_withdrawn = self.withdrawn_s <= now_s and self.withdrawn_s < math.inf
        if is_withdrawn and tariff.cancellation:
            notice_h = (order.start_s - self.withdrawn_s) / HOUR_S
            kept = max((s.share for s in tariff.cancellation if notice_h <= s.within_h), default=0)
            return rounded(order.price * Decimal(str(kept)))
        is_held = now_s < self.closed_s and not is_withdrawn
        is_owed = tariff.pay_on is PayOn.ORDER or (
            tariff.pay_on is PayOn.ACCEPTANCE and self.accepted
        )
        return order.price if is_held or is_owed else Decimal(0)


class Market:
    """The providers and catalogues of one run.

    Luck goes by provider, place and pass, so policies that order alike fare alike.
    """

    def __init__(self, world: DeskWorld) -> None:
        self._world = world
        self.deals: list[Deal] = []
        self.free_images: list[Image] = []
        """The free scenes that the buyer has fetched."""
        self._of_provider: dict[str, list[Deal]] = defaultdict(list)
        self._asked: Counter[tuple[str, int]] = Counter()
        self._running: dict[tuple[str, int, int], Deal] = {}

    def place(self, order: Order, urgent: bool) -> Deal:
        """Take an order, and settle all that will become of it unless it is withdrawn."""
        world, name, middle = self._world, order.provider.name, Plane.about(order.geometry)
        habits, here = world.habits[name], (name, world.place_at(middle))
        self._asked[here] += 1
        asked = (world.seed, *here, self._asked[here])
        willing = chance(*asked, "accepts") < habits.accepts * habits.factor(order.placed_s)
        answered_s = order.placed_s + HOUR_S * between(0.3, 6, *asked, "answers")
        deal = Deal(order, urgent, willing and self._keeps_terms(order), answered_s)
        self.deals.append(deal)
        self._of_provider[name].append(deal)
        if deal.accepted:
            # Orders that run side by side at one place each have luck of their own.
            lanes = ((*here, lane) for lane in count())
            lane = next(each for each in lanes if self._is_free(each, order.placed_s))
            self._running[lane] = deal
            self._attempt(deal, middle, lane)
        return deal

    def room(self, provider: PlannerBody, now_s: float, start_s: float) -> int:
        """Return how many more orders a provider takes now, for a window with this start."""
        own = self._of_provider[provider.name]
        if cycle := provider.cycle:
            first_s = cycle.first_phase.timestamp()
            days = ((each.order.start_s - first_s) // cycle.phase_s for each in own)
            return provider.capacity - sum(d == (start_s - first_s) // cycle.phase_s for d in days)
        return provider.capacity - sum(now_s < min(d.closed_s, d.withdrawn_s) for d in own)

    def free_scene(self, mission: PlannerBody, middle: Plane, taken_s: float) -> Image:
        """Return the scene of a free mission's pass. Every pass gives one."""
        world, sensor = self._world, mission.assets[0].sensors[0]
        about = mission.name, world.place_at(middle), int(taken_s // DAY_S)
        delivered_s = taken_s + mission.usual_delay_s * between(0.5, 1.5, world.seed, *about)
        cover = world.cloud.percent(middle.lon_deg, middle.lat_deg, np.array(taken_s))
        cloud = float(cover) if sensor.needs_clear_sky else None
        footprint = middle.on_earth(square(_FREE_SCENE_KM))
        return Image(mission.name, sensor, footprint, taken_s, delivered_s, cloud)

    def _is_free(self, lane: tuple[str, int, int], now_s: float) -> bool:
        return lane not in self._running or self._running[lane].closed_s <= now_s

    def _keeps_terms(self, order: Order) -> bool:
        """Return whether the provider has room, and is given the notice and window it needs."""
        provider = order.provider
        lead_s, shortest_s = provider.timing_of(order.tier)
        longest_s = LONGEST_WINDOW_S.get(provider.name, math.inf)
        fits = shortest_s <= order.end_s - order.start_s <= longest_s
        in_time = order.start_s >= order.placed_s + lead_s
        return fits and in_time and self.room(provider, order.placed_s, order.start_s) > 0

    def _attempt(self, deal: Deal, middle: Plane, lane: tuple[str, int, int]) -> None:
        """Try the order's passes in turn, until one gives an image that meets it."""
        world, order, name = self._world, deal.order, deal.order.provider.name
        habits, hurry = world.habits[name], 2 if order.tier_name == "rush" else 1
        passes_s = world.passes(middle, name, max(order.start_s, deal.answered_s), order.end_s)
        needs_clear_sky = order.provider.needs_clear_sky
        for at_s in passes_s.tolist():
            # A pass is known by its half hour, since it reaches neighbours some seconds apart.
            attempt = (world.seed, *lane, int(at_s // 1800))
            if chance(*attempt, "attempts") >= hurry * habits.attempts * habits.factor(at_s):
                continue
            cloud = None
            if needs_clear_sky:
                cloud = float(world.cloud.percent(middle.lon_deg, middle.lat_deg, np.array(at_s)))
            if (cloud or 0) > order.max_cloud_percent:
                deal.clouded = True
                continue
            delivered_s = at_s + HOUR_S * between(2, 24, *attempt, "delivers")
            deal.image = Image(name, order.sensor, order.footprint(), at_s, delivered_s, cloud)
            return
