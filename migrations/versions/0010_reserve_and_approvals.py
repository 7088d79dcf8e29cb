"""The budget's reserve, and orders that wait for an operator's approval."""

import sqlalchemy as sa
from alembic import op

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    op.add_column("budget", sa.Column("reserve", sa.BigInteger, nullable=False, server_default="0"))
    op.add_column("budget", sa.Column("approve_above", sa.BigInteger))
    op.create_table(
        "approvals",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), nullable=False),
        sa.Column("id", sa.Text, nullable=False),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("planner_id", sa.Text, nullable=False),
        sa.Column("iteration_id", sa.Text, nullable=False),
        sa.Column("drafts", sa.JSON, nullable=False),
        sa.Column("revisions", sa.JSON, nullable=False),
        sa.Column("created_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("decided_at", sa.DateTime(timezone=True)),
        sa.Column("decided_by", sa.Text),
        sa.Column("reason", sa.Text),
        sa.PrimaryKeyConstraint("seq", name="pk_approvals"),
        sa.UniqueConstraint("id", name="uq_approvals_id"),
        sa.ForeignKeyConstraint(["planner_id"], ["planners.id"], name="fk_approvals_planner_id"),
    )
    op.create_index("ix_approvals_status_expires_at", "approvals", ["status", "expires_at"])
