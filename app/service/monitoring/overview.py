"""Summaries of what the service offers, and of how it is doing."""

import secrets
from datetime import datetime
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel, Field

from ...domain import limits
from ...domain.errors import NotFound, Unavailable
from ...domain.records import Caller
from ...domain.requests import RequestBody
from ...domain.statuses import RequestStatus
from ...domain.values import Amount
from ...store import money, requests, state
from ..context import Service
from ..fleet import quality
from ..fleet.planners import visible_planners

VERSION = version("skymuster")

_ROOM_BYTES = 2**20
"""After a full disk, the service is ready again once it can store this much."""
_OPERATIONS = {
    "GetCapabilities": "GET /v1/capabilities",
    "DescribeSensor": "GET /v1/planners/{id}",
    "DescribeTasking": "GET /v1/sensors/{type}/tasking",
    "GetFeasibility": "POST /v1/feasibility",
    "Submit": "POST /v1/requests",
    "Reserve": "POST /v1/requests",
    "Confirm": "POST /v1/requests/{id}/confirm",
    "Update": "PATCH /v1/requests/{id}",
    "Cancel": "POST /v1/requests/{id}/cancel",
    "GetTask": "GET /v1/requests/{id}",
    "GetStatus": "GET /v1/requests/{id}/statuses",
    "DescribeResultAccess": "GET /v1/requests/{id}/results",
}


class SensorOffer(BaseModel):
    type: str
    planners: list[str]
    finest_gsd_m: float | None


class Capabilities(BaseModel):
    title: str
    version: str
    now: datetime
    test_clock: bool
    iteration_minutes: float
    next_iteration: datetime
    policy: str
    operations: dict[str, str] = Field(description="The route for each SPS operation.")
    geometries: list[str]
    sensors: list[SensorOffer]
    target_types: list[str]
    limits: dict[str, int]


class Stats(BaseModel):
    requests: dict[RequestStatus, int]
    value: float = Field(description="Summed over completed requests.")
    spent: Amount = Field(description="Fees less refunds.")
    wallet: Amount


def _sensors(service: Service, caller: Caller) -> dict[str, SensorOffer]:
    """Return the types of sensor that the caller can see on planners that are not retired."""
    offers: dict[str, SensorOffer] = {}
    for planner in visible_planners(service, caller):
        assets = [] if planner.retired_at else planner.body.assets
        for sensor in (sensor for asset in assets for sensor in asset.sensors):
            blank = SensorOffer(type=sensor.key, planners=[], finest_gsd_m=None)
            offer = offers.setdefault(sensor.key, blank)
            if planner.name not in offer.planners:
                offer.planners.append(planner.name)
            offer.finest_gsd_m = min(filter(None, (offer.finest_gsd_m, sensor.gsd_m)), default=None)
    return dict(sorted(offers.items()))


def capabilities(service: Service, caller: Caller) -> Capabilities:
    """Return the sensors on offer, the operations, the limits and the service's time."""
    config, now = service.config, service.now()
    fixed = {name.lower(): value for name, value in vars(limits).items() if name.isupper()}
    return Capabilities(
        title="Skymuster",
        version=VERSION,
        now=now,
        test_clock=config.test_clock is not None,
        iteration_minutes=config.iteration_minutes,
        next_iteration=config.schedule.next_slot(now),
        policy=config.policy,
        operations=_OPERATIONS,
        geometries=["Point", "Polygon", "MultiPolygon"],
        sensors=list(_sensors(service, caller).values()),
        target_types=sorted(quality.read(service).root),
        limits=fixed | config.model_dump(include={"calls_per_minute", "max_open_requests"}),
    )


def tasking_schema(service: Service, caller: Caller, sensor_type: str) -> dict[str, Any]:
    """Return the JSON Schema of a request for one type of sensor."""
    offers = _sensors(service, caller)
    if (offer := offers.get(sensor_type.casefold())) is None:
        raise NotFound(f"no planner has such a sensor; there are: {', '.join(offers) or 'none'}")
    schema = RequestBody.model_json_schema()
    schema["properties"]["sensors"]["default"] = [offer.type]
    if offer.finest_gsd_m is not None:
        number = schema["$defs"]["Constraints"]["properties"]["max_gsd_m"]["anyOf"][0]
        number["minimum"] = offer.finest_gsd_m
    title = f"A request for a sensor of type {offer.type}"
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **schema, "title": title}


def stats(service: Service) -> Stats:
    """Return the counts of requests, the value earned, the money spent and the wallet."""
    with service.database.read() as db:
        counts, value = requests.totals(db)
        spent, wallet = money.spent_and_wallet(db)
    return Stats(requests=counts, value=value, spent=spent, wallet=wallet)


def check_ready(service: Service) -> None:
    """Raise `Unavailable` unless calls can be served."""
    service.stop_if_asked()
    if doubt := service.clock_doubt():
        raise Unavailable(doubt, 30)
    if service.database.is_full:
        # Random text cannot be compressed, so this really takes room.
        for content in ({"text": secrets.token_urlsafe(_ROOM_BYTES)}, {}):
            with service.database.write() as db:
                state.write(db, "room", content)
        service.database.is_full = False
    with service.database.read() as db:
        money.read(db)
