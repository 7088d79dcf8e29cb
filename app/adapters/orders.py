"""What every provider's API for orders has in common. `provider_orders` follows them all alike."""

import re
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator
from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from ..domain.money.quotes import Quote
from ..domain.money.tariffs import Tariff, Tier
from ..domain.planners import Sensor
from ..domain.reports import Report
from .linked import CallFailed, Link, LinkedApi
from .outbound import Reply

_CLOUD = re.compile(r"cloud(?![ _-]?(storage|bucket|deliver|upload|provider|service|optimi))", re.I)
_CLEAR = re.compile(
    r"\b(no|not|without|regardless of|despite)\b[\w ]{0,12} cloud(?![ -]?free)", re.I
)
_WEATHER = re.compile(r"(bad[ _-]?)?weather", re.I)


@dataclass(frozen=True)
class OrderTerms:
    """What is to be ordered, in our own words."""

    reference: str
    """The assignment's id, by which the order is found again."""
    start: datetime
    end: datetime
    geometry: dict[str, Any]
    constraints: dict[str, Any]
    fee: Decimal
    """What has been set aside for it."""
    mode: str | None = None
    tier_name: str | None = None
    sensor: Sensor | None = None
    """Its sensor, tariff and tier, as far as its planner still has them."""
    tariff: Tariff | None = None
    tier: Tier | None = None
    is_pressed: bool = False
    """Whether its cut-off is too near to wait for the provider's advice."""


@dataclass(frozen=True)
class Draft:
    """An order's body, ready to post, and the provider's price for it if it gave one."""

    body: dict[str, Any]
    quote: Quote | None = None
    link: Link | None = None
    """The call that places it, where the provider dictated that. `body` then only identifies it."""


class Declined(Exception):
    """The order is not to be placed, for the reason that the message gives."""


class NotReady(Exception):
    """The provider is still working out an answer that the order waits for."""


@dataclass(frozen=True)
class Progress:
    """What an order's history amounts to, as the reports that a planner would have made."""

    reports: list[Report] = field(default_factory=list)
    called_off: bool = False
    """Whether the customer cancelled the order, through us or some other way."""
    over: bool = False
    """Whether nothing more is to come, not even results."""
    code: str = ""
    """The provider's own word for how it stands."""
    quote: Quote | None = None
    is_being_priced: bool = False
    """Whether the provider is working out a price, which it will ask us to approve."""
    awaits_approval: bool = False
    """Whether nothing is bought until we approve its `quote`."""


@dataclass(frozen=True)
class Listed:
    """An order in a provider's list. What the provider does not show is None."""

    id: str
    reference: str | None
    geometry: Any
    start: datetime | None
    end: datetime | None
    progress: Progress


class Named(Protocol):
    """An order as its provider shows it."""

    @property
    def id(self) -> str: ...


Shown = TypeVar("Shown", bound=Named)


class OrderApi(ABC, Generic[Shown]):
    """The calls about one provider's orders. A call that fails raises `CallFailed`."""

    api: LinkedApi
    has_review: ClassVar[bool] = False
    """Whether each order waits for us to approve its price."""

    @abstractmethod
    async def draft(self, terms: OrderTerms, notes: dict[str, Any]) -> Draft:
        """Prepare an order without placing it, or raise `Declined` or `NotReady`.

        What it writes in `notes` is handed back at the next try.
        """

    @abstractmethod
    async def post(self, body: dict[str, Any]) -> tuple[Reply, Shown | None]:
        """Place an order. Return the reply, and the order if the provider took it and named it."""

    async def place(self, draft: Draft) -> tuple[Reply, Shown | None]:
        """Post a draft."""
        return await self.post(draft.body)

    @abstractmethod
    def objection(self, reply: Reply) -> str | None:
        """Return why the provider turned down this very order, or None if the fault may pass."""

    @abstractmethod
    def candidates(self, body: dict[str, Any]) -> AsyncIterator[list[Shown]]:
        """Yield pages of orders, among which is any that was made by posting this body."""

    @abstractmethod
    def may_be(self, order: Shown, body: dict[str, Any]) -> bool | None:
        """Return whether posting that body could have made this order, or None if it is unclear."""

    def echoes(self, order: Shown, body: dict[str, Any]) -> bool:
        """Return whether an order that may be that body's also agrees with it in every detail."""
        return True

    @abstractmethod
    def at_a_glance(self, order: Shown) -> Progress:
        """Return an order's progress as far as it shows without another call."""

    @abstractmethod
    async def get(self, order_id: str) -> Shown: ...

    @abstractmethod
    async def progress(self, order_id: str) -> Progress:
        """Fetch an order's progress, with its results if it has any."""

    @abstractmethod
    def ending_after(self, since: datetime) -> AsyncIterator[Listed]:
        """Yield the provider's orders, at least all those whose window ends after then."""

    async def cancel(self, order_id: str) -> Reply:
        """Ask for an order to be cancelled, where the adapter `can_cancel`."""
        raise CallFailed("it has no way to cancel an order")

    async def review(self, order_id: str, approve: bool) -> Reply:
        """Approve or reject the price of an order that `awaits_approval`."""
        raise CallFailed("it has no way to approve a price")


def was_taken(reply: Reply) -> bool:
    """Return whether the answer to a post says that an order was made."""
    return 200 <= (reply.status or 0) < 300 or reply.status == 303


def blames_sky(code: str | None, text: str | None) -> bool:
    """Return whether a provider's reason for a failure is cloud.

    It is if its code or its text says so, or if all that it says is the weather.
    """
    if _CLOUD.search(code or "") or (_CLOUD.search(text or "") and not _CLEAR.search(text or "")):
        return True
    said = [each.strip(" .") for each in (code, text) if each]
    return bool(said) and all(map(_WEATHER.fullmatch, said))
