"""Long outlines, which are stored once, and what the quota of open requests goes by."""

import sqlalchemy as sa
from alembic import op

revision = "0015"
down_revision = "0014"


def upgrade() -> None:
    op.add_column("accounts", sa.Column("open_at_most", sa.BigInteger))
    op.add_column("requests", sa.Column("most_open", sa.Integer))
    op.create_table(
        "outlines",
        sa.Column("seq", sa.BigInteger().with_variant(sa.Integer, "sqlite"), nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("geometry", sa.JSON, nullable=False),
        sa.PrimaryKeyConstraint("seq", name="pk_outlines"),
    )
    op.create_index("ix_outlines_digest", "outlines", ["digest"])
