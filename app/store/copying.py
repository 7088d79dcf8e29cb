"""A consistent copy of a live database, to the same kind of database or the other."""

from sqlalchemy import Connection, Table, func, insert, inspect, select, tuple_, update

from ..domain.errors import Conflict, Invalid
from ..domain.values import EARLIEST
from . import schema
from .database import Database
from .tables import lease, messages, metadata, tallies

_ROWS_AT_ONCE = 2_000


def copy_database(source: Database, target: Database) -> dict[str, int]:
    """Copy every row as of one moment, in one transaction. Return the count for each table."""
    with schema.explained(source), source.read() as reading:
        snapshot = (
            "BEGIN" if source.is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
        )
        reading.exec_driver_sql(snapshot)
        revision = schema.revision_of(reading)
        if revision is None:
            raise Invalid(f"{source} is not a Skymuster database")
        schema.refuse_if_later(source, revision)
        if revision != schema.revisions()[-1]:
            raise Conflict(f"{source} is of an earlier release; run this one's `serve` on it first")
        with schema.explained(target), target.read() as looking:
            present = inspect(looking).get_table_names()
            used = any(
                looking.scalar(select(1).select_from(table).limit(1))
                for table in metadata.sorted_tables
                if table.name in present
            )
        if used:
            raise Conflict(f"{target} already holds data; name an empty database")
        schema.migrate(target)
        with schema.explained(target), target.write() as writing:
            # The target's triggers make its tallies anew.
            copied = (table for table in metadata.sorted_tables if table is not tallies)
            counts = {table.name: _copy(reading, writing, table) for table in copied}
            # Whoever held the lease or a message works on the source, so the copy frees them.
            writing.execute(update(lease).values(held_until=EARLIEST))
            writing.execute(update(messages).values(claimed_until=None))
    return counts


def _copy(reading: Connection, writing: Connection, table: Table) -> int:
    """Copy one table in batches, and return its number of rows."""
    key = tuple_(*table.primary_key)
    query = select(table).order_by(*table.primary_key).limit(_ROWS_AT_ONCE)
    count, batch = 0, reading.execute(query).mappings().all()
    while batch:
        writing.execute(insert(table), [{c.key: row[c] for c in table.c} for row in batch])
        count += len(batch)
        last = tuple(batch[-1][column.name] for column in table.primary_key)
        batch = reading.execute(query.where(key > last)).mappings().all()
    if "seq" in table.c and count and writing.dialect.name == "postgresql":
        sequence = func.pg_get_serial_sequence(table.name, "seq")
        writing.execute(select(func.setval(sequence, func.max(table.c.seq))))
    return count
