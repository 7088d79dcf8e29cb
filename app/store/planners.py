"""Queries for planners, and for the rows that train their send estimators."""

import secrets
from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, delete, func, select, update
from sqlalchemy.exc import IntegrityError

from ..domain.errors import Conflict
from ..domain.records import Planner
from . import rows
from .tables import planners, send_rows

_SELECT = rows.select_as(Planner, planners)
_REVISIONS = select(planners.c.id, planners.c.revision).order_by(planners.c.seq)
_NAME_TAKEN = "is the name of another planner"


class SendRow(NamedTuple):
    """One example for a planner's send estimator: whether an opportunity was sent."""

    features: list[float]
    label: bool
    sent_s: float


class Roster:
    """A cache of all planners, in the order of joining.

    Each is read and parsed once per revision.
    """

    def __init__(self) -> None:
        self._known: dict[str, Planner] = {}

    def read(self, db: Connection, hold: bool = False) -> dict[str, Planner]:
        """Return the planners by id. With `hold`, none can change until the transaction ends."""
        revisions = db.execute(_REVISIONS.with_for_update(read=True) if hold else _REVISIONS).all()
        known = dict(self._known)
        stale = [key for key, rev in revisions if key not in known or known[key].revision != rev]
        for chunk in rows.chunks(stale):
            found = db.execute(_SELECT.where(planners.c.id.in_(chunk)))
            known |= {row.id: Planner(*row) for row in found}
        self._known = known = {key: known[key] for key, _ in revisions}
        return known


def hold_names(db: Connection) -> list[str]:
    """Return the planners' names, which then stay until the transaction ends.

    A name is a key, so this lock holds up no other change to a planner.
    """
    query = select(planners.c.name).order_by(planners.c.seq)
    return list(db.scalars(query.with_for_update(read=True, key_share=True)))


def add(db: Connection, planner: Planner, secret: str) -> None:
    try:
        rows.add(db, planners, [rows.values(planner) | {"secret": secret}])
    except IntegrityError:
        raise Conflict(_NAME_TAKEN, "#/name") from None


def lock(db: Connection, planner_id: str) -> Planner:
    """Return the planner, locked until the transaction ends."""
    query = _SELECT.where(planners.c.id == planner_id).with_for_update(key_share=True)
    return Planner(*db.execute(query).one())


def change(db: Connection, planner_id: str, **columns: Any) -> Planner:
    """Set columns of a planner under a new revision, and return the planner as it then is."""
    # A fresh number, not the next one, so that a revision that was rolled back is never reused.
    query = update(planners).where(planners.c.id == planner_id)
    try:
        db.execute(query.values(revision=secrets.randbits(31), **columns))
    except IntegrityError:
        raise Conflict(_NAME_TAKEN, "#/name") from None
    return lock(db, planner_id)


def latest_send_rows(db: Connection, planner_id: str, version: int) -> list[SendRow]:
    """Return the planner's kept rows that have this version of the features, oldest first."""
    query = rows.select_fields(SendRow, send_rows).where(
        send_rows.c.planner_id == planner_id, send_rows.c.features_version == version
    )
    return [SendRow(*row) for row in db.execute(query.order_by(send_rows.c.seq)).all()]


def add_send_rows(
    db: Connection, planner_id: str, new: Sequence[dict[str, Any]], keep: int
) -> None:
    """Add the rows of phases that have none yet, and drop all but the latest `keep`."""
    own = send_rows.c.planner_id == planner_id
    seen_s = db.scalar(select(func.max(send_rows.c.sent_s)).where(own))
    unseen = [row for row in new if seen_s is None or row["sent_s"] > seen_s]
    rows.add(db, send_rows, [row | {"planner_id": planner_id} for row in unseen])
    newest = select(send_rows.c.seq).where(own).order_by(send_rows.c.seq.desc())
    oldest_kept = newest.offset(keep - 1).limit(1).scalar_subquery()
    db.execute(delete(send_rows).where(own, send_rows.c.seq < oldest_kept))
