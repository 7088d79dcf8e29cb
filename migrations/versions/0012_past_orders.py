"""The orders that planners were given before the service ran, and what they add up to."""

import sqlalchemy as sa
from alembic import op

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    op.add_column("planners", sa.Column("history", sa.JSON))
    op.create_table(
        "past_orders",
        sa.Column("planner_id", sa.Text, nullable=False),
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("order_id", sa.Text),
        sa.Column("ordered_at", sa.DateTime(timezone=True), nullable=False),
        sa.Column("outcome", sa.Text, nullable=False),
        sa.PrimaryKeyConstraint("planner_id", "key", name="pk_past_orders"),
        sa.ForeignKeyConstraint(["planner_id"], ["planners.id"], name="fk_past_orders_planner_id"),
    )
