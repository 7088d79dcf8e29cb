"""Areas and series, shared scenes, account limits, watched orders and saved problems."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

TIME = sa.DateTime(timezone=True)
COLUMNS: list[tuple[str, Any, str]] = [
    ("accounts", sa.Double, "max_priority"),
    ("accounts", sa.BigInteger, "max_spend_per_day"),
    ("accounts", sa.Boolean, "may_be_urgent"),
    ("requests", sa.Double, "side_km radius_km max_parallel max_spend sharing"),
    ("requests", sa.Double, "share weight completed_share"),
    ("requests", sa.Text, "instructions_digest kind parent_id"),
    ("requests", sa.Integer, "occurrence"),
    ("requests", sa.JSON, "progress"),
    ("requests", TIME, "next_at"),
    ("assignments", sa.JSON, "scene"),
    ("assignments", sa.Text, "rides_on"),
]


def upgrade() -> None:
    for table, kind, names in COLUMNS:
        for name in names.split():
            op.add_column(table, sa.Column(name, kind, nullable=True))
    with op.batch_alter_table("requests") as requests:
        requests.create_foreign_key("fk_requests_parent_id", "requests", ["parent_id"], ["id"])
    op.create_index(
        "ix_requests_parent_id_occurrence", "requests", ["parent_id", "occurrence"], unique=True
    )
    op.create_index("ix_requests_urgent_status", "requests", ["urgent", "status"])
    op.create_index("ix_requests_next_at", "requests", ["next_at"])
    op.create_index(
        "ix_requests_account_status_lat_deg", "requests", ["account", "status", "lat_deg"]
    )
    op.create_index("ix_assignments_rides_on", "assignments", ["rides_on"])
    op.create_index("ix_ledger_account_timestamp", "ledger", ["account", "timestamp"])
    op.create_table(
        "watches",
        sa.Column("assignment_id", sa.Text(), nullable=False),
        sa.Column("planner_id", sa.Text(), nullable=False),
        sa.Column("due_at", TIME, nullable=True),
        sa.Column("claimed_until", TIME, nullable=True),
        sa.Column("state", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["assignment_id"], ["assignments.id"], name="fk_watches_assignment_id"
        ),
        sa.ForeignKeyConstraint(["planner_id"], ["planners.id"], name="fk_watches_planner_id"),
        sa.PrimaryKeyConstraint("assignment_id", name="pk_watches"),
    )
    op.create_index("ix_watches_due_at", "watches", ["due_at"])
    op.create_table(
        "problems",
        sa.Column("iteration_id", sa.Text(), nullable=False),
        sa.Column("created_at", TIME, nullable=False),
        sa.Column("content", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("iteration_id", name="pk_problems"),
    )
