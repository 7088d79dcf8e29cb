"""Listing the presets, and describing a planner by one."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator

from ...domain.planners import PlannerBody
from ...domain.presets import PRESETS
from ...domain.presets.free import EARTH_SEARCH, PLANETARY_COMPUTER
from ...domain.presets.preset import Preset
from ...domain.records import Caller, Role
from ...domain.values import Label, merge_patch, unknown_name
from ..config import Config
from ..context import Service
from ..paging import Page, Paging, page_of


def _is_a_preset(name: str) -> str:
    if name not in PRESETS:
        raise ValueError(unknown_name(name, PRESETS, "preset"))
    return name


class PresetChoice(BaseModel):
    """A preset's name. Any field of a planner may stand beside it, and overrides the preset's.

    So may `modes`, which keeps some of a vendor's modes and gives each a `fee` or a `tariff`.
    """

    model_config = ConfigDict(extra="allow", frozen=True)

    preset: Annotated[Label, AfterValidator(_is_a_preset)] = Field(
        description="A name from `GET /v1/presets`.", examples=["sentinel-2"]
    )


def _description(document: Any) -> PlannerBody | PresetChoice:
    """Validate as the one model that was meant, so that the other's faults are not listed too."""
    by_preset = isinstance(document, dict) and "preset" in document
    return (PresetChoice if by_preset else PlannerBody).model_validate(document)


Description = Annotated[
    PlannerBody | PresetChoice,
    PlainValidator(_description, json_schema_input_type=PlannerBody | PresetChoice),
]
"""A planner as an operator gives it: in full, or by a preset."""


def planner_of(config: Config, description: Description) -> PlannerBody:
    """Return the planner that is described, or raise `Invalid`."""
    if isinstance(description, PlannerBody):
        return description
    return _as_set(config, PRESETS[description.preset]).overridden(description.model_extra or {})


def listing(service: Service, caller: Caller, paging: Paging) -> Page[Preset]:
    """List the presets. Only an operator sees a URL that is set in place of a public one."""
    if caller.role is not Role.OPERATOR:
        return page_of(list(PRESETS.values()), paging)
    return page_of([_as_set(service.config, preset) for preset in PRESETS.values()], paging)


def _as_set(config: Config, preset: Preset) -> Preset:
    """Return the preset with the catalogue that the settings give in place of its public one."""
    urls = {
        EARTH_SEARCH: config.earth_search_url,
        PLANETARY_COMPUTER: config.planetary_computer_url,
    }
    if (url := urls.get(preset.planner["adapter"].get("url"))) is None:
        return preset
    planner = merge_patch(preset.planner, {"adapter": {"url": url}})
    return preset.model_copy(update={"planner": planner})
