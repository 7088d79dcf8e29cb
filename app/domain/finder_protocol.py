"""The call to a planner that finds its own opportunities, and its answer."""

from pydantic import BaseModel, Field

from .geo.geometry import Point
from .requests import Constraints
from .values import Instant, Period, Share


class WantedRequest(BaseModel):
    id: str = Field(description="`feasibility` for a request that was not submitted.")
    geometry: Point
    window: Period
    duration_s: float
    sensors: list[str] = Field(description="Those of the planner's types that will do.")
    constraints: Constraints


class Wanted(BaseModel):
    period: Period = Field(description="Windows outside this are not needed.")
    requests: list[WantedRequest]


class FoundWindow(BaseModel):
    request_id: str
    start: Instant
    end: Instant
    asset: str | None = Field(None, description="By default, any that has the sensor.")
    sensor: str | None = Field(None, description="By default, the best that fits.")
    difficulty: Share = Field(0.5, description="0 for the easiest geometry, 1 for the hardest.")
    coverage: Share | None = Field(None, description="By default, from the window's length.")


class FinderAnswer(BaseModel):
    opportunities: list[FoundWindow]
