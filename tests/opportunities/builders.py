"""Made-up orbits, targets and planners."""

from dataclasses import fields
from datetime import UTC, datetime

import numpy as np

from app.domain.elements import Elements
from app.domain.planners import PlannerBody
from app.opportunities.tables import Offer, Targets

EPOCH = datetime(2026, 8, 23, tzinfo=UTC)
T0 = EPOCH.timestamp()
HOUR = 3600
DAY = 86_400

POLAR = Elements("polar", None, EPOCH, 14.57, 0.001, 98.2, 304, 90, 270, 6e-5)
INCLINED = Elements("inclined", None, EPOCH, 15.6, 0.0007, 51.6, 10, 70, 20, 2e-4)
MOLNIYA = Elements("molniya", None, EPOCH, 2.006, 0.72, 63.4, 52, 270, 14)
STATIONARY = Elements("stationary", None, EPOCH, 1.00273, 0.0002, 0.05, 0, 0, 331.2)
"""Over longitude 0."""
FALLING = Elements("falling", None, EPOCH, 16.3, 0.001, 51.6, 10, 70, 20, 2e-3)
"""It comes down on its second or third day."""

QUALITY = {"optical": np.array([1.0]), "sar": np.array([1.0])}
OPTICAL = {"type": "optical"}


def targets(lon_deg, lat_deg, **columns):
    given = {
        "lon_deg": lon_deg,
        "lat_deg": lat_deg,
        "altitude_m": 0,
        "start_s": T0,
        "end_s": T0 + DAY,
        "duration_s": 0,
        "max_off_nadir_deg": np.inf,
        "min_sun_elevation_deg": -np.inf,
        "max_gsd_m": np.inf,
        "preferences_key": 0,
    } | columns
    arrays = np.broadcast_arrays(*map(np.atleast_1d, given.values()))
    kinds = {name: np.intp if name == "preferences_key" else float for name in given}
    return Targets(**{name: a.astype(kinds[name]) for name, a in zip(given, arrays, strict=True)})


def scattered(count, seed=1):
    """Longitudes and latitudes, the first of them at the poles and on the date line."""
    random = np.random.default_rng(seed)
    lon, lat = random.uniform(-180, 180, count), np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    lon[:4], lat[:4] = (0, 40, 180, -180), (90, -90, 10, 78)
    return lon, lat


def satellite(name="polar", sensors=(OPTICAL,), **limits):
    return {"kind": "satellite", "name": name, "elements": "x", "sensors": sensors, **limits}


def aircraft(name="heron", sensors=(OPTICAL,), lon=0, **limits):
    base = {"type": "Point", "coordinates": [lon, 0]}
    described = {"kind": "aircraft", "name": name, "base": base, "sensors": sensors}
    return described | {"speed_kmh": 200, "endurance_h": 6} | limits


def team(name="team", sensors=(OPTICAL,)):
    return {"kind": "other", "name": name, "sensors": sensors}


def offer(*assets, first_s=T0, phase_s=2 * HOUR, phases=range(12), elements=None, **planner):
    body = {
        "name": "planner",
        "capacity": 1,
        "cycle": {"first_phase": datetime.fromtimestamp(first_s, UTC), "phase_s": float(phase_s)},
        "adapter": {"kind": "poll"},
        "assets": assets,
    }
    if elements is None:
        elements = {each.name: each for each in (POLAR, INCLINED, MOLNIYA, STATIONARY, FALLING)}
    return Offer(PlannerBody.model_validate(body | planner), elements, phases)


def box(west, south, east, north):
    ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
    return {"type": "Polygon", "coordinates": [ring]}


def rows(table):
    """A table as a list of tuples, to compare exactly."""
    return list(zip(*(getattr(table, f.name).tolist() for f in fields(table)), strict=True))
