"""A request's limits on the viewing angle, in the measure that a vendor takes."""

import math

from ...domain.geo.earth import MEAN_RADIUS_KM
from ..orders import Declined, OrderTerms


def off_nadir_band(terms: OrderTerms) -> tuple[float | None, float | None]:
    """Return the least and the most degrees off nadir that both sensor and request state."""
    sensor = terms.sensor
    most = [getattr(sensor, "max_off_nadir_deg", None), terms.constraints.get("max_off_nadir_deg")]
    least = None if sensor is None else sensor.min_off_nadir_deg
    return least, min((each for each in most if each is not None), default=None)


def incidence_band(terms: OrderTerms, height_km: float) -> tuple[float | None, float | None]:
    """Return the least and the most incidence that keep every limit, off nadir ones too."""
    least, most = (_scaled(each, 1 + height_km / MEAN_RADIUS_KM) for each in off_nadir_band(terms))
    lows = least, terms.constraints.get("min_incidence_deg")
    highs = most, terms.constraints.get("max_incidence_deg")
    return max(filter(None, lows), default=None), min(filter(None, highs), default=None)


def look_band(terms: OrderTerms, height_km: float) -> tuple[float | None, float | None]:
    """Return the least and the most degrees off nadir that keep every limit, incidence too."""
    least, most = off_nadir_band(terms)
    ratio = 1 / (1 + height_km / MEAN_RADIUS_KM)
    lows = least, _scaled(terms.constraints.get("min_incidence_deg"), ratio)
    highs = most, _scaled(terms.constraints.get("max_incidence_deg"), ratio)
    return max(filter(None, lows), default=None), min(filter(None, highs), default=None)


def _scaled(angle_deg: float | None, ratio: float) -> float | None:
    """Apply the law of sines to the triangle of the Earth's centre, the place and the satellite."""
    if angle_deg is None:
        return None
    return math.degrees(math.asin(min(math.sin(math.radians(angle_deg)) * ratio, 1)))


def rounded_inwards(low: float | None, high: float | None) -> tuple[float | None, float | None]:
    """Return a band in whole degrees, or in tenths if it is too narrow, or raise `Declined`."""
    inner = (None if low is None else math.ceil(low), None if high is None else math.floor(high))
    if low is None or high is None or math.ceil(low) < math.floor(high):
        return inner
    least, most = math.ceil(10 * low) / 10, math.floor(10 * high) / 10
    if least >= most:
        raise Declined("the request's limits on the angle leave none that this mode offers")
    return least, most
