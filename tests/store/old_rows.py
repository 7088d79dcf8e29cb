"""Loading the rows that an earlier release wrote into a database of its revision."""

from datetime import datetime

from sqlalchemy import JSON, DateTime, LargeBinary, MetaData, func, null, select

from app.store import schema


def found_tables(db):
    """Return the tables as the database describes them, each after those that it refers to."""
    found = MetaData()
    found.reflect(db)
    return [table for table in found.sorted_tables if table.name != "alembic_version"]


def load(database, revision, rows, to_bytes=str.encode):
    """Migrate an empty database to the revision, and write the rows, which must fill each table."""

    def typed(kind, value):
        if value is None:
            return null() if isinstance(kind, JSON) else None
        if isinstance(kind, DateTime):
            return datetime.fromisoformat(value)
        return to_bytes(value) if isinstance(kind, LargeBinary) else value

    schema.migrate(database, revision)
    with database.write() as db:
        for table in found_tables(db):
            assert rows[table.name]
            for row in rows[table.name]:
                db.execute(table.insert().values({c: typed(c.type, row[c.name]) for c in table.c}))
            if "seq" in table.c and not database.is_sqlite:
                sequence = func.pg_get_serial_sequence(table.name, "seq")
                db.execute(select(func.setval(sequence, func.max(table.c.seq))))
