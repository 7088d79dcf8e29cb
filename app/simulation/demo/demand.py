"""What the demo's users ask for."""

import random
from datetime import datetime, timedelta
from itertools import count
from typing import Any

from ...domain.values import time_text

Request = dict[str, Any]

_PLACES = {
    "North Sea coast": ("port", 4.5, 52.5),
    "Pearl River delta": ("port", 113.7, 22.6),
    "Gulf coast": ("port", -92.0, 29.5),
    "Ganges delta": ("flood", 90.0, 23.0),
    "Po valley": ("flood", 10.5, 45.0),
    "Sierra Nevada": ("fire", -120.0, 38.5),
    "New South Wales": ("fire", 149.5, -33.5),
}
_DYKES = (
    ("Kinderdijk", 4.637, 51.887, "Photograph the toe of the dyke, where seepage was reported."),
    ("Marken", 5.105, 52.458, "Walk the west dyke, and photograph any cracks in the crown."),
    ("Tiel", 5.437, 51.884, "Read the river gauge, and photograph it with the quay behind."),
    ("Petten", 4.656, 52.766, "Photograph the dune face from the beach. Keep off the grass."),
    ("Kampen", 5.917, 52.557, "Check that the flood gates are clear of driftwood."),
)


class Demand:
    def __init__(self) -> None:
        self._random, self._numbers, self._rounds = random.Random(0), count(1), count()

    def opening(self, now: datetime) -> list[Request]:
        """Return the first requests: eighty points, an area and a series."""
        ring = [[10.9, 44.85], [11.9, 44.75], [12.1, 45.15], [11.1, 45.25], [10.9, 44.85]]
        area = _request("Po flood plain", "flood", 1, now, 40)
        area["geometry"] = {"type": "Polygon", "coordinates": [ring]}
        series = _request("Rotterdam, daily", "port", 0.9, now, 24) | _point(4.05, 51.95)
        series["repeat"] = {"every": "P1D", "until": time_text(now + timedelta(days=7))}
        return [*(self._anywhere(now) for _ in range(80)), area, series]

    def half_hour(self, now: datetime) -> list[Request]:
        """Return the requests that arrive in the next half hour."""
        requests = [self._anywhere(now) for _ in range(self._random.randint(1, 4))]
        visit, between = divmod(next(self._rounds), 3)
        if not between:
            name, lon_deg, lat_deg, instructions = _DYKES[visit % len(_DYKES)]
            dyke = _request(f"{name} dyke {next(self._numbers)}", "dyke", 0.6, now, 12)
            requests.append(dyke | _point(lon_deg, lat_deg) | {"instructions": instructions})
        return requests

    def _anywhere(self, now: datetime) -> Request:
        chance = self._random
        region, (target_type, *centre) = chance.choice(list(_PLACES.items()))
        place = [round(each + chance.uniform(-1.5, 1.5), 4) for each in centre]
        name, hours = f"{region} {next(self._numbers)}", chance.choice([12, 24, 36, 48])
        return _request(name, target_type, round(chance.random(), 2), now, hours) | _point(*place)


def _request(name: str, target_type: str, priority: float, now: datetime, hours: int) -> Request:
    return {
        "name": name,
        "window": {"end": time_text(now + timedelta(hours=hours))},
        "priority": priority,
        "target_type": target_type,
        "tags": [target_type],
    }


def _point(lon_deg: float, lat_deg: float) -> Request:
    return {"geometry": {"type": "Point", "coordinates": [lon_deg, lat_deg]}}
