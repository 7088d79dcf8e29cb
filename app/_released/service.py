"""Released functions of the service and the store, as calls of what replaced them."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from sqlalchemy import Connection, func, select

from ..domain.planners import PlannerBody
from ..domain.records import Budget, Request
from ..service.context import Service
from ..store.linked import quota
from ..store.tables import assignments, requests


def ceiling(service: Service, budget: Budget) -> Decimal:
    return budget.ceiling(service.config.schedule)


def terms(body: PlannerBody, *but: str) -> dict[str, Any]:
    return body.terms(*but)


def terms_of(request: Request) -> dict[str, Any]:
    return request.terms


def last_seq(db: Connection) -> int:
    return db.scalar(select(func.max(requests.c.seq))) or 0


def count_unfinished(db: Connection, account: str) -> int:
    return quota.count(db, account).open


def training_rows(db: Connection, planner_id: str, version: int, limit: int) -> Sequence[Any]:
    c = assignments.c
    query = select(c.features, c.accept_label, c.complete_label, c.created_at).where(
        c.planner_id == planner_id, c.features_version == version, c.accept_label.is_not(None)
    )
    return db.execute(query.order_by(c.seq.desc()).limit(limit)).all()[::-1]
