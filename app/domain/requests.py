"""What a user asks for, and what makes it valid, whether it comes by API or in a file."""

import re
from datetime import date, datetime, timedelta
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from . import limits
from .errors import Invalid
from .geometry import Place
from .values import (
    Body,
    Flag,
    Instant,
    Label,
    Money,
    Name,
    Number,
    Percent,
    Share,
    Text,
    Url,
    optional,
    time_text,
)

_PLAIN_DATE = re.compile(r"\d{4}-\d\d-\d\d")


def _start_of_day(value: object) -> object:
    if isinstance(value, str) and _PLAIN_DATE.fullmatch(value):
        return f"{value}T00:00:00Z"
    return value


def _end_of_day(value: object) -> object:
    if isinstance(value, str) and _PLAIN_DATE.fullmatch(value):
        day = min(date.fromisoformat(value), date.max - timedelta(days=1))
        return f"{day + timedelta(days=1)}T00:00:00Z"
    return value


class Window(Body):
    """When a collection counts. A plain date means that whole day in UTC."""

    start: Annotated[Instant, BeforeValidator(_start_of_day)] | None = Field(
        None, description="Now, if left out. It may be in the past."
    )
    end: Annotated[Instant, BeforeValidator(_end_of_day)]

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start is not None and self.end <= self.start:
            raise ValueError("must end after it starts")
        return self


class Constraints(Body):
    max_off_nadir_deg: Annotated[Number, Field(gt=0, le=90)] | None = optional()
    min_sun_elevation_deg: Annotated[Number, Field(ge=-90, le=90)] | None = optional()
    max_gsd_m: Annotated[Number, Field(gt=0, le=1e6)] | None = optional(
        "The coarsest resolution that will do. A sensor must state its own."
    )
    max_cloud_percent: Percent | None = optional()

    def within(self, looser: "Constraints") -> bool:
        """Whether whatever meets these constraints meets `looser` too."""
        for name, limit in looser:
            own = getattr(self, name)
            sign = -1 if name.startswith("min_") else 1
            if limit is not None and (own is None or sign * own > sign * limit):
                return False
        return True


Sharing = Literal["none", "account", "any"]


class RequestBody(Body):
    """A place to observe, and when."""

    name: Name | None = None
    geometry: Place
    window: Window
    priority: Share = 0.5
    sensors: list[Label] = Field(
        default_factory=list, max_length=50, description="Sensor types that will do; any if empty."
    )
    target_type: Label | None = Field(None, description="A row of the operator's quality table.")
    duration_s: Annotated[Number, Field(ge=0, le=30 * 86_400)] = 0
    constraints: Constraints = Constraints()
    reference: Name | None = Field(None, description="Your own id for it.")
    tags: list[Label] = Field(default_factory=list, max_length=limits.TAGS)
    instructions: Text | None = Field(None, description="Shown to the planner.")
    callback_url: Url | None = Field(None, description="Told of each change of status.")
    reserve_until: Instant | None = Field(
        None, description="Hold it unplanned until confirmed; it expires at this time otherwise."
    )
    value_half_life_h: Annotated[Number, Field(ge=0.01, le=1e6)] | None = Field(
        None, description="Its value halves with each such span from the start of the window."
    )
    urgent: Flag = Field(False, description="Served before all requests that are not urgent.")
    allow_planners: list[Label] = Field(
        default_factory=list, max_length=100, description="By name; any planner if empty."
    )
    exclude_planners: list[Label] = Field(default_factory=list, max_length=100)
    max_parallel: Annotated[int, Field(strict=True, ge=1, le=1_000)] | None = Field(
        None, description="The most assignments that may be open at once; for each part."
    )
    max_spend: Money | None = Field(None, description="The most in fees, over all its parts.")
    sharing: Sharing = Field(
        "account", description="With whose requests it may share a scene. `any` opts in to others."
    )

    def opened(self, now: datetime) -> Self:
        """This request with its start filled in. Raises `Invalid` if it is too late for it."""
        start, end = self.window.start or now, self.window.end
        if end <= now:
            raise Invalid(f"is not in the future; it is now {time_text(now)}", "#/window/end")
        if end - max(start, now) > timedelta(days=limits.WINDOW_DAYS):
            raise Invalid(f"is over the limit of {limits.WINDOW_DAYS:,} days", "#/window")
        if self.duration_s > (end - start).total_seconds():
            raise Invalid("is longer than the window", "#/duration_s")
        if self.reserve_until is not None and self.reserve_until <= now:
            raise Invalid(f"is not in the future; it is now {time_text(now)}", "#/reserve_until")
        if self.window.start is not None:
            return self
        return self.model_copy(update={"window": self.window.model_copy(update={"start": start})})


def pairing_value(priority: Any, quality: Any, waited_s: Any = 0, half_life_s: Any = inf) -> Any:
    """What a collection earns, `waited_s` into the request's window. Takes numbers or arrays."""
    return (priority + quality) / 2 * 0.5 ** (waited_s / half_life_s)
