"""What one planner's own reports say of the cloud that it meets, place by place.

Each attempt is held against the chance of cloud that was stated when it was sent. So a planner that
is only sent out under clear forecasts does not make its places look clear.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from ..domain.arrays import Columns, Floats, Ints
from ..domain.sky import DAY_S, YEAR_S

LATEST_ATTEMPTS = 1_000
"""A planner learns from this many of its latest attempts that needed a clear sky."""

_TRUST_ATTEMPTS = 2.0
"""The prior on the trust in forecasts is worth about 20 attempts with a telling forecast."""
_MOST_TRUST = 1.6
_PLACE_SPELLS, _REGION_PLACES, _WORLD_REGIONS = 2.0, 6.0, 3.0
"""What was stated counts as this many spells at a place, places in a region, and regions."""
_PAIRS = 6
"""Those counts rise once about this many pairs of attempts show that places do not differ."""
_ENOUGH_TO_SPREAD = 3
"""It takes this many places to say anything of their region, and regions of the world."""
_OTHER_SEASONS = 0.25
"""The weight of an attempt that was made half a year from the present time of year."""


@dataclass(frozen=True)
class Attempts(Columns):
    """A planner's collections that needed a clear sky, and on which it reported."""

    lon_deg: Floats
    lat_deg: Floats
    at_s: Floats
    clouded: Floats
    """1 if cloud spoiled it, and otherwise 0."""
    usual: Floats
    """The chance of cloud for its place and season, or NaN if that was not recorded."""
    expected: Floats
    """That chance once the forecast and nearby reports were taken in."""

    @classmethod
    def of(cls, rows: Sequence[Sequence[float | None]]) -> Self:
        """Make the columns of rows whose values are in the order of the fields."""
        return cls(*np.array(rows, dtype=float).reshape(-1, len(fields(cls))).T)


@dataclass(frozen=True)
class Places(Columns):
    """Where some attempts or requests are. A region holds many places."""

    place: Ints
    region: Ints


def forecast_trust(attempts: Attempts) -> float:
    """Return the factor on forecasts' departures from the usual sky that best fits the reports."""
    departure, seen = attempts.expected - attempts.usual, attempts.clouded - attempts.usual
    departure = departure - departure.mean()
    fitted = (departure @ seen + _TRUST_ATTEMPTS) / (departure @ departure + _TRUST_ATTEMPTS)
    return float(np.clip(fitted, 0, _MOST_TRUST))


def odds_ratios(
    attempts: Attempts, stated: Floats, made_at: Places, spell: Ints, asked: Places, now_s: float
) -> Floats:
    """Return the factor by which the reports multiply the odds of cloud at each place asked.

    Attempts in one `spell` of weather count as one. No place counts more than once for its region,
    and no region more than once for the world, which can only prove clearer than was stated. One
    day's weather can cover a whole region, so a region must also prove to differ from day to day.
    """
    season = np.cos(np.pi * (attempts.at_s - now_s) / YEAR_S) ** 2
    weight = _OTHER_SEASONS + (1 - _OTHER_SEASONS) * season
    spells = _Groups(spell, weight, attempts.clouded, stated)
    places = spells.by(made_at.place[spells.first])
    region_of_place = made_at.region[spells.first][places.first]
    regions = places.by(region_of_place)
    region_of_spell, day = made_at.region[spells.first], attempts.at_s[spells.first] // DAY_S
    days = spells.by(day.astype(np.intp) * (made_at.region.max() + 1) + region_of_spell)
    by_days = days.by(region_of_spell[days.first])
    world = regions.by(np.zeros(len(regions.key), dtype=np.intp))

    in_world = np.minimum(world.ratio(np.ones(1), _WORLD_REGIONS, _ENOUGH_TO_SPREAD), 1)
    of_regions = max(regions.prior_weight(_REGION_PLACES), by_days.prior_weight(_REGION_PLACES))
    in_region = regions.ratio(in_world, of_regions, _ENOUGH_TO_SPREAD, most_weight=by_days.weight)
    in_place = places.ratio(
        regions.find(region_of_place, in_region, in_world), places.prior_weight(_PLACE_SPELLS), 1
    )
    return places.find(asked.place, in_place, regions.find(asked.region, in_region, in_world))


def with_odds_times(chance: Floats, ratio: Floats) -> Floats:
    """Return the chances whose odds are those of `chance` times `ratio`."""
    raised = chance * ratio
    return np.asarray(raised / (1 - chance + raised))


class _Groups:
    """The weighted means of what was seen and what was stated, for each distinct key."""

    def __init__(self, key: Ints, weight: Floats, seen: Floats, stated: Floats) -> None:
        self.key, self.first, group = np.unique(key, return_index=True, return_inverse=True)
        self._members, self.weight = np.bincount(group), np.bincount(group, weight).astype(float)
        self._seen = np.bincount(group, weight * seen) / self.weight
        self._stated = np.bincount(group, weight * stated) / self.weight
        self._squares = np.bincount(group, (weight * (seen - stated)) ** 2)

    def by(self, key: Ints) -> "_Groups":
        """Group these groups further. Each has a weight of at most 1."""
        return _Groups(key, np.minimum(self.weight, 1), self._seen, self._stated)

    def prior_weight(self, least: float) -> float:
        """Return the weight of what was stated, by how far the members of a group are wrong alike.

        Where they are not, as when only the weather of the day decides, a group teaches little.
        """
        pairs = self._members * (self._members - 1)
        alike = ((self.weight * (self._seen - self._stated)) ** 2 - self._squares).sum()
        spread = self._squares.sum() / self._members.sum()
        correlation = (alike / max(spread, 1e-9) + _PAIRS / (least + 1)) / (pairs.sum() + _PAIRS)
        return max(1 / max(correlation, 1e-3) - 1, least)

    def ratio(
        self,
        wider: Floats,
        prior_weight: float,
        least_members: int,
        most_weight: Floats | float = np.inf,
    ) -> Floats:
        """Return each group's odds ratio, starting from that of the `wider` group that holds it."""
        stated = np.clip(self._stated, 1e-3, 1 - 1e-3)
        weight = np.minimum(self.weight, most_weight) * (self._members >= least_members)
        prior = prior_weight * with_odds_times(stated, wider)
        learned = (prior + weight * self._seen) / (prior_weight + weight)
        return np.asarray(learned / (1 - learned) * (1 - stated) / stated)

    def find(self, key: Ints, values: Floats, otherwise: Floats) -> Floats:
        """Return the value of each key's group, or `otherwise` where there is no such group."""
        at = np.minimum(np.searchsorted(self.key, key), len(self.key) - 1)
        return np.where(self.key[at] == key, values[at], otherwise)
