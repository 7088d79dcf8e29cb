"""The terms on which a planner charges for the scenes of one sensor."""

from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True)
class Tariff:
    """What a sensor's scenes cost. `opportunities/pricing.py` turns it into each order's price."""

    per_scene: Decimal

    @property
    def least(self) -> Decimal:
        """The price of the cheapest order that can be placed."""
        return self.per_scene
