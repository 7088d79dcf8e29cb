"""Whether any order for a request could ever be paid for, by its caps and the money."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ...domain.allowances import Cap
from ...domain.backlog import Backlog, preferences_key_of
from ...domain.geo import tiles
from ...domain.geo.geometry import Point
from ...domain.money.credits import Funds
from ...domain.money.tariffs import Tariff
from ...domain.phases import Schedule
from ...domain.records import Budget, Planner
from ...domain.requests import RequestBody
from ...domain.values import money_text
from .caps import DAILY_LIMIT
from .facts import QualityTable
from .preferences import Preferences


class Price(NamedTuple):
    """The least that a request can cost with one planner."""

    whole: Decimal
    one_order: Decimal
    """It is less than `whole` only for an area of several scenes."""
    planner_id: str


class Suited(NamedTuple):
    """A planner that could be tasked for a request, and the terms of its sensors that suit."""

    planner: Planner
    tariffs: set[Tariff]
    scenes_km: set[tuple[float | None, float | None]]
    """The `swath_km` and `strip_km` of each."""


class LeastPrices:
    """Finds what requests cost at least. Those with the same wishes are judged once."""

    def __init__(self, fleet: Sequence[Planner], quality_table: QualityTable) -> None:
        self._fleet = [p for p in fleet if p.status == "active" and not p.body.is_systematic]
        self._table = quality_table
        self._known: dict[object, list[Suited]] = {}

    def of(self, body: RequestBody) -> list[Price]:
        """Return the price with each sensor that suits a request, the cheapest first.

        For a series it is that of one occurrence.
        """
        place, ground_km2, scene_km2 = body.geometry, 0.0, 0.0
        if not isinstance(place, Point):
            ground_km2 = scene_km2 = place.area_km2
            if not tiles.fits(place, body.tile_km or np.inf):
                ground_km2, scene_km2 = ground_km2 * (body.min_completed_share or 1), 0
        return sorted(
            Price(
                tariff.price(ground_km2, tariff.tier(0)),
                tariff.price(scene_km2, tariff.tier(0)),
                each.id,
            )
            for each, tariffs, _ in self.suiting(body)
            for tariff in tariffs
        )

    def suiting(self, body: RequestBody) -> list[Suited]:
        """Return the planners that could be tasked for a request."""
        key, place = (preferences_key_of(body), body.constraints.max_gsd_m), body.geometry
        if key not in self._known:
            self._known[key] = self._wherever(body)
        return [
            each
            for each in self._known[key]
            if (served := each.planner.body.service_area) is None
            or (
                served.holds(place)
                if isinstance(place, Point)
                else served.region.intersects(place.region)
            )
        ]

    def _wherever(self, body: RequestBody) -> list[Suited]:
        preferences = Preferences(Backlog.of_one(body, body.window.end))
        quality = preferences.sensor_quality(self._table, self._fleet)
        found = []
        for planner in (each for each in self._fleet if body.welcomes(each.name)):
            sensors = [
                sensor
                for asset in planner.body.assets
                for sensor in asset.sensors
                if not np.isnan(quality[sensor.key][0])
                if (sensor.gsd_m or np.inf) <= (body.constraints.max_gsd_m or np.inf)
            ]
            if sensors:
                scenes_km = {(each.swath_km, each.strip_km) for each in sensors}
                found.append(Suited(planner, set(map(planner.body.tariff_of, sensors)), scenes_km))
        return found


class Means(NamedTuple):
    """What a request can be paid with, and the caps of its account and its project."""

    now: datetime
    schedule: Schedule
    budget: Budget
    daily_limit: Decimal | None
    caps: Sequence[Cap]

    def objection(self, body: RequestBody, prices: Sequence[Price]) -> str | None:
        """Return why a request can be paid for at none of these prices, if it cannot."""
        reasons = [next(self._obstacles(body, price), None) for price in prices]
        return reasons[0] if reasons and all(reasons) else None

    def _obstacles(self, body: RequestBody, price: Price) -> Iterator[str]:
        def amount(value: Decimal) -> str:
            return f"{money_text(max(value, Decimal(0)))} {self.budget.currency}"

        for needed, name, most in self._limits(body, price):
            if needed > max(most, Decimal(0)):
                what = "it costs" if needed == price.whole else "each order for it costs"
                yield (
                    f"it cannot be paid for: {what} at least {amount(needed)}, "
                    f"and {name} allows {amount(most)}"
                )

    def _limits(self, body: RequestBody, price: Price) -> Iterator[tuple[Decimal, str, Decimal]]:
        """Yield each amount that must be paid, the limit on it, and the most that this allows."""
        now, end, budget = self.now, body.ends_at, self.budget
        last = end - end.resolution
        if body.max_spend is not None:
            yield price.whole, "its max_spend", body.max_spend
        if self.daily_limit is not None:
            yield price.one_order, DAILY_LIMIT, self.daily_limit
            days = last.toordinal() - now.toordinal() + 1
            yield price.whole, f"by its deadline {DAILY_LIMIT}", self.daily_limit * days
        months = (last.year - now.year) * 12 + last.month - now.month
        for cap in self.caps:
            refills = months if cap.monthly else 0
            left = max(cap.left, Decimal(0))
            if refills:
                yield price.one_order, cap.name, max(cap.most, left)
            yield price.whole, f"what is left of {cap.name}", left + cap.most * refills
        if budget.paused:
            yield price.one_order, "the budget, which is paused,", Decimal(0)
        held = Funds(budget.wallet, budget.credits).left_for(price.planner_id)
        slots = self.schedule.slots_between(budget.accrued_at, end)
        income = budget.per_iteration * slots
        yield price.whole, "the wallet, with its income until the deadline,", held + income
        fullest = held + budget.income(self.schedule, slots)
        yield price.one_order, "the wallet, whose income stops at max_wallet,", fullest
        if budget.reserve and not body.urgent:
            name = "the wallet above its reserve, which only urgent requests may spend,"
            spare = budget.wallet - budget.reserve
            yield price.whole, name, spare + income
            yield price.one_order, name, spare + budget.income(self.schedule, slots)
