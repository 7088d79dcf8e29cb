"""A planner's word on an assignment."""

from typing import Annotated

from pydantic import AfterValidator, Field

from . import limits
from .geo.geometry import Area
from .statuses import ReportStatus
from .values import Body, Instant, Label, Percent, Text, optional, storable

CLOUD = "cloud"
"""The reason that blames the sky."""

CALLED_OFF = "cancelled by the customer at the provider"
"""The reason that an order is given when someone cancels it with the provider directly."""


class Result(Body):
    href: Annotated[
        str, Field(min_length=1, max_length=limits.URL_CHARACTERS), AfterValidator(storable)
    ]
    type: Label | None = optional("Its media type.")


class Report(Body):
    status: ReportStatus
    reason: Text | None = Field(None, description="Free text. `cloud` blames the sky.")
    collected_at: Instant | None = None
    cloud_percent: Percent | None = None
    footprint: Area | None = None
    results: list[Result] = Field(default_factory=list, max_length=limits.RESULTS)


class BulkReport(Report):
    assignment_id: Label
