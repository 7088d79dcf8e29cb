"""What the two baselines share: a list of open requests, and ordering scenes to cover them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from ...domain.arrays import Floats
from ...domain.money.tariffs import Tier
from ...domain.planners import PlannerBody, Sensor
from ...domain.values import instant
from ...planning.assembly.settings import DEFAULTS
from .cover import Kind, cheapest_cover
from .market import Deal, Image, Market, Order
from .plane import Plane, shape_of
from .score import ground_of, suits
from .world import DeskWorld, Need

_CELL_KM = 0.5
"""An area is covered in cells of this side."""
_MARGIN = 0.99
"""The share of a scene's side that is counted on, which leaves room for the map's distortion."""
_SLIVER = 0.005
"""No scene is bought for less than this share of an area."""
_NEIGHBOURS_DEG = 0.4


@dataclass(eq=False)
class Entry:
    """One line of the buyer's spreadsheet."""

    need: Need
    missing: BaseGeometry
    """The ground that has not been delivered, in degrees."""
    free_scenes: list[Image]
    """The free scenes still to come that could do, if they are clear."""
    orders: list[tuple[Deal, BaseGeometry]] = field(default_factory=list)
    """The open orders that would serve it, each with the ground that it buys."""
    tried: set[str] = field(default_factory=set)

    @cached_property
    def middle(self) -> Plane:
        return Plane.about(self.need.body.geometry)

    @property
    def unordered(self) -> BaseGeometry:
        """The missing ground that no open order holds."""
        return reduce(shapely.difference, (ground for _, ground in self.orders), self.missing)

    def strike_off(self, delivered: BaseGeometry) -> None:
        """Note some ground as delivered, and stop counting on the orders that add nothing more."""
        self.missing = self.missing.difference(delivered)
        self.orders = [o for o in self.orders if self.matters(o[1].intersection(self.missing))]

    def matters(self, ground: BaseGeometry) -> bool:
        is_site = isinstance(self.need.shape, shapely.Point)
        return not ground.is_empty if is_site else ground.area >= _SLIVER * self.need.shape.area


class Quote(NamedTuple):
    """The smallest order that a provider would take, for a window in which it has a pass."""

    provider: PlannerBody
    sensor: Sensor
    tier: Tier | None
    price: Decimal
    start_s: float
    end_s: float

    @property
    def side_km(self) -> float:
        tariff = self.provider.tariff_of(self.sensor)
        side_km = math.sqrt(tariff.min_km2) if tariff.per_km2 else self.sensor.swath_km
        return _MARGIN * (side_km or 0)


class Buyer(ABC):
    """Keeps the spreadsheet, reads reports and catalogues, and withdraws what is not needed."""

    def __init__(self, world: DeskWorld, market: Market, credit: Decimal) -> None:
        self.world, self.market, self.credit = world, market, credit
        self.open: list[Entry] = []
        self._coming = sorted(world.needs, key=lambda each: -each.start_s)
        self._awaited: list[Deal] = []
        self._least = min(tariff.least for each in world.sellers for tariff in each.tariffs)
        self._paid = {False: Decimal(0), True: Decimal(0)}

    def act(self, now_s: float) -> None:
        """Bring the spreadsheet up to date, and order what is due."""
        while self._coming and self._coming[-1].start_s <= now_s:
            self.open.append(self._entry(self._coming.pop()))
        for image in self._news(now_s):
            ground = ground_of(image)
            for entry in self.open:
                if suits(image, entry.need) and ground.intersects(entry.missing):
                    entry.strike_off(ground)
        for entry in self.open:
            entry.orders = [each for each in entry.orders if each[0].closed_s > now_s]
        wanted = {deal for entry in self.open for deal, _ in entry.orders}
        for deal in self._awaited:
            if deal not in wanted and deal.order.end_s > now_s:
                deal.withdraw(now_s)
        self.open = [e for e in self.open if e.need.end_s > now_s and e.matters(e.missing)]
        self.buy(now_s)

    @abstractmethod
    def buy(self, now_s: float) -> None:
        """Place the orders that are due."""

    def _entry(self, need: Need) -> Entry:
        entry = Entry(need, need.shape, [])
        entry.free_scenes = [
            self.market.free_scene(mission, entry.middle, at_s)
            for mission in self.world.providers.values()
            if mission.is_systematic and need.takes(mission.assets[0].sensors[0])
            for at_s in self.world.passes(entry.middle, mission.name, need.start_s, need.end_s)
        ]
        # A scene that is published after the deadline is fetched too, so all are counted at once.
        self.market.free_images += entry.free_scenes
        return entry

    def _news(self, now_s: float) -> list[Image]:
        """Return the images that have come since the last look."""
        closed = [each for each in self._awaited if each.closed_s <= now_s]
        self._awaited = [each for each in self._awaited if each.closed_s > now_s]
        for each in closed:
            self._paid[each.urgent] += each.cost()
        images = [each.image for each in closed if each.image]
        for entry in self.open:
            images += [each for each in entry.free_scenes if each.delivered_s <= now_s]
            entry.free_scenes = [each for each in entry.free_scenes if each.delivered_s > now_s]
        return images

    def spent(self, now_s: float, urgent: bool) -> Decimal:
        """Return what is paid or held, for emergencies or for the rest."""
        own = (each.cost(now_s) for each in self._awaited if each.urgent == urgent)
        return sum(own, self._paid[urgent])

    def wallet(self, now_s: float) -> Decimal:
        return self.credit - self.spent(now_s, urgent=True) - self.spent(now_s, urgent=False)

    def quotes(self, entries: Sequence[Entry], now_s: float, most: Decimal) -> Iterator[Quote]:
        """Yield what each provider with room offers for all the time left, at its cheapest tier.

        A quote that costs more than `most` is left out.
        """
        if most < self._least:
            return
        end_s = min(each.need.end_s for each in entries)
        for provider in self.world.sellers:
            for sensor in provider.assets[0].sensors:
                if not any(each.need.takes(sensor) for each in entries):
                    continue
                tariff = provider.tariff_of(sensor)
                for tier in tariff.tiers or [None]:
                    if (price := tariff.price(0, tier)) > most:
                        break
                    quote = Quote(
                        provider, sensor, tier, price, *_window(provider, tier, now_s, end_s)
                    )
                    long_enough = quote.end_s - quote.start_s >= provider.timing_of(tier)[1]
                    if long_enough and any(len(self.passes(e, quote)) for e in entries):
                        if self.market.room(provider, now_s, quote.start_s) > 0:
                            yield quote
                        break

    def passes(self, entry: Entry, quote: Quote) -> Floats:
        return self.world.passes(entry.middle, quote.provider.name, quote.start_s, quote.end_s)

    def can_serve(self, entry: Entry, quote: Quote) -> bool:
        return entry.need.takes(quote.sensor) and len(self.passes(entry, quote)) > 0

    def cover(
        self,
        grounds: dict[Entry, BaseGeometry],
        quotes: Sequence[Quote],
        will_do: Callable[[Entry, Quote], bool],
    ) -> Iterator[tuple[Quote, list[Entry], BaseGeometry, Plane]]:
        """Yield the scenes of the cheapest cover: each one's quote, requests and box on a plane."""
        entries, plane = [*grounds], next(iter(grounds)).middle
        pieces = [_pieces(plane.flat(own)) for own in grounds.values()]
        owner = np.repeat(np.arange(len(entries)), [len(own) for own in pieces])
        shapes = np.concatenate(pieces)
        whole_km2 = np.array([each.need.body.geometry.area_km2 for each in entries])[owner]
        share = np.where(whole_km2 > 0, shapely.area(shapes) / np.maximum(whole_km2, 1e-9), 1)
        worth = share * np.array([each.need.body.priority for each in entries])[owner]
        kinds = [
            Kind(q.side_km, float(q.price), np.array([will_do(e, q) for e in entries])[owner])
            for q in quotes
        ]
        if not any(each.serves.any() for each in kinds):
            return
        for kind, held in cheapest_cover(shapely.bounds(shapes), worth, kinds):
            if share[held].sum() >= _SLIVER:
                members = [entries[n] for n in np.unique(owner[held])]
                yield quotes[kind], members, shapely.GeometryCollection([*shapes[held]]), plane

    def order(
        self,
        quote: Quote,
        members: Sequence[Entry],
        ground: BaseGeometry,
        plane: Plane,
        now_s: float,
    ) -> bool:
        """Order the box about some ground, unless the provider is full. Return whether it was."""
        if self.market.room(quote.provider, now_s, quote.start_s) <= 0:
            return False
        west, south, east, north = ground.bounds
        box = shapely.box(west - 1e-3, south - 1e-3, east + 1e-3, north + 1e-3)
        is_point = (west, south) == (east, north)
        geometry = plane.on_earth(ground.centroid if is_point else box)
        limit = min(each.need.body.constraints.max_cloud_percent or 0 for each in members)
        timing = now_s, quote.start_s, quote.end_s
        names = quote.sensor.mode, quote.tier.name if quote.tier else None
        order = Order(quote.provider, geometry, limit, *timing, *names)
        self._awaited.append(deal := self.market.place(order, members[0].need.body.urgent))
        bought = shape_of(order.footprint())
        for entry in self.open:
            in_time = entry.need.start_s <= order.start_s and order.end_s <= entry.need.end_s
            if in_time and entry.need.takes(quote.sensor) and bought.intersects(entry.missing):
                entry.orders.append((deal, bought))
        return True


def neighbourhoods(entries: Sequence[Entry]) -> Iterator[list[Entry]]:
    """Yield groups of neighbours, emergencies first and then by their highest priority."""
    left = sorted(entries, key=lambda e: (not e.need.body.urgent, -e.need.body.priority))
    while left:
        own = [each for each in left if are_neighbours(left[0], each)]
        for each in own:
            left.remove(each)
        yield own


def are_neighbours(one: Entry, other: Entry) -> bool:
    """Return whether two requests are near, and alike enough in time to share an order."""
    here, there = one.middle, other.middle
    across = (here.lon_deg - there.lon_deg) * math.cos(math.radians(here.lat_deg))
    if math.hypot(across, here.lat_deg - there.lat_deg) > _NEIGHBOURS_DEG:
        return False
    alike = one.need.body.urgent == other.need.body.urgent
    return alike and abs(one.need.end_s - other.need.end_s) < 86_400


def _window(
    provider: PlannerBody, tier: Tier | None, now_s: float, end_s: float
) -> tuple[float, float]:
    """Return the longest window that can be ordered now. For the crew, that is its next day."""
    if cycle := provider.cycle:
        day = cycle.phase(cycle.first_open(instant(now_s)))
        return day.start.timestamp(), min(day.end.timestamp(), end_s)
    sent_s = DEFAULTS.schedule.delivered_by(instant(now_s)).timestamp()
    return sent_s + provider.timing_of(tier).lead_s, end_s


def _pieces(ground: BaseGeometry) -> np.ndarray:
    """Return a point as it is, and an area cut into cells."""
    if not ground.area:
        return np.array([ground])
    low, high = np.reshape(ground.bounds, (2, 2)) // _CELL_KM
    west, south = np.meshgrid(
        *(_CELL_KM * np.arange(a, b + 1) for a, b in zip(low, high, strict=True))
    )
    cells = shapely.box(west, south, west + _CELL_KM, south + _CELL_KM).ravel()
    pieces = shapely.intersection(cells[shapely.intersects(ground, cells)], ground)
    return np.asarray(pieces[shapely.area(pieces) > 1e-6])
