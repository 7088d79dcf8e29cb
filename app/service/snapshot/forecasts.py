"""Forecasts of cloud and wind on a coarse grid, cached in the database, fetched within quotas."""

import logging
import threading
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from ...adapters import open_meteo
from ...domain.arrays import Floats
from ...domain.values import instant
from ...planning.assembly.sky_grid import centre_of, hours
from ...store import state
from ...store.rows import chunks
from ..context import Service

log = logging.getLogger(__name__)

_FRESH = timedelta(hours=3)
_USABLE = timedelta(hours=36)
_REST = timedelta(minutes=10)
# Open-Meteo's limits for a minute, an hour and a day, as shares of the day's. A place is a call.
_QUOTAS = {60: 0.06, 3_600: 0.5, 86_400: 1.0}
_one_at_a_time = threading.Lock()


def cloud_percent(
    service: Service, now: datetime, cells: list[int], patience_s: float
) -> tuple[Floats, list[str]]:
    """Return the forecast cloud in percent, and any warnings.

    There is a row for each cell and a column for each of `hours(now)`, with NaN where there is no
    forecast. Earlier cells are fetched first.
    """
    at_s = np.array(hours(now)) * 3600.0
    percent = np.full((len(cells), len(at_s)), np.nan)
    warnings = _refresh(service, now, cells, patience_s)
    with service.database.read() as db:
        known = state.read_forecasts(db, cells, now - _USABLE)
    for row, cell in enumerate(cells):
        if (forecast := known.get(cell)) and forecast.times_s:
            percent[row] = np.interp(at_s, forecast.times_s, forecast.cloud_percent, np.nan, np.nan)
    return percent, warnings


def wind_kmh(
    service: Service, now: datetime, cells: list[int], patience_s: float
) -> tuple[Floats, list[str]]:
    """Return the forecast wind, and any warnings, as `cloud_percent` does the cloud."""
    at_s = np.array(hours(now)) * 3600.0
    kmh = np.full((len(cells), len(at_s)), np.nan)
    warnings = _refresh(service, now, cells, patience_s, needs_wind=True)
    with service.database.read() as db:
        known = state.read_forecasts(db, cells, now - _USABLE)
    for row, cell in enumerate(cells):
        if (forecast := known.get(cell)) and forecast.wind_kmh:
            times_s, speeds = np.transpose(forecast.wind_kmh)
            kmh[row] = np.interp(at_s, times_s, speeds, np.nan, np.nan)
    return kmh, warnings


def _refresh(
    service: Service, now: datetime, cells: list[int], patience_s: float, needs_wind: bool = False
) -> list[str]:
    # With many cells each is kept longer, so that a day's quota lasts the day.
    share_of_quota = len(cells) / (0.8 * service.config.forecast_calls_per_day)
    fresh = min(max(_FRESH, timedelta(days=share_of_quota)), _USABLE)
    deadline = service.real_now() + timedelta(seconds=patience_s)
    with service.database.read() as db:
        fetched = state.forecast_times(db, cells, now - _USABLE, needs_wind)
    stale = [cell for cell in cells if cell in fetched and fetched[cell] <= now - fresh]
    wanted = [cell for cell in cells if cell not in fetched] + stale
    if not wanted or not _one_at_a_time.acquire(timeout=patience_s):
        return []
    try:
        for batch in chunks(wanted, open_meteo.PLACES_PER_CALL):
            left_s = (deadline - service.real_now()).total_seconds()
            allowed = _reserve(service, now, len(batch)) if left_s > 0 else 0
            if allowed:
                _fetch(service, now, batch[:allowed], left_s)
            if allowed < len(batch):
                return ["some cloud forecasts are missing or old, for lack of quota or time"]
    except open_meteo.ForecastFailed as failure:
        log.warning("the cloud forecast failed: %s", failure)
        return [f"the cloud forecast failed, so older ones are used if there are any: {failure}"]
    finally:
        _one_at_a_time.release()
    return []


def _reserve(service: Service, now: datetime, wanted: int) -> int:
    """Take calls from the quotas that all replicas share, and return how many may be made."""
    real_s = service.real_now().timestamp()
    with service.database.write() as db:
        use = state.lock(db, "forecast_use")
        if now.timestamp() < use.get("resting_until_s", 0):
            error = use.get("error", "an error")
            raise open_meteo.ForecastFailed(f"it is left alone for a while after this: {error}")
        calls = [(at_s, count) for at_s, count in use.get("calls", []) if at_s > real_s - 86_400]
        allowed = wanted
        for span_s, share in _QUOTAS.items():
            used = sum(count for at_s, count in calls if at_s > real_s - span_s)
            allowed = min(allowed, int(share * service.config.forecast_calls_per_day) - 1 - used)
        if allowed > 0:
            state.write(db, "forecast_use", {"calls": [*calls, (real_s, allowed)]})
    return max(allowed, 0)


def _fetch(service: Service, now: datetime, cells: Sequence[int], timeout_s: float) -> None:
    key = service.config.forecast_key
    # One call brings both, so the wind is asked for with the cloud while any asset minds it.
    with_wind = any(min(p.body.wind_limits_kmh) < np.inf for p in service.planners().values())
    try:
        answers = open_meteo.weather(
            service.outbound,
            service.config.forecast_url or "",
            None if key is None else key.get_secret_value(),
            [centre_of(cell) for cell in cells],
            (instant(hours(now)[0] * 3600), instant(hours(now)[-1] * 3600)),
            timeout_s,
            with_wind,
        )
    except open_meteo.ForecastFailed as failure:
        with service.database.write() as db:
            rest = {"resting_until_s": (now + _REST).timestamp(), "error": str(failure)}
            state.write(db, "forecast_use", state.lock(db, "forecast_use") | rest)
        raise
    rows: list[dict[str, Any]] = [
        {
            "cell": cell,
            "fetched_at": now,
            "times_s": (times := sorted(cover)),
            "cloud_percent": [cover[t] for t in times],
            "wind_kmh": sorted(wind.items()) if with_wind else None,
        }
        for cell, (cover, wind) in zip(cells, answers, strict=True)
    ]
    with service.database.write() as db:
        state.write_forecasts(db, rows)
