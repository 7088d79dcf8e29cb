"""The real sky, which is a continuous random field, and forecasts of it."""

import numpy as np
from scipy.spatial import cKDTree
from scipy.special import ndtr, ndtri

from ...domain.arrays import Floats
from ...domain.geo.earth import MEAN_RADIUS_KM
from ...domain.geo.extents import directions
from ...domain.sky import DAY_S

ALIKE_KM, ALIKE_S = 200, 6 * 3600
"""The field's correlation falls by a factor of e over this distance, and over this time."""
MEANS = (0.2, 0.8)
"""The range of places' mean cover."""
SKILL = {0: 0.74, 1: 0.70, 3: 0.64, 5: 0.42, 7: 0.35}
"""A forecast's correlation with the cover, over all places together, by its lead in days."""

_CONTRAST = 2.0
"""How strongly the field moves the cover. At this, most skies are nearly clear or overcast."""
_WAVES = 1024
_OWED_TO_MEANS = 0.19
"""The share of the cover's variance that lies between places, which any forecast gets right."""


class _Field:
    """A standard normal field in space and time, made of many plane waves."""

    def __init__(self, random: np.random.Generator, hours_s: Floats) -> None:
        # Waves with Cauchy spectra give correlations that fall exponentially.
        spread = np.abs(random.normal(size=_WAVES)) * ALIKE_KM
        self._per_km = random.normal(size=(3, _WAVES)) / spread
        turned = np.outer(random.standard_cauchy(_WAVES) / ALIKE_S, hours_s)
        turned += random.uniform(0, 2 * np.pi, (_WAVES, 1))
        self._in_time = np.exp(1j * turned).astype(np.complex64)

    def hourly(self, direction: Floats) -> Floats:
        at_place = np.exp(1j * MEAN_RADIUS_KM * direction @ self._per_km).astype(np.complex64)
        return np.asarray((at_place @ self._in_time).real * np.sqrt(2 / _WAVES), float)


class Cloud:
    """The percent of cloud anywhere, at any time of a span."""

    def __init__(
        self, random: np.random.Generator, lon_deg: Floats, lat_deg: Floats, span_s: Floats
    ) -> None:
        """Each of these places has a mean cover of its own, which the ground nearest it shares."""
        self._hours_s = 3600 * np.arange(span_s[0] // 3600, span_s[1] // 3600 + 2)
        self._places = cKDTree(directions(lon_deg, lat_deg))
        self._level = ndtri(random.uniform(*MEANS, len(lon_deg))) * np.hypot(1, _CONTRAST)
        self._real, self._error = (_Field(random, self._hours_s - span_s[0]) for _ in range(2))
        self._known: dict[tuple[float, float], tuple[float, Floats, Floats]] = {}

    def percent(self, lon_deg: float, lat_deg: float, at_s: Floats) -> Floats:
        level, real, _ = self._at(lon_deg, lat_deg)
        return _percent(level, np.interp(at_s, self._hours_s, real))

    def forecast(
        self, places: list[tuple[float, float]], made_s: Floats | float, hours: range
    ) -> Floats:
        """Return a row of percents for each place, at these hours counted from 1970."""
        at_s, first = 3600.0 * np.array(hours), hours.start - int(self._hours_s[0] // 3600)
        if not places:
            return np.zeros((0, len(hours)))
        levels, *fields = zip(*(self._at(*place) for place in places), strict=True)
        real, error = (np.array([row[first : first + len(hours)] for row in f]) for f in fields)
        pooled = np.interp((at_s - made_s) / DAY_S, [*SKILL], [*SKILL.values()])
        within = (pooled - _OWED_TO_MEANS) / (1 - _OWED_TO_MEANS)
        # Two covers are less alike than their fields are, by Sheppard's formula.
        most = _CONTRAST**2 / (1 + _CONTRAST**2)
        alike = np.sin(within * np.arcsin(most)) / most
        return _percent(np.array(levels)[:, None], alike * real + np.sqrt(1 - alike**2) * error)

    def past(
        self, lon_deg: float, lat_deg: float, random: np.random.Generator, days: int
    ) -> Floats:
        """Return the percent of cloud at a place on so many days long ago."""
        return _percent(self._at(lon_deg, lat_deg)[0], random.normal(size=days))

    def _at(self, lon_deg: float, lat_deg: float) -> tuple[float, Floats, Floats]:
        """Return a place's level of cloud, with its hourly field and its forecasts' error."""
        if (place := (round(lon_deg, 2), round(lat_deg, 2))) not in self._known:
            [direction] = directions(*np.array(place)[:, None])
            level = self._level[self._places.query(direction)[1]]
            self._known[place] = level, self._real.hourly(direction), self._error.hourly(direction)
        return self._known[place]


def _percent(level: Floats | float, field: Floats) -> Floats:
    return np.asarray(100 * ndtr(level + _CONTRAST * field))
