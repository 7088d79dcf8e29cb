"""The constraints that a request may put on its image, each described once.

A constraint is one field of `Constraints`, with a `Constraint` beside its type. Storage, shared
scenes, STAPI filters, suggestions, file headers and the console's form all loop over `CONSTRAINTS`.
Only its geometry, in `opportunities/`, is written elsewhere.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from math import inf
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from .values import Body, Number, Percent, field_errors, optional

if TYPE_CHECKING:
    from .planners import Asset, Sensor


class Limit(Enum):
    """How a constraint limits the image. The value is the comparison as CQL2 writes it."""

    AT_MOST = "<="
    AT_LEAST = ">="
    ONE_OF = "="


@dataclass(frozen=True, kw_only=True)
class Constraint:
    """All that the code knows of one constraint.

    In arrays a limit is a number: the limit itself, or the position of a choice. Where none is
    stated it is `unstated`. The methods that compare limits take such numbers, or arrays of them.
    """

    kind: Limit
    guaranteed: Callable[["Asset", "Sensor"], float | str | None]
    """Gives the limit that every scene of a sensor keeps to, or None if it promises none."""
    label: str
    """What the console calls it."""
    unit: str = ""
    """Its unit, as the console shows it: `°`, `%` or `m`. File headers may name related units."""
    headers: str
    """The usual spellings of its column in a file, in lower case and with no word breaks."""
    other_headers: str = ""
    """Spellings that count only if no column has a usual one."""
    stapi_name: str
    stapi_description: str
    least: float = -inf
    most: float = inf
    """With `least`, the ends of the range within which a STAPI filter may set the limit."""
    choices: tuple[str, ...] = ()
    """The options of a `ONE_OF` constraint. Positions are stored, so add new ones at the end."""
    suggestion: str = ""
    """The words for a looser limit, such as `Allowing {:g}% cloud`."""
    suggested: Callable[[Sequence["Sensor"]], Sequence[float]] = lambda sensors: ()
    """Gives the limits worth suggesting for a fleet's sensors, from the strictest on."""
    for_radar: bool = False
    """Whether it is of the viewing geometry that buyers of radar ask for."""

    @property
    def unstated(self) -> float:
        return -inf if self.kind is Limit.AT_LEAST else inf

    def number(self, limit: float | str | None) -> float:
        """Return a limit as it is held in arrays."""
        if limit is None:
            return self.unstated
        return self.choices.index(limit) if isinstance(limit, str) else limit

    def written(self, number: float) -> float | str:
        """Return a stated limit as a request writes it."""
        return self.choices[int(number)] if self.choices else float(number)

    def stricter(self, one: Any, other: Any) -> Any:
        """Return the limit that holds for a scene that keeps to both."""
        return np.maximum(one, other) if self.kind is Limit.AT_LEAST else np.minimum(one, other)

    def satisfies(self, kept: Any, wanted: Any) -> Any:
        """Return whether a scene that keeps to one limit is sure to meet the `wanted` one."""
        if self.kind is Limit.ONE_OF:
            return (wanted == self.unstated) | (kept == wanted)
        return kept >= wanted if self.kind is Limit.AT_LEAST else kept <= wanted


def _widest_tilt_deg(asset: "Asset", sensor: "Sensor") -> float | None:
    limits = sensor.max_off_nadir_deg, getattr(asset, "max_off_nadir_deg", None)
    return min(filter(None, limits), default=None)


def _incidence(kind: Limit, label: str, headers: str, suggested: range) -> Constraint:
    return Constraint(
        kind=kind,
        guaranteed=lambda asset, sensor: None,
        label=label,
        unit="°",
        headers=headers,
        stapi_name="view:incidence_angle",
        stapi_description="Degrees from the vertical, at the place. Either limit, or both.",
        least=0,
        most=90,
        suggestion="Allowing an incidence of {:g}°",
        suggested=lambda sensors: suggested,
        for_radar=True,
    )


class Constraints(Body):
    max_off_nadir_deg: Annotated[
        Annotated[Number, Field(gt=0, le=90)] | None,
        Constraint(
            kind=Limit.AT_MOST,
            guaranteed=_widest_tilt_deg,
            label="Most off nadir",
            unit="°",
            headers="maxoffnadir maxoffnadirangle",
            other_headers="offnadir",
            stapi_name="view:off_nadir",
            stapi_description="Degrees from nadir, at the satellite. An upper limit.",
            least=0,
            most=90,
            suggestion="Allowing {:g}° off nadir",
            suggested=lambda sensors: range(5, 91, 5),
        ),
    ] = optional()
    min_sun_elevation_deg: Annotated[
        Annotated[Number, Field(ge=-90, le=90)] | None,
        Constraint(
            kind=Limit.AT_LEAST,
            guaranteed=lambda asset, sensor: sensor.min_sun_elevation_deg,
            label="Lowest sun",
            unit="°",
            headers="minsunelevation minsunelev minsunangle",
            other_headers="sunelevation",
            stapi_name="view:sun_elevation",
            stapi_description="Degrees of the sun over the horizon. A lower limit.",
            least=-90,
            most=90,
            suggestion="Allowing the Sun as low as {:g}°",
            suggested=lambda sensors: range(85, -1, -5),
        ),
    ] = optional()
    max_gsd_m: Annotated[
        Annotated[Number, Field(gt=0, le=1e6)] | None,
        Constraint(
            kind=Limit.AT_MOST,
            guaranteed=lambda asset, sensor: sensor.gsd_m,
            label="Coarsest resolution",
            unit="m",
            headers="maxgsd maxresolution",
            other_headers="gsd resolution",
            stapi_name="gsd",
            stapi_description="Resolution in metres. An upper limit.",
            least=0,
            most=1e6,
            suggestion="Allowing a resolution of {:g} m",
            suggested=lambda sensors: sorted({sensor.gsd_m or 0 for sensor in sensors}),
        ),
    ] = optional("The coarsest resolution that will do. A sensor must state its own.")
    max_cloud_percent: Annotated[
        Percent | None,
        Constraint(
            kind=Limit.AT_MOST,
            guaranteed=lambda asset, sensor: None if asset.needs_clear_sky(sensor) else 0,
            label="Most cloud",
            unit="%",
            headers="maxcloud maxclouds maxcloudcover",
            other_headers="cloud cloudcover",
            stapi_name="eo:cloud_cover",
            stapi_description="Percent of cloud. An upper limit.",
            least=0,
            most=100,
            suggestion="Allowing {:g}% cloud",
            suggested=lambda sensors: range(10, 101, 10),
        ),
    ] = optional()
    min_incidence_deg: Annotated[
        Annotated[Number, Field(ge=0, lt=90)] | None,
        _incidence(
            Limit.AT_LEAST, "Least incidence", "minincidence minincidenceangle", range(85, 0, -5)
        ),
    ] = optional("From the vertical at the place, when the satellite is nearest.")
    max_incidence_deg: Annotated[
        Annotated[Number, Field(gt=0, le=90)] | None,
        _incidence(
            Limit.AT_MOST, "Most incidence", "maxincidence maxincidenceangle", range(5, 90, 5)
        ),
    ] = optional("From the vertical at the place, which is 90° less the grazing angle.")
    look_side: Annotated[
        Literal["left", "right"] | None,
        Constraint(
            kind=Limit.ONE_OF,
            choices=("left", "right"),
            guaranteed=lambda asset, sensor: sensor.look_side,
            label="Look side",
            headers="lookside lookdirection observationdirection",
            stapi_name="sar:observation_direction",
            stapi_description="The side of its track to which the satellite looks.",
            for_radar=True,
        ),
    ] = optional("The side of its track to which the satellite looks.")
    orbit_direction: Annotated[
        Literal["ascending", "descending"] | None,
        Constraint(
            kind=Limit.ONE_OF,
            choices=("ascending", "descending"),
            guaranteed=lambda asset, sensor: None,
            label="Orbit direction",
            headers="orbitdirection orbitstate passdirection",
            stapi_name="sat:orbit_state",
            stapi_description="Whether the satellite flies northwards (ascending) or southwards.",
            for_radar=True,
        ),
    ] = optional("Whether the satellite flies northwards or southwards.")

    @model_validator(mode="after")
    def _incidence_has_a_range(self) -> Self:
        if (self.min_incidence_deg or 0) >= (self.max_incidence_deg or 90):
            detail = f"must be above min_incidence_deg, {self.min_incidence_deg:g}"
            raise field_errors({"max_incidence_deg": detail})
        return self

    def within(self, looser: "Constraints") -> bool:
        """Return whether whatever meets these constraints meets `looser` too."""
        return all(
            each.satisfies(each.number(getattr(self, name)), each.number(getattr(looser, name)))
            for name, each in CONSTRAINTS.items()
        )


CONSTRAINTS: Mapping[str, Constraint] = {
    name: next(each for each in field.metadata if isinstance(each, Constraint))
    for name, field in Constraints.model_fields.items()
}

LISTED: Mapping[str, Constraint] = dict(
    sorted(CONSTRAINTS.items(), key=lambda pair: pair[1].stapi_name)
)
"""The constraints in the order in which forms and STAPI's queryables list them."""

RADAR_LIMITS: Mapping[str, Constraint] = {k: c for k, c in CONSTRAINTS.items() if c.for_radar}
