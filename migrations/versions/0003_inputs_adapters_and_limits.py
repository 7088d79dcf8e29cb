"""Raw estimator inputs, how each assignment was sent, further constraints, and odds' revisions."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

COLUMNS: list[tuple[str, Any, str]] = [
    ("requests", sa.JSON, "other_limits"),
    ("requests", sa.Integer, "odds_revision"),
    ("assignments", sa.JSON, "inputs"),
    ("assignments", sa.Text, "adapter_kind"),
]


def upgrade() -> None:
    for table, kind, name in COLUMNS:
        op.add_column(table, sa.Column(name, kind, nullable=True))
    superseded = sa.Column("superseded", sa.Boolean, nullable=False, server_default=sa.false())
    op.add_column("assignments", superseded)

    # An image that was too cloudy may have been superseded too, if its request was ever changed.
    op.execute(
        "UPDATE assignments SET superseded = true WHERE NOT counts AND (NOT clouded OR EXISTS "
        "(SELECT 1 FROM requests WHERE requests.id = request_id AND revision > 0))"
    )
    # Cloud is no excuse for a sensor that sees through it, so such a failure counts against it.
    op.execute(
        "UPDATE assignments SET clouded = false, complete_label = CASE WHEN withdrawn THEN NULL "
        "ELSE false END WHERE clouded AND NOT needs_clear_sky"
    )

    db = op.get_bind()
    planners = sa.table("planners", sa.column("id"), sa.column("document", sa.JSON))
    mark = sa.text(
        "UPDATE assignments SET adapter_kind = CASE WHEN message_id IS NULL THEN :kind "
        "ELSE 'webhook' END WHERE planner_id = :id AND status IN ('sent', 'accepted')"
    )
    for planner_id, document in db.execute(sa.select(planners)).all():
        db.execute(mark, {"id": planner_id, "kind": document["adapter"]["kind"]})
