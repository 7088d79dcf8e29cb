"""A planner's word on an assignment."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from . import limits
from .geo.geometry import Area
from .statuses import ReportStatus
from .values import Body, Flag, Instant, Label, Money, Name, Percent, Text, optional, storable

CLOUD = "cloud"
"""The reason that blames the sky."""
_MEANS_CLOUD = re.compile(r"(too )?(clouds?|cloudy|cloud cover|overcast)[.!]?", re.IGNORECASE)

UNUSABLE = "unusable"
"""The reason that an assignment is given when its user could not use the result."""

CALLED_OFF = "cancelled by the customer at the provider"
"""The reason that an order is given when someone cancels it with the provider directly."""

DISPLACED = "its place went to an urgent request"
"""The reason that an order is given when it is withdrawn from a full provider."""


Href = Annotated[
    str, Field(min_length=1, max_length=limits.URL_CHARACTERS), AfterValidator(storable)
]


class Result(Body):
    """A link to something that was collected."""

    href: Href
    type: Label | None = optional("Its media type.")
    name: Label | None = optional("Its name among the scene's files, such as `visual` or `red`.")
    title: Label | None = optional()
    roles: Annotated[list[Label], Field(max_length=limits.TAGS)] | None = optional(
        "As in STAC: `data`, `visual`, `thumbnail`, `metadata` and so on."
    )
    needs_signing: Flag | None = optional("True if the link works only once it is signed.")
    requester_pays: Flag | None = optional("True if its host bills whoever downloads it.")
    access: Text | None = optional("How to open it, if a plain download will not do.")
    scene_id: Label | None = optional("The id of its scene in the catalogue.")
    collected_at: Instant | None = optional("That of its own scene, where there may be several.")
    cloud_percent: Percent | None = optional("That of its own scene.")


def thumbnails_of(results: Iterable[Mapping[str, Any]]) -> dict[str | None, str]:
    """Return the link to a small picture of each scene, by its id, among some stored results.

    One that a browser can open as it is comes before one that it cannot.
    """

    def merit(result: Mapping[str, Any]) -> tuple[bool, bool]:
        opens = not result.get("access") and "tiff" not in (result.get("type") or "")
        return opens, "thumbnail" in result["roles"]

    small = (each for each in results if {"thumbnail", "overview"} & set(each.get("roles", ())))
    return {each.get("scene_id"): each["href"] for each in sorted(small, key=merit)}


class Report(Body):
    status: ReportStatus
    reason: Text | None = Field(
        None, description="Free text. `cloud` alone, or a word such as `cloudy`, blames the sky."
    )
    collected_at: Instant | None = None
    cloud_percent: Percent | None = None
    footprint: Area | None = None
    results: list[Result] = Field(default_factory=list, max_length=limits.RESULTS)
    order_id: Name | None = Field(None, description="The planner's own number for the order.")
    charged: Money | None = Field(
        None, description="What the planner invoices for it in all. The latest counts."
    )
    wrong_links: Annotated[list[Href], Field(max_length=limits.RESULTS)] | None = optional(
        "With `completed`: links that were reported by mistake, and are taken back."
    )

    @property
    def blames_cloud(self) -> bool:
        """Whether its reason is cloud and nothing more, in any of the usual words."""
        return bool(_MEANS_CLOUD.fullmatch((self.reason or "").strip()))


class BulkReport(Report):
    assignment_id: Label
