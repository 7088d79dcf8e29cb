"""The ways in which a planner is reached."""

from typing import Annotated, Any, Literal

from pydantic import Field

from .values import Body, Label, Url


class WebhookAdapter(Body):
    """Assignments are posted to the planner, signed."""

    kind: Literal["webhook"]
    url: Url


class PollAdapter(Body):
    """The planner reads `GET /v1/assignments`."""

    kind: Literal["poll"]


class StapiAdapter(Body):
    """Orders are placed with a STAPI provider, and their statuses are polled."""

    kind: Literal["stapi"]
    url: Url
    product_id: Label
    order_parameters: dict[str, Any] = Field(default_factory=dict)
    search: bool = Field(False, description="Ask its opportunity search in place of our finder.")


class SystematicAdapter(Body):
    """It images on its own plan and is sent nothing."""

    kind: Literal["systematic"]
    url: Url | None = Field(None, description="Its STAC API, in which completions are found.")


Adapter = Annotated[
    WebhookAdapter | PollAdapter | StapiAdapter | SystematicAdapter, Field(discriminator="kind")
]
