"""A client for hourly cloud cover and wind, from a server that speaks Open-Meteo's forecast API."""

import asyncio
import json
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Annotated, NamedTuple
from urllib.parse import quote_plus, urlencode, urlsplit

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from ..domain.values import Percent, printable
from .outbound import Outbound, Reply

PUBLIC_URL = "https://api.open-meteo.com"
_PAID_URL = "https://customer-api.open-meteo.com"
PLACES_PER_CALL = 100
CREDIT = "Cloud forecasts by Open-Meteo.com (https://open-meteo.com/), under CC BY 4.0"


class ForecastFailed(Exception):
    """The server did not answer, or gave no cloud forecast for the places asked."""


class _Hourly(BaseModel):
    time: list[datetime]
    cloud_cover: list[Percent | None]
    wind_speed_10m: list[Annotated[float, Field(ge=0, allow_inf_nan=False)] | None] | None = None


class Weather(NamedTuple):
    """One place's forecast, by Unix time."""

    cloud_percent: dict[float, float]
    wind_kmh: dict[float, float]
    """At 10 m above the ground. It is empty unless it was asked for, and the server has it."""


class _Place(BaseModel):
    hourly: _Hourly


class _Error(BaseModel):
    reason: str


def server_for(base_url: str, api_key: str | None) -> str:
    """Return the server to ask. Open-Meteo takes a paid key only at a host for its customers."""
    is_public = urlsplit(base_url).hostname == urlsplit(PUBLIC_URL).hostname
    return _PAID_URL if api_key and is_public else base_url


def cloud_cover(
    outbound: Outbound,
    base_url: str,
    api_key: str | None,
    places: Sequence[tuple[float, float]],
    span: tuple[datetime, datetime],
    timeout_s: float,
) -> list[dict[float, float]]:
    """Fetch the percent of cloud by Unix time, for each pair of longitude and latitude."""
    found = weather(outbound, base_url, api_key, places, span, timeout_s, with_wind=False)
    return [each.cloud_percent for each in found]


def weather(
    outbound: Outbound,
    base_url: str,
    api_key: str | None,
    places: Sequence[tuple[float, float]],
    span: tuple[datetime, datetime],
    timeout_s: float,
    with_wind: bool,
) -> list[Weather]:
    """Fetch the cloud, and the wind if it is wanted, for each pair of longitude and latitude."""
    query = {
        "latitude": ",".join(f"{lat_deg:g}" for _, lat_deg in places),
        "longitude": ",".join(f"{lon_deg:g}" for lon_deg, _ in places),
        "hourly": "cloud_cover,wind_speed_10m" if with_wind else "cloud_cover",
        "start_hour": f"{span[0]:%Y-%m-%dT%H}:00",
        "end_hour": f"{span[1]:%Y-%m-%dT%H}:00",
        "timeformat": "unixtime",
        "cell_selection": "nearest",
        **({"apikey": api_key} if api_key else {}),
    }
    url = server_for(base_url, api_key).rstrip("/").removesuffix("/v1/forecast") + "/v1/forecast?"
    call = outbound.call(
        url + urlencode(query, safe=",:"),
        None,
        {},
        timeout_s=timeout_s,
        guarded=False,
        read_bytes=2**24,
        read_errors=True,
    )
    reply = asyncio.run(call)
    if not reply.ok:
        raise ForecastFailed(_failure(reply, api_key))
    try:
        answer = json.loads(reply.body)
        found = TypeAdapter(list[_Place]).validate_python(
            answer if isinstance(answer, list) else [answer]
        )
        return [_weather(place.hourly) for place, _ in zip(found, places, strict=True)]
    except (ValueError, RecursionError):
        raise ForecastFailed("its answer is not a cloud forecast for the places asked") from None


def _failure(reply: Reply, api_key: str | None) -> str | None:
    """Return why a call failed, in the server's own words if it gave any, and without the key."""
    if reply.redirection:
        return f"{reply.redirection}; set SKYMUSTER_FORECAST_URL to where the server is"
    try:
        reason = _Error.model_validate_json(reply.body).reason
    except ValidationError:
        return reply.error
    for written in (api_key, quote_plus(api_key, safe=",:")) if api_key else ():
        reason = reason.replace(written, "[the key]")
    return f"{reply.error}: {printable(reason, 300)}"


def _weather(hourly: _Hourly) -> Weather:
    def by_time(values: Sequence[float | None]) -> dict[float, float]:
        return {
            time.replace(tzinfo=time.tzinfo or UTC).timestamp(): value
            for time, value in zip(hourly.time, values, strict=True)
            if value is not None
        }

    wind = hourly.wind_speed_10m
    return Weather(by_time(hourly.cloud_cover), by_time(wind) if wind else {})
