"""The Sun's geometric elevation, by the Astronomical Almanac's short formula."""

import numpy as np

from ..domain.arrays import Floats
from .roots import Spans, above_zero
from .row_runs import expand

STEP_S = 3 * 3600
"""The Sun's elevation turns at most once in this time, except within a few km of a pole."""

_J2000_S = 946_728_000
_EARTH_RAD_S = np.radians(360.98564736629) / 86_400
_SUN_RAD_S = np.radians(0.9856474) / 86_400
_TOLERANCE_S = 1e-3


def elevation_deg(lon_deg: Floats, lat_deg: Floats, time_s: Floats) -> Floats:
    """Return the elevation of the Sun's centre, without refraction."""
    sine, _ = _margin(_terms(lon_deg, lat_deg, np.zeros(len(lon_deg))), time_s)
    return np.degrees(np.arcsin(np.clip(sine, -1, 1)))


def sunlit(spans: Spans, lon_deg: Floats, lat_deg: Floats, min_elevation_deg: Floats) -> Spans:
    """Return the parts of spans in which the Sun is high enough. Arrays have an entry per span."""
    limited = min_elevation_deg > -90
    if not limited.any():
        return spans
    rows, free = np.flatnonzero(limited), np.flatnonzero(~limited)
    # Cut the spans into steps with one turning point at most, as `above_zero` needs.
    first = np.floor(spans.low[rows] / STEP_S).astype(np.intp)
    run, step = expand(first, np.ceil(spans.high[rows] / STEP_S).astype(np.intp) - first)
    rows = rows[run]
    steps = Spans(
        rows,
        np.maximum(spans.low[rows], step * STEP_S),
        np.minimum(spans.high[rows], (step + 1) * STEP_S),
    )
    terms = _terms(lon_deg[rows], lat_deg[rows], min_elevation_deg[rows])
    lit, _ = above_zero(_margin, terms, steps, _TOLERANCE_S).merged(_TOLERANCE_S)
    if len(free):
        lit = Spans.join([lit, Spans(free, spans.low[free], spans.high[free])])
        lit = lit.take(np.argsort(lit.row, kind="stable"))
    return Spans(spans.row[lit.row], lit.low, lit.high)


def _terms(lon_deg: Floats, lat_deg: Floats, limit_deg: Floats) -> Floats:
    lat = np.radians(lat_deg)
    return np.array([np.radians(lon_deg), np.sin(lat), np.cos(lat), np.sin(np.radians(limit_deg))])


def _margin(terms: Floats, time_s: Floats) -> tuple[Floats, Floats]:
    """Return the sine of the Sun's elevation less that of the limit, and its rate."""
    lon, sin_lat, cos_lat, sin_limit = terms
    since_s = time_s - _J2000_S
    days = since_s / 86_400
    anomaly = np.radians(357.528 + 0.9856003 * days)
    centre_deg = np.sin(anomaly) * (1.915 + 0.040 * np.cos(anomaly))
    ecliptic_lon = np.radians(280.460 + centre_deg) + _SUN_RAD_S * since_s
    sin_tilt = np.sin(np.radians(23.439 - 4e-7 * days))
    cos_tilt = np.sqrt(1 - sin_tilt**2)
    sidereal = np.radians(280.46061837) + _EARTH_RAD_S * since_s + lon
    up_x, up_y = cos_lat * np.cos(sidereal), cos_lat * np.sin(sidereal)
    # The vertical's component along the ecliptic's second axis; the first is the equinox.
    up_ecliptic = up_y * cos_tilt + sin_lat * sin_tilt
    sun_x, sun_y = np.cos(ecliptic_lon), np.sin(ecliptic_lon)
    spin = _EARTH_RAD_S * (up_x * cos_tilt * sun_y - up_y * sun_x)
    season = _SUN_RAD_S * (up_ecliptic * sun_x - up_x * sun_y)
    return up_x * sun_x + up_ecliptic * sun_y - sin_limit, spin + season
