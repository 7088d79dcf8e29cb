"""The rules for how long the tables that only grow keep their rows.

Requests, their history and results, assignments and the ledger are never dropped.
"""

from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, Connection, delete, select

from ..domain.records import MessageStatus
from .tables import (
    audit,
    ended_sessions,
    forecasts,
    idempotency_keys,
    iterations,
    messages,
    past_scenes,
    problems,
    provider_searches,
    unmatched_reports,
)

PROBLEM_DAYS = 7

_ROWS_AT_ONCE = 20_000


def prune(db: Connection, now: datetime, real_now: datetime) -> bool:
    """Drop a batch of old rows from each table. Return True if there may be more."""

    def before(days: int) -> datetime:
        return now - timedelta(days=days)

    def finished(status: MessageStatus, days: int) -> ColumnElement[bool]:
        # A message is due before it is finished, and `due_at` has the index.
        old = (messages.c.due_at < before(days)) & (messages.c.finished_at < before(days))
        return (messages.c.status == status) & old

    old_rows = [
        (messages.c.seq, finished(MessageStatus.DELIVERED, 7)),
        (messages.c.seq, finished(MessageStatus.UNDELIVERABLE, 30)),
        (iterations.c.seq, iterations.c.started_at < before(90)),
        (problems.c.iteration_id, problems.c.created_at < before(PROBLEM_DAYS)),
        (audit.c.seq, audit.c.timestamp < before(730)),
        (forecasts.c.cell, forecasts.c.fetched_at < before(2)),
        (provider_searches.c.key, provider_searches.c.changed_at < before(1)),
        (unmatched_reports.c.seq, unmatched_reports.c.received_at < before(90)),
        (idempotency_keys.c.digest, idempotency_keys.c.expires_at < real_now),
        (ended_sessions.c.digest, ended_sessions.c.expires_at < real_now),
    ]
    dropped = [
        db.execute(delete(key.table).where(key.in_(select(key).where(old).limit(_ROWS_AT_ONCE))))
        for key, old in old_rows
    ]
    unwanted = past_scenes.c.asked_s < before(400).timestamp()
    db.execute(delete(past_scenes).where(unwanted))
    return any(result.rowcount == _ROWS_AT_ONCE for result in dropped)
