"""The score of a run, from the images that were delivered and the providers' own bills."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import shapely
from shapely.geometry.base import BaseGeometry

from ...domain.assignments import Assignment
from .market import Deal, Image, Market
from .plane import shape_of
from .world import DeskWorld, Need

_ROUNDING_DEG = 1e-4
"""Ground within about ten metres of a footprint counts as in it."""


def ground_of(image: Image) -> BaseGeometry:
    return shape_of(image.footprint).buffer(_ROUNDING_DEG, join_style="mitre")


def suits(image: Image, need: Need) -> bool:
    """Return whether an image is of the time, the sensor and the sky that were asked for."""
    clear = (image.cloud_percent or 0) <= (need.body.constraints.max_cloud_percent or 0)
    return need.start_s <= image.taken_s <= need.end_s and need.takes(image.sensor) and clear


def shares_delivered(needs: Sequence[Need], images: Sequence[Image]) -> list[float]:
    """Return the share of each need's ground that lies in an image which suits it."""
    grounds = shapely.STRtree([ground_of(each) for each in images])
    shares = []
    for need in needs:
        own = [n for n in grounds.query(need.shape, "intersects") if suits(images[n], need)]
        if own and need.shape.area:
            held = need.shape.intersection(shapely.union_all(grounds.geometries[own]))
            shares.append(min(held.area / need.shape.area, 1))
        else:
            shares.append(float(bool(own)))
    return shares


@dataclass(frozen=True)
class DeskRun:
    """What a policy bought in world C, and what that delivered."""

    world: DeskWorld
    deals: Sequence[Deal]
    shares: Sequence[float]
    """The share that was delivered of each of the world's needs."""
    assignments: Sequence[Assignment] = field(default_factory=list)
    """The service's records, riders and free passes among them. A baseline keeps none."""

    @classmethod
    def of(cls, world: DeskWorld, market: Market, assignments: Sequence[Assignment]) -> "DeskRun":
        images = [*(each.image for each in market.deals if each.image), *market.free_images]
        return cls(world, market.deals, shares_delivered(world.needs, images), assignments)

    def delivered(self, urgent: bool | None = None) -> float | None:
        """Return the share delivered, weighted by priority, or None if there was no such need."""
        own = [
            (need.body.priority, share)
            for need, share in zip(self.world.needs, self.shares, strict=True)
            if urgent in (None, need.body.urgent)
        ]
        return sum(p * share for p, share in own) / sum(p for p, _ in own) if own else None

    def spent(self, urgent: bool | None = None) -> float:
        return float(sum(each.cost() for each in self.deals if urgent in (None, each.urgent)))

    def summary(self) -> dict[str, float | None]:
        return {
            "delivered": self.delivered(),
            "routine_delivered": self.delivered(urgent=False),
            "emergency_delivered": self.delivered(urgent=True),
            "spent": self.spent(),
            "routine_spent": self.spent(urgent=False),
            "emergency_spent": self.spent(urgent=True),
            "orders": len(self.deals),
        }

    def by_provider(self) -> dict[str, dict[str, float]]:
        """Return each seller's orders, images and bill, by name."""
        figures = {}
        for seller in self.world.sellers:
            own = [each for each in self.deals if each.order.provider.name == seller.name]
            figures[seller.name] = {
                "orders": len(own),
                "images": sum(each.image is not None for each in own),
                "spent": float(sum(each.cost() for each in own)),
            }
        return figures
