"""The forecast feed and the catalogues' past scenes, as the service would read them."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from ...domain.arrays import Floats
from ...domain.sky import DAY_S, SEASONS, Revisits, days_of
from ...estimation.climate import Recorder
from ...planning.assembly import sky_grid
from .plane import Plane
from .world import DeskWorld

_FORECAST_EVERY_S = 3 * 3600
_PAST_DAYS = 3 * 365


class Feeds:
    """What the service can learn of a world's sky."""

    def __init__(self, world: DeskWorld) -> None:
        self._world = world
        self._records: dict[tuple[str, int], bytes] = {}

    def forecast(self, now: datetime, cells: list[int]) -> tuple[Floats, list[str]]:
        """Forecast for the middle of each grid cell, afresh every three hours."""
        made_s = now.timestamp() // _FORECAST_EVERY_S * _FORECAST_EVERY_S
        places = [sky_grid.centre_of(cell) for cell in cells]
        return self._world.cloud.forecast(places, made_s, sky_grid.hours(now)), []

    def past_scenes(
        self, wanted: Mapping[str, Mapping[int, tuple[float, float]]]
    ) -> tuple[dict[str, dict[int, bytes]], list[str]]:
        for name, places in wanted.items():
            for cell in places:
                if (name, cell) not in self._records:
                    self._records[name, cell] = self._record(name, cell)
        return {n: {cell: self._records[n, cell] for cell in own} for n, own in wanted.items()}, []

    def _record(self, name: str, cell: int) -> bytes:
        """Draw a mission's past at a cell, with a scene on as many days as it passes in the run."""
        world, (lon_deg, lat_deg) = self._world, sky_grid.centre_of(cell)
        start_s, end_s = world.start.timestamp(), world.end.timestamp()
        random = np.random.default_rng([world.seed, cell, [*world.providers].index(name)])
        passes_s = world.passes(Plane(lon_deg, lat_deg), name, start_s, end_s)
        passed = len(np.unique(days_of(lon_deg, passes_s, by_half_day=False)))
        days_s = start_s - DAY_S * (np.arange(_PAST_DAYS) + 1 + lon_deg / 360 - 0.45)
        taken_s = days_s[:: max(1, round((end_s - start_s) / DAY_S / max(passed, 1)))]
        cloud = world.cloud.past(lon_deg, lat_deg, random, len(taken_s))
        cloud *= 1 if world.providers[name].needs_clear_sky else np.nan
        per_day = [[len(taken_s) / _PAST_DAYS] * SEASONS, [0.0] * SEASONS]
        recorder = Recorder(lon_deg, False, Revisits(per_day, 0, [], len(world.orbits[name])))
        return recorder.counts(days_s, taken_s, cloud, start_s).packed()
