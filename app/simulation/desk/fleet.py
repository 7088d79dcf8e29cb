"""The desk's providers, as its operator would describe them to the service.

The orbits have the published heights and inclinations of missions like them. Where each satellite
is in its orbit is made up.
"""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from ...domain.geo.geometry import Point
from ...domain.planners import PlannerBody
from ...domain.presets.free import LANDSAT, SENTINEL_1, SENTINEL_2
from ...domain.presets.preset import Preset
from ...domain.values import time_text
from ..demo.fleet import Orbit

HOUR_S = 3600
LONGEST_WINDOW_S = {"radar-a": 14 * 24 * HOUR_S}
"""The providers that turn down an order with a longer window than this."""
CREW_REACH_KM = 120

_CREW_KMH = 60
_OPTICAL = {"type": "optical", "max_off_nadir_deg": 30, "min_sun_elevation_deg": 10}
_RADAR = {"type": "sar", "min_off_nadir_deg": 15, "max_off_nadir_deg": 40}
_ORDERED = {"adapter": {"kind": "poll"}, "report_within_s": 25 * HOUR_S}

Slot = tuple[float, float, float, float]
"""A satellite's height in km, inclination, local hour of its node, and angle along its orbit."""


def providers(start: datetime, epoch: datetime, crew_base: Point) -> list[PlannerBody]:
    """Return the six that sell, and then the three free missions."""

    def seller(name: str, slots: Sequence[Slot], *sensors: Any, **terms: Any) -> dict[str, Any]:
        assets = [
            {"kind": "satellite", "sensors": list(sensors), **_orbit(f"{name}-{n}", slot, epoch)}
            for n, slot in enumerate(slots, 1)
        ]
        return {"name": name, "assets": assets, **_ORDERED, **terms}

    def by_area(per_km2: int, min_km2: int, **more: Any) -> dict[str, Any]:
        return {"per_km2": str(per_km2), "min_km2": min_km2, "pay_on": "delivery", **more}

    def radar_a(mode: str, swath_km: int, gsd_m: int, price: int) -> dict[str, Any]:
        tariff = {"per_scene": str(price), "pay_on": "acceptance"}
        return _RADAR | {"mode": mode, "swath_km": swath_km, "gsd_m": gsd_m, "tariff": tariff}

    def free(preset: Preset, *slots: Slot) -> PlannerBody:
        own = zip(preset.planner["assets"], slots, strict=True)
        return preset.overridden({"assets": [_orbit(a["name"], slot, epoch) for a, slot in own]})

    tiers = [{"name": "standard"}, {"name": "rush", "times": "2", "lead_s": 3 * HOUR_S}]
    cancellation = [{"within_h": 72, "share": 0.25}, {"within_h": 12, "share": 1}]
    sellers = [
        seller(
            "small-optical",
            [(475, 97.3, hour, 72 * n) for hour in (22.5, 13.5) for n in range(5)],
            _OPTICAL | {"swath_km": 5, "gsd_m": 0.7},
            tariff=by_area(20, 25),
            lead_s=12 * HOUR_S,
            capacity=60,
        ),
        seller(
            "wide-optical",
            [(694, 98.2, 22.5, angle) for angle in (0, 180)],
            _OPTICAL | {"swath_km": 20, "gsd_m": 0.5},
            tariff=by_area(18, 100),
            lead_s=12 * HOUR_S,
            capacity=40,
        ),
        seller(
            "fine-optical",
            [(620, 97.9, 22.5, angle) for angle in (90, 270)],
            _OPTICAL | {"swath_km": 14, "gsd_m": 0.3},
            tariff=by_area(28, 100, tiers=tiers),
            lead_s=12 * HOUR_S,
            capacity=40,
        ),
        seller(
            "radar-a",
            [
                (570, 97.7, hour, 35 * hour + side)
                for hour in (2, 9.5, 15, 18, 23)
                for side in (0, 180)
            ],
            radar_a("spot", 5, 1, 1500),
            radar_a("strip", 30, 3, 2500),
            lead_s=6 * HOUR_S,
            min_window_s=24 * HOUR_S,
            capacity=40,
        ),
        seller(
            "radar-b",
            [(600, 45, 0, 0), (600, 53, 8, 120), (600, 53, 16, 240), (600, 97.8, 21, 60)],
            _RADAR | {"swath_km": 10, "gsd_m": 1},
            tariff={"per_scene": "2000", "pay_on": "order", "cancellation": cancellation},
            lead_s=3 * HOUR_S,
            capacity=20,
        ),
        _crew(start, crew_base),
    ]
    return [
        *map(PlannerBody.model_validate, sellers),
        free(SENTINEL_1, (693, 98.18, 18, 0), (693, 98.18, 18, 180)),
        free(SENTINEL_2, *((786, 98.62, 22.5, angle) for angle in (36, 0, 180))),
        free(LANDSAT, (705, 98.2, 22.2, 0), (705, 98.2, 22.2, 180)),
    ]


def _orbit(name: str, slot: Slot, epoch: datetime) -> dict[str, Any]:
    *orbit, angle_deg = slot
    elements = Orbit(name, *orbit).omm(epoch) | {"MEAN_ANOMALY": angle_deg % 360}
    return {"name": name, "elements": elements}


def _crew(start: datetime, base: Point) -> dict[str, Any]:
    """Return a crew that drives to a site and flies a drone. It plans each day at 18:00 before."""
    local_midnight = start - timedelta(hours=round(base.lon_deg / 15))
    camera = {"type": "optical", "swath_km": 2, "gsd_m": 0.05, "min_sun_elevation_deg": 10}
    van = {"base": base, "speed_kmh": _CREW_KMH, "endurance_h": 2 * CREW_REACH_KM / _CREW_KMH}
    return _ORDERED | {
        "name": "crew",
        "capacity": 4,
        "tariff": {"per_scene": "150", "pay_on": "order"},
        "cycle": {
            "first_phase": time_text(local_midnight),
            "phase_s": 24 * HOUR_S,
            "upload_s": 6 * HOUR_S,
        },
        "assets": [
            {"kind": "aircraft", "name": "drone", "flies_under_cloud": True, "sensors": [camera]}
            | van
        ],
    }
