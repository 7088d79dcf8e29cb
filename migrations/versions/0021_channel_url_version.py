"""A count of each channel's URLs, so that its `ETag` changes with the URL and does not hold it."""

import sqlalchemy as sa
from alembic import op

revision = "0021"
down_revision = "0020"


def upgrade() -> None:
    version = sa.Column("url_version", sa.Integer, nullable=False, server_default="1")
    op.add_column("channels", version)
