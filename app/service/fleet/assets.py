"""Reading and changing one of a planner's assets, while its others stay as they are."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...domain.errors import Conflict, Invalid, NotFound
from ...domain.planners import Asset, PlannerBody
from ...domain.records import Caller
from ...domain.values import merge_patch
from ...store import planners
from ..context import Service
from .planners import find, update

Document = dict[str, Any]

_REPLACED_WHOLE = ("elements", "base")
"""Objects in which a mix of old and new members would describe an orbit or a place of neither."""


def _position(planner: PlannerBody, name: str) -> int | None:
    return next((at for at, asset in enumerate(planner.assets) if asset.name == name), None)


def _known(position: int | None) -> int:
    if position is None:
        raise NotFound("the planner has no such asset")
    return position


def read(service: Service, caller: Caller, planner_id: str, name: str) -> Asset:
    planner = find(service, caller, planner_id).body
    return planner.assets[_known(_position(planner, name))]


def put(
    service: Service, caller: Caller, planner_id: str, name: str, asset: Document
) -> tuple[Asset, bool]:
    """Add an asset, or replace the one of its name. Return it, and whether it is new."""
    if asset.get("name", name) != name:
        raise Invalid("must be the name in the path; rename an asset with PATCH", "#/name")

    def edit(assets: list[Document], at: int | None) -> int:
        at = len(assets) if at is None else at
        assets[at : at + 1] = [asset | {"name": name}]
        return at

    before, after, at = _change(service, caller, planner_id, name, edit)
    return after.assets[at], at == len(before.assets)


def patch(service: Service, caller: Caller, planner_id: str, name: str, changes: Document) -> Asset:
    """Merge a patch into an asset, and return it as it then is."""

    def edit(assets: list[Document], at: int | None) -> int:
        at = _known(at)
        if any(each["name"] == changes.get("name") != name for each in assets):
            raise Conflict("is the name of another of the planner's assets", "#/name")
        emptied = {key: None for key in _REPLACED_WHOLE if key in changes and key in assets[at]}
        assets[at] = merge_patch(assets[at] | emptied, changes)
        return at

    _, after, at = _change(service, caller, planner_id, name, edit)
    return after.assets[at]


def remove(service: Service, caller: Caller, planner_id: str, name: str) -> Asset:
    """Remove an asset, and return it as it was. What it was already sent stands."""

    def edit(assets: list[Document], at: int | None) -> int:
        del assets[(at := _known(at))]
        if not assets:
            raise Conflict("a planner needs an asset; pause or retire the planner instead")
        return at

    before, _, at = _change(service, caller, planner_id, name, edit)
    return before.assets[at]


def _change(
    service: Service,
    caller: Caller,
    planner_id: str,
    name: str,
    edit: Callable[[list[Document], int | None], int],
) -> tuple[PlannerBody, PlannerBody, int]:
    """Edit the list of assets under the planner's lock, so that no other change to it is lost.

    `edit` is given the list and the named asset's position, and returns the position that it
    changed. That is returned too, after the planner as it was and as it is.
    """
    with service.database.write() as db:
        before = planners.lock(db, find(service, caller, planner_id).id)
        assets = list(before.document["assets"])
        at = edit(assets, _position(before.body, name))
        if not all("kind" in each for each in assets):
            raise Invalid("is required", "#/kind")
        try:
            after = update(service, caller, before.id, {"assets": assets})
        except Invalid as refusal:
            own = f"#/assets/{at}/"
            faults = [replace(f, pointer=f.pointer.replace(own, "#/")) for f in refusal.faults]
            raise Invalid.of(faults) from None
    return before.body, after, at
