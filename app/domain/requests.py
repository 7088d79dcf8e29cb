"""What a user asks for, and what makes it valid, whether it comes by API or in a file."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from math import inf
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from . import limits
from .constraints import Constraints as Constraints
from .errors import Invalid
from .geo.buffers import LINES, LineString, MultiLineString, PointOrLine, buffered
from .geo.geometry import Geometry, MultiPolygon, Outline, Point, Polygon, bare
from .series import Recurrence, step_of
from .values import (
    EARLIEST,
    Body,
    Flag,
    Instant,
    Label,
    Money,
    Name,
    Number,
    Share,
    Text,
    Url,
    Zone,
    faults_of,
    field_errors,
    optional,
    time_text,
)

ARCHIVE_LOOK_BACK = timedelta(days=30)
"""A request with `archive` and no start begins this long before now, or before its end."""

_PLAIN_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_OR_ARCHIVE = " (with archive, an image that exists already will do)"


def _start_of_day(value: object) -> object:
    if isinstance(value, str) and _PLAIN_DATE.fullmatch(value):
        return f"{value}T00:00:00Z"
    return value


def _end_of_day(value: object) -> object:
    if isinstance(value, str) and _PLAIN_DATE.fullmatch(value):
        day = min(date.fromisoformat(value), date.max - timedelta(days=1))
        return f"{day + timedelta(days=1)}T00:00:00Z"
    return value


StartOrDay = Annotated[Instant, BeforeValidator(_start_of_day)]
EndOrDay = Annotated[Instant, BeforeValidator(_end_of_day)]


class Window(Body):
    """When a collection counts. A plain date means that whole day in UTC."""

    start: StartOrDay | None = Field(
        None,
        description="If left out, now; with `archive`, 30 days back. It may be in the past.",
    )
    end: EndOrDay

    @model_validator(mode="after")
    def _runs_forward(self) -> Self:
        if self.start is not None and self.end <= self.start:
            raise ValueError("must end after it starts")
        return self


def _is_a_step(every: str) -> str:
    step_of(every)
    return every.upper()


class Repeat(Body):
    """How a request repeats as a series.

    The request's window is that of the first occurrence. Each ends at the latest as the next
    begins.
    """

    every: Annotated[str, Field(max_length=60), AfterValidator(_is_a_step)] = Field(
        description="An ISO 8601 duration, from 10 minutes up.", examples=["P1D"]
    )
    until: EndOrDay | None = optional(
        "When the series ends; by default, with the window. A plain date includes that day."
    )
    min_gap_h: Annotated[Number, Field(gt=0, le=24 * limits.WINDOW_DAYS)] | None = optional(
        "The least time between the collections of two occurrences."
    )
    paused: Flag = Field(False, description="While true, its occurrences are skipped.")
    same_geometry: Flag = Field(
        False,
        description="Every occurrence repeats the first one's sensor, track, direction and side, "
        "as interferometry needs.",
    )
    timezone: Zone | None = optional(
        "Such as `Europe/Paris`. Steps then follow its clock through summer time, not UTC's."
    )


Sharing = Literal["none", "account", "any"]

MOST_PLANNERS_NAMED = 100

BufferKm = Annotated[Number, Field(ge=0.005, le=2_000)]
_Drawn = Point | Polygon | MultiPolygon | LineString | MultiLineString


class _Buffer(Body):
    geometry: PointOrLine
    buffer_km: BufferKm
    buffer_of: PointOrLine | None = None
    """What an earlier answer gave. It is checked, and then the new geometry takes its place."""


def _with_buffer(data: dict[str, Any]) -> dict[str, Any]:
    """Return a request's document with the circle or corridor in place of its point or line."""
    given = {name: data[name] for name in _Buffer.model_fields if name in data}
    try:
        buffer = _Buffer.model_validate(given)
        area = buffered(buffer.geometry, buffer.buffer_km)
    except ValidationError as error:
        faults = faults_of(error.errors(), given)
        raise field_errors({e.pointer[2:] or "geometry": e.detail for e in faults}) from None
    except ValueError as error:
        raise field_errors({"geometry": str(error)}) from None
    return data | {"geometry": area, "buffer_of": buffer.geometry}


class RequestBody(Body):
    """A place or an area to observe, and when."""

    shown_beside = frozenset({"id", "account", "status", "spent", "created_at", "updated_at"})
    sometimes_shown = frozenset(
        {"apportioned_cost", "value", "first_probability", "resubmission_of", "kind", "parent_id"}
        | {"weight", "completed_share", "progress", "next_at", "warnings"}
    )

    name: Name | None = None
    geometry: Annotated[Geometry, BeforeValidator(bare, json_schema_input_type=_Drawn)]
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
    archive: Flag = Field(
        False,
        description="An image that exists already will do, and the catalogues are searched before "
        "anything is ordered. The window may then lie wholly in the past.",
    )
    allow_planners: list[Label] = Field(
        default_factory=list,
        max_length=MOST_PLANNERS_NAMED,
        description="By name; any planner if empty.",
    )
    exclude_planners: list[Label] = Field(default_factory=list, max_length=MOST_PLANNERS_NAMED)
    max_parallel: Annotated[int, Field(strict=True, ge=1, le=1_000)] | None = Field(
        None, description="The most assignments that may be open at once; for each part."
    )
    max_spend: Money | None = Field(None, description="The most in fees, over all its parts.")
    sharing: Sharing = Field(
        "account", description="With whose requests it may share a scene. `any` opts in to others."
    )

    tile_km: Annotated[Number, Field(ge=0.05, le=20_000)] | None = Field(
        None, description="The side of an area's parts; by default the narrowest fitting swath."
    )
    min_completed_share: Annotated[Number, Field(gt=0, le=1)] | None = Field(
        None, description="An area is completed, and the rest of it cancelled, at this share."
    )
    repeat: Repeat | None = Field(None, description="Makes it a series.")
    project: Label | None = Field(None, description="The account's project that pays for it.")
    notify: list[Label] = Field(
        default_factory=list,
        max_length=limits.CHANNELS_NAMED,
        description="The channels that are told when it is delivered, missed or at risk.",
    )
    buffer_km: BufferKm | None = optional(
        "Makes a circle of a Point, and a corridor of a line. It is the radius, or half the width."
    )
    buffer_of: PointOrLine | None = optional(
        "In an answer, the point or line around which `buffer_km` drew the `geometry`."
    )

    @model_validator(mode="before")
    @classmethod
    def _draws_its_buffer(cls, data: Any) -> Any:
        if not isinstance(data, dict) or isinstance(data.get("geometry"), Outline):
            return data
        try:
            given = bare(data.get("geometry"))
        except ValueError:
            return data  # The field's own check says what is wrong.
        kind = given.get("type") if isinstance(given, dict) else getattr(given, "type", None)
        if data.get("buffer_km") is not None and kind in ("Point", *LINES):
            return _with_buffer(data)
        if kind in LINES:
            detail = f"must be a Point or an area, not {kind}, unless buffer_km widens the line"
            raise field_errors({"geometry/type": detail})
        return data

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.buffer_km is not None and self.buffer_of is None:
            raise field_errors({"buffer_km": "applies only to a Point or a line"})
        if self.buffer_of is not None and self.buffer_km is None:
            raise field_errors({"buffer_of": "goes only with buffer_km"})
        if isinstance(self.geometry, Point):
            if self.tile_km is not None:
                raise field_errors({"tile_km": "applies only to a Polygon or MultiPolygon"})
            if self.min_completed_share is not None and self.repeat is None:
                raise field_errors({"min_completed_share": "applies only to an area or a series"})
        for name in ("min_gap_h", "same_geometry"):
            if self.archive and getattr(self.repeat, name, None):
                raise field_errors({f"repeat/{name}": "cannot be kept among the archive's scenes"})
        return self

    @property
    def ends_at(self) -> datetime:
        """The end of the request's window, or of its series."""
        return (self.repeat and self.repeat.until) or self.window.end

    def document(self) -> dict[str, Any]:
        """Return it as JSON. Requests that have the same long outline share it."""
        if (outline := self.geometry.outline) is None:
            return self.model_dump(mode="json")
        return self.model_dump(mode="json", exclude={"geometry"}) | {"geometry": outline}

    def welcomes(self, planner: str) -> bool:
        """Return whether it may be sent to the planner of this name."""
        return is_welcome(planner, self.allow_planners, self.exclude_planners)

    def recurrence(self) -> Recurrence:
        """Return the times of the occurrences of a series that has been `opened`."""
        start = self.window.start
        if self.repeat is None or start is None:
            raise ValueError("only a series with a start has occurrences")
        months, rest = step_of(self.repeat.every)
        length = self.window.end - start
        return Recurrence(start, length, months, rest, self.ends_at, self.repeat.timezone)

    def ends_before_it_repeats(self, now: datetime) -> bool:
        """Return whether it is a series that has only one occurrence, for want of an `until`."""
        if self.repeat is None or self.repeat.until is not None:
            return False
        return self.opened(now).recurrence().count == 1

    def check_buffer(self) -> None:
        """Raise `Invalid` if its area was given beside a buffer that draws another."""
        if self.buffer_of is None or self.buffer_km is None:
            return
        with suppress(ValueError):
            if buffered(self.buffer_of, self.buffer_km).coordinates == self.geometry.coordinates:
                return
        detail = "does not draw this geometry; give the point or line as the geometry, or no buffer"
        raise Invalid(detail, "#/buffer_of")

    def first_wanted(self, now: datetime) -> int:
        """Return the first occurrence of a series that could still be served."""
        return 0 if self.archive else self.recurrence().first_unfinished(now)

    def opened(self, now: datetime) -> Self:
        """Return this request with its start filled in, or raise `Invalid` if it is too late."""
        start, end = self.window.start or now, self.window.end
        if self.archive and self.window.start is None and self.repeat is None:
            start = max(min(now, end) - ARCHIVE_LOOK_BACK, EARLIEST)
        too_late = f"is not in the future; it is now {time_text(now)}"
        until = self.repeat and self.repeat.until and "#/repeat/until"
        if end <= start:
            raise Invalid(too_late + _OR_ARCHIVE * (not self.archive), "#/window/end")
        if self.ends_at <= now and not self.archive:
            raise Invalid(too_late + _OR_ARCHIVE, until or "#/window/end")
        if self.ends_at - max(start, now) > timedelta(days=limits.WINDOW_DAYS):
            raise Invalid(f"is over the limit of {limits.WINDOW_DAYS:,} days", until or "#/window")
        if self.duration_s > (end - start).total_seconds():
            raise Invalid("is longer than the window", "#/duration_s")
        if self.reserve_until is not None and self.reserve_until <= now:
            raise Invalid(too_late, "#/reserve_until")
        opened = self
        if self.window.start is None:
            window = self.window.model_copy(update={"start": start})
            opened = self.model_copy(update={"window": window})
        if self.repeat is not None:
            _check_occurrences(opened.recurrence(), self.duration_s)
        return opened


def is_welcome(planner: str, allowed: Sequence[str], excluded: Sequence[str]) -> bool:
    """Return whether a planner's name passes a request's two lists, whatever its case."""
    name = planner.casefold()
    is_allowed = not allowed or name in map(str.casefold, allowed)
    return is_allowed and name not in map(str.casefold, excluded)


def _check_occurrences(recurrence: Recurrence, duration_s: float) -> None:
    if not recurrence.count:
        raise Invalid("must be after the start of the window", "#/repeat/until")
    if recurrence.count > limits.OCCURRENCES:
        raise Invalid(f"is over the limit of {limits.OCCURRENCES:,} occurrences", "#/repeat")
    if duration_s > (recurrence.end(0) - recurrence.start(0)).total_seconds():
        raise Invalid("is longer than an occurrence", "#/duration_s")


def pairing_value(priority: Any, quality: Any, waited_s: Any = 0, half_life_s: Any = inf) -> Any:
    """Return what a collection earns `waited_s` into its window. It takes numbers or arrays."""
    return (priority + quality) / 2 * 0.5 ** (waited_s / half_life_s)
