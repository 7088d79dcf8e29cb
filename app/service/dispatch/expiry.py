"""What the mere passing of time brings about. Any replica may do any of it, at any moment."""

import logging
from collections import Counter
from datetime import datetime, timedelta

from ...domain.adapters import ADAPTERS
from ...domain.assignments import Assignment
from ...domain.records import MessageStatus, Planner
from ...domain.statuses import AssignmentStatus
from ...domain.values import instant
from ...store import assignments, outbox, planners, requests, retention, watches
from ...store.database import Connection
from .. import audit
from ..budget import approvals, wallet
from ..context import Service
from ..fleet.planners import SILENCED
from ..records import messages
from ..records.locked_requests import LockedRequests
from .handover import hand_over
from .watcher import adopt

log = logging.getLogger(__name__)

_AT_ONCE = 2_000
_SILENT_PHASES = 3
_FREE_SILENCE = timedelta(hours=24)


def expire(service: Service) -> None:
    """Hand stranded assignments over, give up on lapsed messages, and close what is overdue.

    Credit whose time is over lapses first.
    """
    now = service.now()
    wallet.lapse(service)
    while (
        hand_over(service, now) or _give_up_messages(service, now) or _close_overdue(service, now)
    ):
        service.stop_if_asked()
    approvals.lapse_overtaken(service)


def _give_up_messages(service: Service, now: datetime) -> bool:
    with service.database.read() as db:
        lapsed = outbox.lapsed(db, now, service.real_now(), _AT_ONCE)
    if not lapsed:
        return False
    with service.database.write() as db:
        locked = LockedRequests(service, db, assignments.requests_in_messages(db, lapsed))
        held, real_now = outbox.lock(db, lapsed), service.real_now()
        # One may have been answered, replayed or claimed for a last try since it was listed.
        given_up = {key: each for key, each in held.items() if each.has_lapsed(now, real_now)}
        for message in given_up.values():
            message.status, message.finished_at = MessageStatus.UNDELIVERABLE, now
        for assignment in locked.assignments.values():
            if lost := given_up.get(assignment.message_id or ""):
                assignment.give_up(never_arrived=lost.refusals == lost.attempts)
                if _may_be_in_a_mailbox(assignment):
                    outbox.add(db, [messages.assignments_withdrawn([assignment], now)])
        outbox.save(db, given_up.values())
        locked.save()
    for message in given_up.values():
        if message.type == messages.SENT:
            fields = {"message_id": message.id, "planner_id": message.planner_id}
            log.warning("assignments were not delivered by their cut-off", extra={"fields": fields})
    return True


def _may_be_in_a_mailbox(order: Assignment) -> bool:
    """Return whether a provider may still read and fly an order that has been given up."""
    is_mailed = order.adapter_kind is not None and ADAPTERS[order.adapter_kind].is_mailed
    return is_mailed and order.status is AssignmentStatus.UNDELIVERABLE and not order.never_arrived


def _close_overdue(service: Service, now: datetime) -> bool:
    with service.database.read() as db:
        due = assignments.overdue_requests(db, now, _AT_ONCE) + requests.lapsed(db, now, _AT_ONCE)
    if not due:
        return False
    # A watched assignment is timed out by its watch, after a last look and with its fee settled.
    adopt(service)
    with service.database.read() as db:
        watched = watches.overdue(db, now)
        if watched:
            overdue = assignments.overdue_requests(db, now, _AT_ONCE + len(watched))
            due = [
                *(Counter(overdue) - Counter(watched.values())),
                *requests.lapsed(db, now, _AT_ONCE),
            ]
    if not due:
        return False
    with service.database.write() as db:
        locked = LockedRequests(service, db, due)
        for assignment in locked.assignments.values():
            if assignment.is_open and assignment.report_by <= now and assignment.id not in watched:
                assignment.time_out()
        locked.save()
    return True


def pause_silent_planners(service: Service) -> list[str]:
    """Pause planners that stopped answering, resume those heard again, and return the alerts."""
    now, alerts = service.now(), []
    for planner in service.planners().values():
        if planner.retired_at or planner.body.paused:
            continue
        with service.database.read() as db:
            silent = _is_silent(db, planner, now)
        if silent != (planner.silenced_at is not None):
            with service.database.write() as db:
                if planners.lock(db, planner.id).revision != planner.revision:
                    continue
                planners.change(db, planner.id, silenced_at=now if silent else None)
                action = "planner.silenced" if silent else "planner.resumed"
                audit.note(service, None, action, planner.id, name=planner.name)
            log.log(logging.ERROR if silent else logging.INFO, "%s: %s", action, planner.name)
        if silent:
            alerts.append(f"{planner.name} is {SILENCED}")
    return alerts


def _is_silent(db: Connection, planner: Planner, now: datetime) -> bool:
    """Return whether three phases went unanswered, and a loss has cost money or is a day old."""
    adapter = planner.body.adapter
    if not adapter.is_tasked:
        return False
    heard_at = max(
        assignments.last_report_at(db, planner.id) or planner.resumed_at, planner.resumed_at
    )
    if not _is_silent_since(db, planner, heard_at, now):
        return False
    polled_s = watches.last_heard_s(db, planner.id) if adapter.is_watched else None
    return polled_s is None or _is_silent_since(db, planner, max(heard_at, instant(polled_s)), now)


def _is_silent_since(db: Connection, planner: Planner, heard_at: datetime, now: datetime) -> bool:
    if planner.silenced_at is not None:
        return heard_at < planner.silenced_at
    sent = assignments.sent_since(db, planner.id, heard_at)
    if sent.phases < _SILENT_PHASES or sent.first_lost_at is None:
        return False
    return bool(sent.paid or sent.first_lost_at <= now - _FREE_SILENCE)


def prune(service: Service) -> None:
    """Delete the records that are past their retention, a batch to a transaction."""
    more = True
    while more and not service.stopping.is_set():
        with service.database.write() as db:
            more = retention.prune(db, service.now(), service.real_now())
