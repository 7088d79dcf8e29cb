"""Channels, on which people are told things, and the alerts that operators get on them."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from enum import StrEnum
from typing import Any


class Topic(StrEnum):
    """What an alert for operators is about."""

    APPROVALS = "approvals"
    MONEY = "money"
    PROVIDERS = "providers"
    PLANNING = "planning"
    TRIGGERS = "triggers"
    CHANNELS = "channels"


@dataclass(slots=True)
class Channel:
    """A chat room, a mailbox or any other place to which Apprise can write."""

    name: str
    url: str = field(repr=False)
    service: str
    """Apprise's name for the kind of place, such as Slack."""
    accounts: list[str] | None
    """The accounts whose requests may name it. With None, all may."""
    alerts: list[str]
    """The topics of the operators' alerts that it gets."""
    site: str
    """The address at which its operator reached the service, for links if none is set."""
    created_at: datetime
    told: dict[str, Any] = field(default_factory=dict)
    """By an alert's key, when it was first and last seen, and whether it has been sent."""
    url_version: int = 1
    """It goes up by one whenever the URL is replaced."""

    def is_open_to(self, account: str) -> bool:
        return self.accounts is None or account in self.accounts


@dataclass(frozen=True)
class Alert:
    """Something that needs an operator now."""

    key: str
    """It stays the same while the trouble lasts, so that the trouble is told once."""
    topic: Topic
    text: str
    path: str
    """Where in the console to act on it. It has the id of any request that the text tells of."""
    grace: timedelta = timedelta(0)
    """It is sent only once it has lasted this long, since many a failure mends itself."""
