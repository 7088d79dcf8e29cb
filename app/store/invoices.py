"""The orders whose invoice differs from what the ledger has for them."""

from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from sqlalchemy import Connection, func, select, type_coerce

from . import rows
from .columns.values import Millionths
from .money import FEES_LESS_REFUNDS
from .summary import Scope
from .tables import assignments, ledger, requests

_a = assignments.c


class InvoiceRow(NamedTuple):
    """An order with its price, the sum of its lines in the ledger, and its invoice."""

    assignment_id: str
    request_id: str
    planner_id: str
    order_id: str | None
    account: str
    project: str | None
    ordered_at: datetime
    fee: Decimal
    spent: Decimal
    charged: Decimal


def differing(
    db: Connection, scope: Scope, planner_id: str | None, span: rows.Span
) -> tuple[list[InvoiceRow], int | None]:
    """Return a page of those that were placed in the period, and where the next page starts."""
    lines = select(FEES_LESS_REFUNDS).where(ledger.c.assignment_id == _a.id).scalar_subquery()
    spent = type_coerce(func.coalesce(lines, 0), Millionths)
    order = _a.id, _a.request_id, _a.planner_id, _a.order_id
    owner = requests.c.account, requests.c.project
    query = select(*order, *owner, _a.created_at, _a.fee, spent, _a.charged)
    query = query.join_from(assignments, requests).where(
        _a.charged.is_not(None),
        _a.charged != spent,
        *([_a.created_at >= scope.since] if scope.since else []),
        *([_a.created_at < scope.until] if scope.until else []),
        *([requests.c.account == scope.account] if scope.account else []),
        *([_a.planner_id == planner_id] if planner_id else []),
    )
    found, after = rows.page(db, query, _a.seq, span)
    return [InvoiceRow(*row[:-1]) for row in found], after
