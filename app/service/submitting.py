"""Taking requests in: singly, from a file, or again."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from typing import NoReturn

from pydantic import BaseModel, Field

from ..domain.errors import Conflict, Fault, Invalid, Refusal, TooMany
from ..domain.records import Caller, Request, expiry
from ..domain.requests import RequestBody, Window
from ..domain.statuses import UNFINISHED, RequestStatus
from ..domain.values import Body, Text, new_id, optional, parse
from ..formats.imports import ImportOptions, Reading, read_requests
from ..store import keys, requests
from ..store.database import Connection
from . import audit
from .batching import Batcher
from .context import Service
from .docket import Docket, status_entry, visible
from .views import RequestView, request_view

_RACING_SUBMISSIONS = 1_000
_LARGEST_BATCH = 40


class ImportQuery(ImportOptions):
    skip_invalid: bool = Field(False, description="Import the good rows and list the bad ones.")
    dry_run: bool = Field(False, description="Store nothing, and answer with what was read.")


class Imported(BaseModel):
    created: int
    ids: list[str] = Field(description="In the order of the file.")
    skipped: int
    errors: list[Fault] = Field(description="The faults of the rows that were skipped.")
    warnings: list[str]
    items: list[RequestBody] | None = optional("In a dry run, the requests as read.")


class Resubmission(Body):
    reason: Text | None = Field(None, description="`unusable` trains as the planner's failure.")
    window: Window | None = Field(
        None, description="By default the same or, if that is over, one as long that starts now."
    )


def prepare_submission(
    service: Service, caller: Caller, body: RequestBody
) -> Callable[[], RequestView]:
    """Look up the callback, which may be slow. The function returned stores the request."""
    try:
        check_callback(service, body)
    except Invalid as refusal:
        # Raised later, so that a repeat gets the first answer wherever the name points by then.
        return partial(_raise, refusal)

    account = caller.account or ""

    def add(new: list[tuple[Request, RequestBody]]) -> None:
        with service.database.write() as db:
            _store(service, db, account, new)

    def store() -> RequestView:
        now = service.now()
        new = _new(account, body.opened(now), now)
        # Under an Idempotency-Key it belongs in that key's transaction.
        if service.database.is_writing:
            add([new])
        else:
            try:
                service.submissions.setdefault(account, Batcher()).store(new, add)
            except TooMany:
                add([new])  # There may be room for some of the batch.
        return request_view(new[0])

    return store


def prepare_import(
    service: Service, caller: Caller, data: bytes, query: ImportQuery
) -> Callable[[], Imported]:
    """Read a file, which is slow and needs no transaction. The function returned stores it."""
    now = service.now()
    try:
        reading = _read(service, data, query, now)
    except Refusal as refusal:
        # Raised later, so that the repeat of a finished import is not refused for its age.
        return partial(_raise, refusal)
    bodies = [body for _, body in reading.requests]

    def store() -> Imported:
        account, stored = caller.account or "", []
        if not query.dry_run:
            stored = [_new(account, body, now) for body in bodies]
            with service.database.write() as db:
                _store(service, db, account, stored)
        return Imported(
            created=len(stored),
            ids=[request.id for request, _ in stored],
            skipped=len({fault.row for fault in reading.faults}),
            errors=reading.faults,
            warnings=reading.warnings,
            items=bodies if query.dry_run else None,
        )

    return store


def _raise(refusal: Refusal) -> NoReturn:
    raise refusal


def _read(service: Service, data: bytes, query: ImportQuery, now: datetime) -> Reading:
    reading = read_requests(data, query, now)
    objections = service.outbound.objections(
        body.callback_url for _, body in reading.requests if body.callback_url
    )
    good, faults = [], list(reading.faults)
    for row, body in reading.requests:
        if objection := objections.get(body.callback_url or ""):
            faults.append(Fault(objection, "#/callback_url", row))
        else:
            good.append((row, body))
    faults.sort(key=lambda fault: fault.row or 0)
    if faults and not query.skip_invalid:
        raise Invalid.of(faults)
    return replace(reading, requests=good, faults=faults)


def resubmit(service: Service, caller: Caller, request_id: str, again: Resubmission) -> RequestView:
    """A new request like a finished one, linked to it."""
    with service.database.write() as db:
        earlier = visible(caller, requests.get(db, request_id))
        if earlier.status in UNFINISHED:
            raise Conflict(f"the request is still {earlier.status}; update or cancel it instead")
        now, body = service.now(), parse(RequestBody, earlier.body | {"reserve_until": None})
        window = again.window or _window_again(body.window, now)
        body = body.model_copy(update={"window": window}).opened(now)
        request, _ = new = _new(earlier.account, body, now, earlier.id)
        _store(service, db, earlier.account, [new], again.reason)
        if (again.reason or "").strip().casefold() == "unusable":
            docket = Docket(service, db, [earlier.id])
            for assignment in docket.assignments.values():
                if assignment.complete_label:
                    assignment.mark_unusable()
            docket.save()
        audit.note(service, caller, "request.resubmit", request_id)
    return request_view(request)


def _window_again(window: Window, now: datetime) -> Window:
    if window.end > now:
        return window
    return parse(Window, {"end": now + (window.end - (window.start or now))})


def check_callback(service: Service, body: RequestBody) -> None:
    if (url := body.callback_url) and (objection := service.outbound.objections([url]).get(url)):
        raise Invalid(objection, "#/callback_url")


def _new(
    account: str, body: RequestBody, now: datetime, resubmission_of: str | None = None
) -> tuple[Request, RequestBody]:
    request = Request(
        id=new_id("req"),
        account=account,
        status=RequestStatus.RESERVED if body.reserve_until else RequestStatus.QUEUED,
        body=body.model_dump(mode="json"),
        expires_at=expiry(body),
        created_at=now,
        updated_at=now,
        resubmission_of=resubmission_of,
    )
    return request, body


def _store(
    service: Service,
    db: Connection,
    account: str,
    new: Sequence[tuple[Request, RequestBody]],
    reason: str | None = None,
) -> None:
    _check_room(service, db, account, len(new))
    requests.add(db, new)
    requests.add_statuses(db, [status_entry(r, "submitted", r.created_at, reason) for r, _ in new])


def _check_room(service: Service, db: Connection, account: str, adding: int) -> None:
    """Counting is slow, so it is skipped while all requests since the last count would fit."""
    limit, newest = service.config.max_open_requests, requests.last_seq(db)
    counted, newest_then = service.unfinished_counts.get(account, (0, 0))
    if adding <= _LARGEST_BATCH and counted + newest - newest_then + _RACING_SUBMISSIONS < limit:
        return
    keys.lock_account(db, account)
    counted = requests.count_unfinished(db, account)
    service.unfinished_counts[account] = (counted, newest)
    if counted + adding > limit:
        detail = f"the account has {counted:,} open requests, and the limit is {limit:,}"
        raise TooMany(detail, service.config.schedule.step.total_seconds())
