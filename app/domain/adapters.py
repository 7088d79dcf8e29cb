"""The ways in which a planner is reached."""

import math
import re
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from . import limits
from .constraints import CONSTRAINTS
from .values import (
    Body,
    Flag,
    Label,
    Money,
    Number,
    Url,
    field_errors,
    is_mail_address,
    optional,
    storable,
)

_HEADER_NAME = re.compile(r"[A-Za-z0-9!#$%&'*+.^_`|~-]{1,200}")
_OWN_HEADERS = {"host", "connection", "content-length", "content-type", "transfer-encoding"}


def _header_name(name: str) -> str:
    if not _HEADER_NAME.fullmatch(name):
        raise ValueError("must be a header's name, such as X-API-Key")
    if name.lower() in _OWN_HEADERS:
        raise ValueError("is set for each call, and cannot be given")
    return name


def _header_value(value: str) -> str:
    if not (value.isascii() and value.isprintable() and value.strip()):
        raise ValueError("must be printable ASCII on one line")
    return value.strip()


def _plain_json(value: Any, depth: int = 0) -> Any:
    if depth > limits.JSON_DEPTH:
        raise ValueError(f"is nested over the limit of {limits.JSON_DEPTH} levels")
    if isinstance(value, dict | list):
        for part in [*value, *value.values()] if isinstance(value, dict) else value:
            _plain_json(part, depth + 1)
    elif isinstance(value, str):
        storable(value)
    elif isinstance(value, float) and not math.isfinite(value):
        raise ValueError("must hold finite numbers")
    return value


HeaderName = Annotated[str, AfterValidator(_header_name)]
HeaderValue = Annotated[str, Field(max_length=8_000), AfterValidator(_header_value)]


class AdapterFacts(Body):
    """What the rest of the code may ask of an adapter. Each kind states where it differs."""

    is_tasked: ClassVar[bool] = True
    """Whether the planner can be asked to collect, and does not only image on its own plan."""
    pushes: ClassVar[bool] = False
    """Whether its assignments and withdrawals are posted to it through the outbox."""
    is_watched: ClassVar[bool] = False
    """Whether we follow its assignments up ourselves, since it sends no reports."""
    can_cancel: ClassVar[bool] = True
    """Whether there is a way to take an assignment back."""
    is_mailed: ClassVar[bool] = False
    """Whether a person reads its messages. Each holds one order, and nobody acknowledges it."""
    needs_settings: ClassVar[tuple[str, ...]] = ()
    """The service's settings without which it cannot work."""
    sells: ClassVar[bool] = False
    """Whether it is a vendor's, whose planner must state its prices."""
    window_limits: ClassVar[dict[str, int]] = {}
    """The `min_window_s` and `max_window_s` that its API imposes, as its planner's defaults."""

    @property
    def searches(self) -> bool:
        """Whether the provider's own search is asked for opportunities."""
        return False


class WebhookAdapter(AdapterFacts):
    """An adapter by which assignments are signed and posted to the planner."""

    pushes = True

    kind: Literal["webhook"]
    url: Url


def _addresses(given: object) -> str:
    """Return one or several e-mail addresses with commas between them."""
    parts = re.split("[,;]", given) if isinstance(given, str) else given
    if isinstance(parts, list) and all(isinstance(each, str) for each in parts):
        addresses = dict.fromkeys(filter(None, map(str.strip, parts)))
        if 0 < len(addresses) <= limits.RECIPIENTS and all(map(is_mail_address, addresses)):
            return ", ".join(addresses)
    raise ValueError(
        "must be an e-mail address in ASCII, such as ops@example.org, "
        f"or up to {limits.RECIPIENTS} of them"
    )


class EmailAdapter(AdapterFacts):
    """An adapter by which each order is mailed, with a link on which to answer it."""

    pushes = True
    is_mailed = True
    needs_settings = ("smtp_url", "public_url")

    kind: Literal["email"]
    to: Annotated[str, BeforeValidator(_addresses, json_schema_input_type=str | list[str])] = Field(
        description="An address, or several: as a list, or with commas between.",
        examples=["ops@example.org"],
    )

    @property
    def recipients(self) -> list[str]:
        return self.to.split(", ")


class PollAdapter(AdapterFacts):
    """An adapter by which the planner reads its assignments from `GET /v1/assignments`."""

    kind: Literal["poll"]


class OAuth(Body):
    """OAuth 2 client credentials, which are exchanged for a bearer token that expires."""

    token_url: Url
    client_id: HeaderValue = Field(repr=False)
    client_secret: HeaderValue = Field(repr=False, description="Never shown.")
    audience: HeaderValue | None = optional()
    scope: HeaderValue | None = optional("Scopes, with spaces between them.")
    style: Literal["basic", "form", "json"] = Field(
        "basic", description="Whether the id and secret go in a Basic header, a form or JSON."
    )


class Credentials(Body):
    """What an outside API asks of its callers. It is sent only to that API's origin."""

    token: HeaderValue | None = Field(
        None, repr=False, description="Sent as `Authorization: Bearer`. Never shown."
    )
    headers: dict[HeaderName, HeaderValue] = Field(
        default_factory=dict, max_length=20, repr=False, description="Sent as given. Never shown."
    )
    oauth: OAuth | None = optional("In place of a `token`. Never shown.")

    @model_validator(mode="after")
    def _one_authorization(self) -> Self:
        if self.token and any(name.lower() == "authorization" for name in self.headers):
            raise field_errors({"token": "cannot be given beside an Authorization header"})
        if self.oauth and "authorization" in self.credentials:
            raise field_errors(
                {"oauth": "cannot be given beside a token, key or Authorization header"}
            )
        return self

    @property
    def credentials(self) -> dict[str, str]:
        """The credentials as headers, with names in lower case."""
        bearer = {"authorization": f"Bearer {self.token}"} if self.token else {}
        return {name.lower(): value for name, value in self.headers.items()} | bearer


_STAPI_NAMES: dict[str, Any] = {name: (Label, c.stapi_name) for name, c in CONSTRAINTS.items()}


class Queryables(create_model("_Queryables", __base__=Body, **_STAPI_NAMES)):  # type: ignore[misc]
    """A provider's name for what each of a request's constraints limits."""


class StapiAdapter(AdapterFacts, Credentials):
    """An adapter by which orders are placed with a STAPI provider, and their statuses polled."""

    is_watched = True
    can_cancel = False  # STAPI has no way to cancel an order.

    kind: Literal["stapi"]
    url: Url = Field(description="The root of its API.")
    product_id: Label
    order_parameters: Annotated[dict[str, Any], AfterValidator(_plain_json)] = Field(
        default_factory=dict, repr=False, description="Sent with every order. Never shown."
    )
    reference_parameter: Label | None = Field(
        None, description="An order parameter in which to send the assignment's id."
    )
    mode_parameter: Label = Field("mode", description="The order parameter for a sensor's mode.")
    tier_parameter: Label = Field("tier", description="The order parameter for a tariff's tier.")
    queryables: Queryables = Queryables()
    search: Flag = Field(
        False,
        description="Ask its opportunity search in place of our finder. "
        "By default, only if one of its satellites has no orbit.",
    )
    by_pass: Flag | None = Field(
        None,
        description="Order one opportunity, through its `create-order` link. "
        "By default, only if its search shows that it sells in that way.",
    )

    @property
    def searches(self) -> bool:
        return self.search

    @model_validator(mode="after")
    def _reference_is_free(self) -> Self:
        if self.reference_parameter in self.order_parameters:
            raise field_errors({"reference_parameter": "must not be among the order_parameters"})
        if self.tier_parameter == self.mode_parameter:
            raise field_errors({"tier_parameter": "must differ from the mode_parameter"})
        return self


class SystematicAdapter(AdapterFacts, Credentials):
    """The adapter of a planner that images on its own plan and is sent nothing."""

    is_tasked = False
    is_watched = True

    kind: Literal["systematic"]
    url: Url | None = Field(None, description="Its STAC API, in which completions are found.")
    collections: list[Label] = Field(
        default_factory=list, max_length=50, description="Those to search; all if empty."
    )
    other_platforms: list[Label] = Field(
        default_factory=list,
        max_length=50,
        description="Platforms whose scenes count beside those of its satellites, such as retired "
        "ones that the archive holds.",
    )
    usual_delay_s: Annotated[Number, Field(gt=0, le=366 * 86_400)] | None = Field(
        None,
        description="How long after a pass its scene usually appears; by default a quarter of "
        "`report_within_s`, which is the longest. Over 24 hours, no paid order waits for a pass.",
    )

    @model_validator(mode="after")
    def _has_somewhere_to_search(self) -> Self:
        if self.url is None and (self.collections or self.credentials or self.oauth):
            raise field_errors({"url": "is required with collections, a token, headers or oauth"})
        return self


class VendorAdapter(AdapterFacts, Credentials):
    """An adapter by which orders are placed, followed and cancelled through a vendor's own API."""

    is_watched = True
    sells = True
    own_parameters: ClassVar[tuple[str, ...]] = ()
    """The members of an order that we set ourselves."""

    url: Url
    order_parameters: Annotated[dict[str, Any], AfterValidator(_plain_json)] = Field(
        default_factory=dict, repr=False, description="Sent with every order. Never shown."
    )
    exchange_rates: dict[
        Annotated[str, Field(pattern="^[A-Z]{3}$")], Annotated[Money, Field(gt=0)]
    ] = Field(
        default_factory=dict,
        max_length=20,
        description="What one unit of each currency that it quotes in is worth in the budget's.",
    )

    @model_validator(mode="after")
    def _can_order(self) -> Self:
        if not (self.oauth or self.credentials):
            name = "api_key" if "api_key" in type(self).model_fields else "oauth"
            raise field_errors({name: "is required, unless a token or headers stand in its place"})
        own = {name.lower().replace("_", "") for name in self.own_parameters}
        for name in self.order_parameters:
            if name.lower().replace("_", "") in own:
                raise field_errors({f"order_parameters/{name}": "is set for each order"})
        return self


class CapellaAdapter(VendorAdapter):
    """An adapter for Capella's tasking API."""

    own_parameters = (
        *("taskingrequestName", "customAttribute1", "windowOpen", "windowClose"),
        *("collectConstraints", "pre_approval"),
    )

    kind: Literal["capella"]
    url: Url = "https://api.capellaspace.com"
    api_key: HeaderValue | None = Field(None, repr=False, description="Never shown.")
    contract_id: Label | None = Field(None, description="By default, the account's own.")

    @model_validator(mode="after")
    def _one_key(self) -> Self:
        if self.api_key and "authorization" in super().credentials:
            raise field_errors(
                {"api_key": "cannot be given beside a token or Authorization header"}
            )
        return self

    @property
    def credentials(self) -> dict[str, str]:
        key = (self.api_key or "").removeprefix("ApiKey ")
        return super().credentials | ({"authorization": f"ApiKey {key}"} if key else {})


class IceyeAdapter(VendorAdapter):
    """An adapter for version 2 of ICEYE's tasking API."""

    window_limits: ClassVar[dict[str, int]] = {"min_window_s": 86_400, "max_window_s": 14 * 86_400}
    own_parameters = ("contractID", "pointOfInterest", "acquisitionWindow", "reference")

    kind: Literal["iceye"]
    url: Url = "https://platform.iceye.com/api"
    contract_id: Label
    check_price: Flag = Field(
        True, description="False for a contract with no pricing plan, which gives no quotes."
    )


class SatVuAdapter(VendorAdapter):
    """An adapter for SatVu's standard tasking orders."""

    own_parameters = ("product", "datetime", "name")

    kind: Literal["satvu"]
    url: Url = "https://api.satellitevu.com/otm/v2"
    contract_id: Label

    @model_validator(mode="before")
    @classmethod
    def _signs_in_its_own_way(cls, data: Any) -> Any:
        if isinstance(data, dict) and isinstance(data.get("oauth"), dict):
            usual = {"style": "form", "audience": "https://api.satellitevu.com/"}
            return data | {"oauth": usual | data["oauth"]}
        return data


Adapter = Annotated[
    WebhookAdapter
    | EmailAdapter
    | PollAdapter
    | StapiAdapter
    | SystematicAdapter
    | CapellaAdapter
    | IceyeAdapter
    | SatVuAdapter,
    Field(discriminator="kind"),
]

ADAPTERS: dict[str, type[AdapterFacts]] = {
    get_args(model.model_fields["kind"].annotation)[0]: model
    for model in get_args(get_args(Adapter)[0])
}
"""The model of each kind of adapter, by the kind's name."""
