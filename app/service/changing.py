"""What a user may do to a request that is under way: confirm, update, cancel."""

from typing import Any, Self

from pydantic import BaseModel, Field, model_validator

from ..domain import limits
from ..domain.assignments import Assignment
from ..domain.errors import Conflict, Invalid, NotFound
from ..domain.records import Caller, Request
from ..domain.requests import Constraints, RequestBody
from ..domain.statuses import UNFINISHED, RequestStatus
from ..domain.values import Body, Label, merge_patch, parse
from ..store import requests
from . import audit
from .context import Service
from .docket import Docket, visible
from .submitting import check_callback
from .views import RequestView, request_view


class Selection(Body):
    """Either `ids` or a `tag`."""

    ids: list[Label] | None = Field(None, max_length=limits.BULK_ITEMS)
    tag: Label | None = None

    @model_validator(mode="after")
    def _names_one(self) -> Self:
        if (self.ids is None) == (self.tag is None):
            raise ValueError("give either ids or a tag")
        return self


class Cancelled(BaseModel):
    cancelled: int
    ids: list[str]
    skipped: dict[str, str] = Field(description="Why each other id was left as it is.")


def confirm(service: Service, caller: Caller, request_id: str) -> RequestView:
    with service.database.write() as db:
        docket = Docket(service, db, [request_id])
        request = _unfinished(docket, caller, request_id)
        if request.status is RequestStatus.RESERVED:
            body = parse(RequestBody, request.body | {"reserve_until": None})
            request.rewrite(body)
            request.status = RequestStatus.QUEUED
            requests.save_body(db, request, body, docket.now)
            docket.note(request, "confirmed")
            docket.save()
            audit.note(service, caller, "request.confirm", request_id)
    return request_view(request)


def update(service: Service, caller: Caller, request_id: str, patch: dict[str, Any]) -> RequestView:
    """Merge a patch into the request, and withdraw the assignments that no longer fit it."""
    if "callback_url" in patch:
        # Names are looked up before any lock is taken.
        with service.database.read() as db:
            check_callback(service, _patched(visible(caller, requests.get(db, request_id)), patch))
    with service.database.write() as db:
        docket = Docket(service, db, [request_id])
        request = _unfinished(docket, caller, request_id)
        old, new = parse(RequestBody, request.body), _patched(request, patch).opened(docket.now)
        if (new.reserve_until is None) != (old.reserve_until is None):
            detail = "can only be moved, while the request is reserved; confirm ends a reservation"
            raise Invalid(detail, "#/reserve_until")
        if new != old:
            for assignment in docket.of_request[request.id]:
                assignment.counts &= _still_serves(assignment, old, new)
            request.rewrite(new)
            requests.save_body(db, request, new, docket.now)
            docket.note(request, "updated")
            docket.save()
            audit.note(service, caller, "request.update", request_id, fields=sorted(patch))
    return request_view(request)


def _patched(request: Request, patch: dict[str, Any]) -> RequestBody:
    # A geometry is replaced whole, since a Feature does not merge into a Point.
    kept = {k: v for k, v in request.body.items() if k != "geometry" or k not in patch}
    return parse(RequestBody, merge_patch(kept, patch))


def _still_serves(assignment: Assignment, old: RequestBody, new: RequestBody) -> bool:
    sensors = {sensor.casefold() for sensor in new.sensors}
    return (
        new.geometry == old.geometry
        and (new.target_type or "").casefold() == (old.target_type or "").casefold()
        and (not sensors or assignment.sensor.casefold() in sensors)
        and new.duration_s <= assignment.terms["duration_s"]
        and parse(Constraints, assignment.terms["constraints"]).within(new.constraints)
        and (new.window.start or assignment.window_start) <= assignment.window_start
        and assignment.window_end <= new.window.end
    )


def cancel(service: Service, caller: Caller, request_id: str) -> RequestView:
    with service.database.write() as db:
        docket = Docket(service, db, [request_id])
        request = docket.own(caller, request_id)
        if request.status is not RequestStatus.CANCELLED:
            _unfinished(docket, caller, request_id).status = RequestStatus.CANCELLED
            docket.save()
            audit.note(service, caller, "request.cancel", request_id)
    return request_view(request)


def cancel_many(service: Service, caller: Caller, selection: Selection) -> Cancelled:
    with service.database.write() as db:
        tagged = requests.Filter(caller.only_account, UNFINISHED, [selection.tag or ""])
        wanted = requests.ids(db, tagged) if selection.ids is None else selection.ids
        docket = Docket(service, db, wanted)
        cancelled, skipped = [], {}
        for request_id in dict.fromkeys(wanted):
            try:
                _unfinished(docket, caller, request_id).status = RequestStatus.CANCELLED
                cancelled.append(request_id)
            except (NotFound, Conflict) as refusal:
                skipped[request_id] = str(refusal)
        docket.save()
        audit.note(service, caller, "requests.cancel", selection.tag, count=len(cancelled))
    return Cancelled(cancelled=len(cancelled), ids=cancelled, skipped=skipped)


def _unfinished(docket: Docket, caller: Caller, request_id: str) -> Request:
    request = docket.own(caller, request_id)
    request.follow(docket.of_request[request_id], docket.now)  # Its time may have just run out.
    if request.status not in UNFINISHED:
        raise Conflict(f"the request is already {request.status}")
    return request
