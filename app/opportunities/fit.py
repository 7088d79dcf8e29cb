"""Which targets a planner's sensors and aircraft could serve, whatever the time."""

import numpy as np

from ..domain.arrays import Bools, Floats
from ..domain.geo.earth import MEAN_RADIUS_KM
from ..domain.planners import Aircraft, Asset, Satellite, Sensor
from .phasing import span_s
from .tables import Offer, Quality, Targets

EARTH_RADIUS_KM = MEAN_RADIUS_KM

_ROUNDING = 1e-6


def sensor_quality(targets: Targets, quality: Quality, sensor: Sensor) -> Floats:
    """Return the sensor's quality for each target; NaN if type, resolution or swath will not do."""
    if sensor.key not in quality:
        return np.full(len(targets), np.nan)
    sharp = (np.inf if sensor.gsd_m is None else sensor.gsd_m) <= targets.max_gsd_m
    if sensor.swath_km is not None:
        sharp &= targets.side_km <= sensor.swath_km * (1 + _ROUNDING)
    return np.where(sharp, quality[sensor.key][targets.preferences_key], np.nan)


def sensor_kind(sensor: Sensor) -> tuple[str, float | None, float | None]:
    """Return a key that is equal for sensors with the same quality for every target."""
    return sensor.key, sensor.gsd_m, sensor.swath_km


def takes(targets: Targets, offer: Offer) -> Bools:
    """Mark the targets that the planner may be considered for, whatever its assets."""
    wanted = allowed(targets, offer) & asked_for(targets, offer)
    return wanted & in_area(targets, offer) & in_phases(targets, offer)


def allowed(targets: Targets, offer: Offer) -> Bools:
    """Mark the targets whose requests do not rule the planner out."""
    if offer.barred is None:
        return np.ones(len(targets), dtype=bool)
    return ~offer.barred[targets.preferences_key]


def asked_for(targets: Targets, offer: Offer) -> Bools:
    """Mark the targets that would want the planner's images.

    A systematic image serves only a request that states a resolution or names its sensors.
    """
    if not offer.planner.is_systematic:
        return np.ones(len(targets), dtype=bool)
    named = offer.names_sensors is not None and offer.names_sensors[targets.preferences_key]
    return np.asarray(np.isfinite(targets.max_gsd_m) | named)


def in_area(targets: Targets, offer: Offer) -> Bools:
    """Mark the targets inside the planner's service area, or all if it has none."""
    area = offer.planner.service_area
    if area is None:
        return np.ones(len(targets), dtype=bool)
    return np.asarray(area.covers(targets.lon_deg, targets.lat_deg), dtype=bool)


def in_phases(targets: Targets, offer: Offer) -> Bools:
    """Mark the targets whose window overlaps the time that is searched."""
    start_s, end_s = span_s(offer)
    return np.maximum(targets.start_s, start_s) < np.minimum(targets.end_s, end_s)


def leaves_min_window(targets: Targets, offer: Offer) -> Bools:
    """Mark the targets with enough of their window ahead for the planner's `min_window_s`."""
    left_s = targets.end_s - np.maximum(targets.start_s, span_s(offer)[0])
    return left_s >= offer.planner.shortest.min_window_s


def distance_km(targets: Targets, aircraft: Aircraft) -> Floats:
    """Return each target's distance from the aircraft's base, along a great circle."""
    lat, base_lat = np.radians(targets.lat_deg), np.radians(aircraft.base.lat_deg)
    across = np.sin(np.radians(targets.lon_deg - aircraft.base.lon_deg) / 2) ** 2
    haversine = np.sin((lat - base_lat) / 2) ** 2 + np.cos(lat) * np.cos(base_lat) * across
    distance: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return distance


def range_km(targets: Targets, aircraft: Aircraft) -> Floats:
    """Return how far out the aircraft can observe each target and get back; negative if nowhere."""
    on_site_s = targets.duration_s + (aircraft.setup_s or 0)
    return aircraft.speed_kmh * (aircraft.endurance_h - on_site_s / 3600) / 2


def travel_s(targets: Targets, asset: Asset) -> Floats:
    """Return the time from an asset's base to each target, which is 0 if it has no base."""
    if not isinstance(asset, Aircraft):
        return np.zeros(len(targets))
    return 3600 * distance_km(targets, asset) / asset.speed_kmh


def approach_s(targets: Targets, asset: Asset) -> Floats:
    """Return how long after setting out an asset can begin to collect each target."""
    setup_s = 0 if isinstance(asset, Satellite) else asset.setup_s or 0
    return np.ceil(travel_s(targets, asset) + setup_s)


def under_ceiling(targets: Targets, aircraft: Aircraft) -> Bools:
    return targets.altitude_m <= (aircraft.ceiling_m or np.inf)
