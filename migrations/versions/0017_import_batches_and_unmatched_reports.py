"""Imports that are stored in batches, and reports that match no assignment."""

import sqlalchemy as sa
from alembic import op

revision = "0017"
down_revision = "0016"

_SEQ = sa.BigInteger().with_variant(sa.Integer, "sqlite")


def upgrade() -> None:
    op.create_table(
        "import_batches",
        sa.Column("seq", _SEQ, nullable=False),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("id", "account")),
        sa.Column("room", sa.Integer, nullable=False),
        sa.Column("content", sa.LargeBinary, nullable=False),
        sa.PrimaryKeyConstraint("seq", name="pk_import_batches"),
        sa.UniqueConstraint("id", name="uq_import_batches_id"),
        sa.ForeignKeyConstraint(["account"], ["accounts.name"], name="fk_import_batches_account"),
    )
    op.create_table(
        "unmatched_reports",
        sa.Column("seq", _SEQ, nullable=False),
        *(sa.Column(n, sa.Text, nullable=False) for n in ("planner_id", "assignment_id", "digest")),
        sa.Column("report", sa.JSON, nullable=False),
        sa.Column("received_at", sa.DateTime(timezone=True), nullable=False),
        sa.PrimaryKeyConstraint("seq", name="pk_unmatched_reports"),
        sa.UniqueConstraint("digest", name="uq_unmatched_reports_digest"),
        sa.ForeignKeyConstraint(
            ["planner_id"], ["planners.id"], name="fk_unmatched_reports_planner_id"
        ),
    )
    op.create_index(
        "ix_unmatched_reports_planner_id_seq", "unmatched_reports", ["planner_id", "seq"]
    )
