"""One run of the planning job."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal
from functools import partial

from ...domain.errors import Unavailable
from ...domain.records import Caller
from ...domain.values import new_id
from ...estimation.estimators import FEATURES_VERSION, SEND_ROWS
from ...estimation.fitting import sample_of
from ...planning.assembly.long_queue.scope import scope_of
from ...planning.assembly.search import SearchResult
from ...planning.plan import Plan
from ...store import families, iterations, planners, requests, state
from ...store.buying import approvals
from ...store.database import Connection
from .. import audit
from ..budget import wallet
from ..context import Service
from ..dispatch import expiry
from ..fleet import estimators
from ..requests import parts
from ..snapshot.kept_windows import ask_and_keep
from ..snapshot.plan_input import read_plan_input
from ..snapshot.search import search
from . import first_odds, replay, retreat
from . import log as iteration_log
from .child_process import is_large, run_in_child_process
from .lease import Lease, LeaseBusy, hold_lease
from .log import IterationView
from .publish import publish

log = logging.getLogger(__name__)

LEASE_WAIT_S = 120
CHILD_PROCESS_FROM_REQUESTS = 5_000
"""From this many open requests on, an iteration is worth the start of a process of its own."""
FORECAST_PATIENCE_S = 15


def iterate_if_due(service: Service, wait_s: float = 0) -> IterationView | None:
    """Run this slot's iteration unless it has run. Any number of missed slots yield one."""
    if _due_slot(service) is None:
        return None
    with hold_lease(service, wait_s) as lease:
        slot = _due_slot(service)
        return None if slot is None else _iterate(service, lease, slot, None)


def iterate_now(service: Service, caller: Caller) -> IterationView:
    """Run an extra iteration. It brings no extra income and no extra room."""
    with hold_lease(service, LEASE_WAIT_S) as lease:
        return _iterate(service, lease, None, caller)


def _due_slot(service: Service) -> datetime | None:
    slot = service.config.schedule.slot(service.now())
    with service.database.read() as db:
        return slot if iterations.done_slot(db) < slot else None


def _iterate(
    service: Service, lease: Lease, slot: datetime | None, caller: Caller | None
) -> IterationView:
    record = IterationView(
        id=new_id("itr"), slot=slot, started_at=service.now(), policy=service.config.policy
    )
    try:
        with service.database.read() as db:
            coming = families.most_parts_due(db, record.started_at + parts.horizon(service))
            count = max(requests.count_planned(db), coming)
        large = count >= CHILD_PROCESS_FROM_REQUESTS or is_large(service, count)
        work = partial(_run, token=lease.token, record=record, caller=caller)
        record = run_in_child_process(service, work) if large else work(service)
    except (LeaseBusy, Unavailable) as reason:
        log.warning("iteration abandoned: %s", reason)
        raise
    except Exception as error:
        record.status, record.sent, record.spent = "failed", 0, Decimal(0)
        record.warnings.append(
            f"it failed with {type(error).__name__} and sent nothing; see the log"
        )
        with service.database.write() as db:
            # A child process may die between its commit and its answer.
            if iterations.get(db, record.id) is None:
                iteration_log.store(db, record, slot=None)
        # Whatever was raised, the fault is ours, and must not pass for a refusal of the call.
        raise RuntimeError(f"iteration {record.id} failed") from error
    log.log(
        logging.WARNING if record.warnings else logging.INFO,
        "iteration finished",
        extra={"fields": record.model_dump(mode="json", exclude={"prices"})},
    )
    return record


def _run(
    service: Service, token: int, record: IterationView, caller: Caller | None
) -> IterationView:
    now, settings = record.started_at, service.config.planning

    @contextmanager
    def stage(name: str) -> Iterator[None]:
        service.stop_if_asked()
        began = time.perf_counter()
        yield
        record.stage_s[name] = round(time.perf_counter() - began, 4)

    with stage("expire"):
        record.warnings += parts.open_due(service)
        expiry.expire(service)
        record.warnings += expiry.pause_silent_planners(service)
        with service.database.write() as db:
            wallet.accrue(service, db)
            share = retreat.begin(db)
    with stage("load"), service.database.read() as db:
        fleet = list(service.roster.read(db).values())
        backlog, remembered = requests.backlog(db, now), state.read(db, "policy")
    with stage("find"):
        phases_of = partial(settings.phases_in_sight, now)
        scope = partial(scope_of, settings=settings, now_s=now.timestamp(), share=share)
        address = service.config.dask_address
        searched = search(
            service, now, fleet, backlog, phases_of, address, None, scope, ask_and_keep
        )
        was_cut = searched.sample is not None or len(searched.left_out) > 0
        if was_cut and share < 1:
            record.warnings.append(f"after a failure, it was cut to {share:.0%} of its usual size")
    with stage("fit"):
        fitted = estimators.refit(service, fleet, now)
    with stage("survey"):
        plan_input = read_plan_input(service, now, searched, fitted, FORECAST_PATIENCE_S)
    with stage("odds"):
        try:
            remembered = first_odds.learn(service, now, remembered)
            first_odds.record(service, now, searched.backlog, plan_input.built.snapshot, remembered)
        except Unavailable:
            raise
        except Exception:
            # They serve only the track record, so the plan goes ahead without them.
            log.exception("the odds of new requests could not be recorded")
            record.warnings.append("the odds of new requests could not be recorded; see the log")
    with stage("allocate"):
        planned, remembered = plan_input.plan(remembered, settings.options)
        problem = replay.packed(record.id, searched, planned)
    with service.database.write() as db:
        with stage("publish"):
            Lease(service, token).confirm(db)
            published = publish(service, db, record.id, plan_input, planned)
            state.write(db, "policy", remembered)
            retreat.succeed(db, share, was_cut)
            estimators.remember(db, fleet, fitted)
            _keep_send_rows(db, searched, planned)
        waiting = approvals.count_asked_by(db, record.id)
        iteration_log.describe(record, plan_input, planned, published, waiting)
        iteration_log.store(db, record, record.slot, problem)
        if caller is not None:
            audit.note(service, caller, "iteration.run", record.id)
    return record


def _keep_send_rows(db: Connection, searched: SearchResult, planned: Plan) -> None:
    for index, rows in planned.send_rows.items():
        sample = sample_of(rows)
        columns = (sample.features.tolist(), sample.label.tolist(), sample.sent_s.tolist())
        listed = [
            {"features": x, "features_version": FEATURES_VERSION, "label": label, "sent_s": at_s}
            for x, label, at_s in zip(*columns, strict=True)
        ]
        planners.add_send_rows(db, searched.fleet[index].id, listed, SEND_ROWS)
