"""SQL that groups rows into equal bins of space or time, and that both databases run fast."""

from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import ColumnElement, Connection, Integer, Label, cast, extract, func


def number(db: Connection, steps: ColumnElement[Any], name: str) -> Label[int]:
    """Return SQL for the whole part of a number that is not negative."""
    # SQLite's floor is a call into Python, and its cast truncates; Postgres's cast rounds.
    return cast(steps if db.dialect.name == "sqlite" else func.floor(steps), Integer).label(name)


def period(db: Connection, at: ColumnElement[Any], start: datetime, step: timedelta) -> Label[int]:
    """Return SQL for the step from `start` in which a time falls, counted from 0."""
    return number(db, (extract("epoch", at) - start.timestamp()) / step.total_seconds(), "period")
