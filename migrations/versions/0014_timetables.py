"""The time of each job in a timetable, and the forecast wind."""

import sqlalchemy as sa
from alembic import op

revision = "0014"
down_revision = "0013"


def upgrade() -> None:
    op.add_column("assignments", sa.Column("planned_at", sa.DateTime(timezone=True)))
    op.add_column("forecasts", sa.Column("wind_kmh", sa.JSON(none_as_null=True)))
