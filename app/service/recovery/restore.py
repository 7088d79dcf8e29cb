"""Starting again from a backup, without buying twice what was ordered after it was made."""

from datetime import datetime

from pydantic import BaseModel, Field

from ...adapters.linked import CallFailed
from ...domain import limits
from ...domain.errors import Conflict, Invalid
from ...domain.records import Caller
from ...domain.requests import RequestBody
from ...domain.statuses import PLANNED, AssignmentStatus, RequestStatus
from ...domain.values import Body, Flag, Label, instant, parse
from ...store import requests, state, watches
from ...store.database import Connection
from ...store.upkeep import restoring
from ...store.watches import Watch
from .. import audit
from ..context import Service
from ..dispatch.adapter_kinds import connection_to
from ..records.locked_requests import LockedRequests
from ..requests.rewrite import Rewriting
from ..standstill import RESTORED
from .lost_orders import LostOrder, lost_orders


class RecoveryView(BaseModel):
    paused: bool = Field(description="Whether work waits after a restore.")
    since: datetime | None = Field(None, description="The last activity that the backup holds.")
    lost_orders: list[LostOrder] = []
    unreachable: dict[str, str] = Field({}, description="Why a provider's orders were not read.")
    ask_yourself: list[str] = Field([], description="The planners that have no list of orders.")
    held: list[str] = Field([], description="The requests that resuming has held back.")


class Resuming(Body):
    hold: list[Label] = Field(
        [], max_length=limits.BULK_ITEMS, description="More requests to hold back, by id."
    )
    despite_unreachable: Flag = Field(False, description="Resume though a list cannot be read.")


def mark(db: Connection, now: datetime) -> datetime:
    """Mark a database as restored, and return the time of its last activity."""
    kept = state.lock(db, RESTORED)
    since = instant(kept["since_s"]) if kept else restoring.last_activity(db) or now
    state.write(db, RESTORED, {"since_s": since.timestamp()})
    restoring.release(db)
    return since


def reconcile(service: Service) -> RecoveryView:
    """Hold each provider's list of orders against the database. Nothing is changed."""
    with service.database.read() as db:
        if not (kept := state.read(db, RESTORED)):
            return RecoveryView(paused=False)
        backlog = requests.backlog(db, service.now())
    view = RecoveryView(paused=True, since=(since := instant(kept["since_s"])))
    for planner in service.planners().values():
        if planner.retired_at or not planner.body.adapter.is_tasked:
            continue
        try:
            if (lost := lost_orders(service, planner, since, backlog)) is None:
                view.ask_yourself.append(planner.name)
            view.lost_orders += lost or []
        except CallFailed as failure:
            view.unreachable[planner.name] = str(failure)
    return view


def resume(service: Service, caller: Caller, body: Resuming) -> RecoveryView:
    """Take up the orders that were being placed, hold what lost ones may serve, and go on."""
    view = reconcile(service)
    if view.unreachable and not body.despite_unreachable:
        names = ", ".join(view.unreachable)
        raise Conflict(
            f"the orders of {names} cannot be read; try again, or set despite_unreachable"
        )
    lost = (each for each in view.lost_orders if not each.assignment_id)
    wanted = [*dict.fromkeys([*body.hold, *(key for each in lost for key in each.request_ids)])]
    with service.database.write() as db:
        if state.lock(db, RESTORED):
            _take_up(service, db, [each for each in view.lost_orders if each.assignment_id])
        locked = LockedRequests(service, db, wanted)
        for n, key in enumerate(body.hold):
            if key not in locked.requests or locked.requests[key].kind:
                raise Invalid("must be a request without parts, or a part", f"#/hold/{n}")
        view.held = [key for key in wanted if _hold(service, db, locked, key)]
        locked.save()
        state.write(db, RESTORED, {})
        orders = [f"{each.planner}: {each.order_id}" for each in view.lost_orders]
        audit.note(service, caller, "recovery.resume", lost_orders=orders, held=view.held)
    return view.model_copy(update={"paused": False})


def _take_up(service: Service, db: Connection, orders: list[LostOrder]) -> None:
    """Have the assignments that the backup caught unplaced follow the orders made for them."""
    by_name = {each.name: each for each in service.planners().values()}
    for order in orders:
        planner = by_name[order.planner]
        provider = connection_to(service, planner).orders()
        assert provider is not None
        placed = {"order_id": order.order_id, "url": provider.api.url}
        watch = Watch(order.assignment_id or "", planner.id, service.now(), None, placed)
        watches.add(db, [watch])
        watches.save(db, watch)


def _hold(service: Service, db: Connection, locked: LockedRequests, request_id: str) -> bool:
    """Reserve a request to its end, unless that would withdraw an order that is known to stand."""
    request, own = locked.requests[request_id], locked.of_request[request_id]
    stands = any(a.status is AssignmentStatus.ACCEPTED or (a.is_open and a.order_id) for a in own)
    if stands or request.status not in PLANNED:
        return False
    old = parse(RequestBody, request.body)
    new = old.model_copy(update={"reserve_until": old.window.end})
    Rewriting(service, db, locked).rewrite(request, old, new, "held")
    request.status = RequestStatus.RESERVED
    locked.note(request, "held", "an order for it may have been lost when a backup was restored")
    return True
