"""Queries for the orders that planners were given before the service ran."""

from collections.abc import Iterable

from sqlalchemy import Connection, delete, select

from ...domain.records import PastOrder
from .. import rows
from ..tables import assignments, past_orders

_c = past_orders.c


def of_planner(db: Connection, planner_id: str) -> list[PastOrder]:
    """Return a planner's past orders, the latest first."""
    query = rows.select_as(PastOrder, past_orders).where(_c.planner_id == planner_id)
    return [PastOrder(*row) for row in db.execute(query.order_by(_c.ordered_at.desc(), _c.key))]


def add(db: Connection, planner_id: str, new: Iterable[PastOrder]) -> None:
    rows.add(db, past_orders, [rows.values(each) | {"planner_id": planner_id} for each in new])


def remove(db: Connection, planner_id: str, keys: Iterable[str]) -> None:
    for chunk in rows.chunks(keys):
        db.execute(delete(past_orders).where(_c.planner_id == planner_id, _c.key.in_(chunk)))


def own_numbers(db: Connection, planner_id: str) -> set[str]:
    """Return our number and the planner's for each order that the service itself has placed."""
    numbers = assignments.c.id, assignments.c.order_id
    found = db.execute(select(*numbers).where(assignments.c.planner_id == planner_id))
    return {number for row in found for number in row if number}
