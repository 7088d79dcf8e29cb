"""The cost of a shared scene that is moved from its carrier to its riders, and when it moved."""

import sqlalchemy as sa
from alembic import op

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    for table in ("assignments", "requests"):
        moved = sa.Column("cost_moved", sa.BigInteger, nullable=False, server_default="0")
        op.add_column(table, moved)
    op.create_table(
        "cost_moves",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), nullable=False),
        sa.Column("request_id", sa.Text, nullable=False),
        sa.Column("planner_id", sa.Text, nullable=False),
        sa.Column("spent", sa.BigInteger, nullable=False),
        sa.Column("paid", sa.BigInteger, nullable=False),
        sa.Column("timestamp", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("seq", name="pk_cost_moves"),
        sa.ForeignKeyConstraint(["request_id"], ["requests.id"], name="fk_cost_moves_request_id"),
    )
    for column in ("timestamp", "request_id"):
        op.create_index(f"ix_cost_moves_{column}", "cost_moves", [column])
