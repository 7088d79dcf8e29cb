"""Defining channels, listing them and trying them."""

from collections.abc import Sequence
from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, BaseModel, Field

from ...adapters.channels import send_now, service_of
from ...domain import limits
from ...domain.alerts.channels import Channel, Topic
from ...domain.errors import Invalid, NotFound
from ...domain.records import Caller
from ...domain.values import Body, Label, optional, parse, storable
from ...store import accounts, state
from ...store.alerts import channels
from ...store.database import Connection
from .. import audit
from ..context import Service
from ..paging import Page, Paging, page_of
from .alerts import failing_channels


def _is_one_url(url: str) -> str:
    if not storable(url).isprintable() or " " in url.strip():
        raise ValueError("must be one URL, with no spaces or control characters")
    return url.strip()


class ChannelBody(Body):
    shown_beside = frozenset({"name", "service", "created_at"})
    sometimes_shown = frozenset({"error", "url_version"})

    url: (
        Annotated[str, Field(max_length=limits.URL_CHARACTERS), AfterValidator(_is_one_url)] | None
    ) = Field(None, description="An Apprise URL. It is never shown, and stays if it is left out.")
    accounts: Annotated[list[Label], Field(max_length=1_000)] | None = Field(
        None, description="The accounts whose requests may name it; by default, all."
    )
    alerts: Annotated[list[Topic], Field(max_length=20)] | None = Field(
        None, description="The operators' alerts that it gets: all, or none if it has `accounts`."
    )


class ChannelView(BaseModel):
    name: str
    service: str = Field(description="The kind of place, such as Slack.")
    accounts: list[str] | None = optional("Not shown to users, nor are the next three.")
    alerts: list[Topic] | None = optional()
    error: str | None = optional("Why its messages are failing.")
    url_version: int | None = optional("It goes up by one whenever the URL is replaced.")
    created_at: datetime


class ChannelTest(BaseModel):
    delivered: bool
    error: str | None


def _has_no_slash(name: str) -> str:
    if "/" in name or not name.isprintable():
        raise ValueError("must hold no slash or control character")
    return name


class _Named(Body):
    name: Annotated[Label, AfterValidator(_has_no_slash)]


def _views(service: Service, caller: Caller, listed: Sequence[Channel]) -> list[ChannelView]:
    errors = failing_channels(service) if caller.sees_all else {}
    views = []
    for each in listed:
        view = ChannelView(name=each.name, service=each.service, created_at=each.created_at)
        if caller.sees_all:
            view.accounts, view.alerts = each.accounts, [*map(Topic, each.alerts)]
            view.error, view.url_version = errors.get(each.name), each.url_version
        views.append(view)
    return views


def _visible(service: Service, caller: Caller) -> list[Channel]:
    with service.database.read() as db:
        return [
            c for c in channels.every(db) if caller.sees_all or c.is_open_to(caller.account or "")
        ]


def _find(service: Service, caller: Caller, name: str) -> Channel:
    for each in _visible(service, caller):
        if each.name == name:
            return each
    raise NotFound("there is no such channel")


def listing(service: Service, caller: Caller, paging: Paging) -> Page[ChannelView]:
    return page_of(_views(service, caller, _visible(service, caller)), paging)


def read(service: Service, caller: Caller, name: str) -> ChannelView:
    return _views(service, caller, [_find(service, caller, name)])[0]


def described(service: Service, db: Connection, name: str, body: ChannelBody, site: str) -> Channel:
    """Return the channel that a body makes of any of that name, or raise `Invalid`."""
    name = parse(_Named, {"name": name}).name
    known = {each.name: each for each in channels.every(db)}
    if len({name, *known}) > limits.CHANNELS:
        raise Invalid(f"is over the limit of {limits.CHANNELS} channels", "#/name")
    if not body.url and name not in known:
        raise Invalid("is required for a new channel", "#/url")
    for index, account in enumerate(body.accounts or ()):
        if not accounts.named(db, account):
            raise Invalid("is not the name of an account", f"#/accounts/{index}")
    by_default = list(Topic) if body.accounts is None else []
    topics = by_default if body.alerts is None else body.alerts
    old, url = known.get(name), body.url or known[name].url
    return Channel(
        name=name,
        url=url,
        url_version=old.url_version + (url != old.url) if old else 1,
        service=service_of(body.url) if body.url else known[name].service,
        accounts=None if body.accounts is None else sorted(set(body.accounts)),
        alerts=[str(each) for each in Topic if each in topics],
        site=site,
        created_at=service.now(),
    )


def put(service: Service, caller: Caller, name: str, body: ChannelBody, site: str) -> ChannelView:
    """Define a channel, or replace it. `site` is the address at which the caller reached us."""
    if body.url:
        service_of(body.url)  # Apprise takes a second to load, so that is done before any lock.
    with service.database.write() as db:
        state.lock(db, "configuration")
        channels.put(db, channel := described(service, db, name, body, site))
        audit.note(service, caller, "channel.put", channel.name, alerts=channel.alerts)
        return read(service, caller, channel.name)


def remove(service: Service, caller: Caller, name: str) -> None:
    """Delete a channel. Requests that name it carry on without it."""
    with service.database.write() as db:
        if not channels.remove(db, name):
            raise NotFound("there is no such channel")
        audit.note(service, caller, "channel.delete", name)


def try_out(service: Service, caller: Caller, name: str) -> ChannelTest:
    """Send a test message at once, so that a mistake in the URL shows before news is lost."""
    url, text = _find(service, caller, name).url, "This channel works. Nothing needs to be done."
    reply = send_now(url, "Skymuster: a test", text, service.config.delivery_timeout_s)
    return ChannelTest(delivered=reply.ok, error=reply.error)
