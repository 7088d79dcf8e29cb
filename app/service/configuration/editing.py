"""Changing a thing only if nobody else has changed it since it was read."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from pydantic import BaseModel

from ...domain.alerts.triggers import TriggerBody
from ...domain.allowances import Allowance, ProjectLimits
from ...domain.planners import PlannerBody
from ...domain.records import Caller
from ...domain.requests import RequestBody
from ...domain.values import digest
from ...store import keys, money, state
from ...store import planners as stored_planners
from ...store.alerts import channels as stored_channels
from ...store.database import Connection
from ..access import accounts, projects
from ..budget import wallet
from ..channels import channels
from ..context import Service
from ..fleet import assets, planners
from ..fleet import quality as fleet_quality
from ..records.views import RequestView
from ..triggers import triggers

_SETTABLE: dict[type, set[str]] = {
    RequestView: {*RequestBody.model_fields},
    planners.PlannerView: {*PlannerBody.model_fields, "status"},
    wallet.BudgetView: {*wallet.BudgetBody.model_fields},
    accounts.AccountView: {*Allowance.model_fields},
    projects.ProjectView: {*ProjectLimits.model_fields},
    triggers.TriggerView: {*TriggerBody.model_fields},
    channels.ChannelView: {*channels.ChannelBody.model_fields, "created_at", "url_version"},
}


class Editable(NamedTuple):
    """A thing that people change: the lock that its every change takes, and how it is read."""

    service: Service
    lock: Callable[[Connection], object]
    read: Callable[[], Any]

    @contextmanager
    def held(self) -> Iterator[Any]:
        """Give the thing as it is, in a transaction during which nobody else can change it."""
        with self.service.database.write() as db:
            self.lock(db)
            yield self.read()


def version_of(view: BaseModel) -> str:
    """Return a digest of what can be set in a thing. Its money and its progress do not count."""
    settable = view.model_dump(mode="json", include=_SETTABLE.get(type(view)))
    return digest(json.dumps(settable, sort_keys=True)) or ""


def planner(service: Service, caller: Caller, key: str) -> Editable:
    return Editable(
        service,
        lambda db: stored_planners.lock(db, planners.find(service, caller, key).id),
        lambda: planners.read(service, caller, key),
    )


def asset(service: Service, caller: Caller, key: str, name: str) -> Editable:
    whole = planner(service, caller, key)
    return whole._replace(read=lambda: assets.read(service, caller, key, name))


def budget(service: Service) -> Editable:
    return Editable(service, money.lock, lambda: wallet.read_budget(service))


def account(service: Service, name: str) -> Editable:
    return Editable(
        service, lambda db: keys.lock_account(db, name), lambda: accounts.read(service, name)
    )


def project(service: Service, caller: Caller, owner: projects.ProjectOwner, name: str) -> Editable:
    whole = account(service, caller.confine(owner.account) or caller.account or "")
    return whole._replace(read=lambda: projects.read(service, caller, owner, name))


def quality(service: Service) -> Editable:
    return Editable(
        service, lambda db: state.lock(db, "quality"), lambda: fleet_quality.read(service)
    )


def trigger(service: Service, caller: Caller, key: str) -> Editable:
    return Editable(service, _lock_configuration, lambda: triggers.read(service, caller, key))


def channel(service: Service, caller: Caller, name: str) -> Editable:
    return Editable(service, _lock_configuration, lambda: channels.read(service, caller, name))


def channel_names(service: Service) -> Editable:
    def read() -> list[str]:
        with service.database.read() as db:
            return [each.name for each in stored_channels.every(db)]

    return Editable(service, _lock_configuration, read)


def _lock_configuration(db: Connection) -> None:
    state.lock(db, "configuration")
