"""Helpers that all the queries share: records to and from rows, long lists of ids, and pages."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, TypeVar, cast

from pydantic_core import to_json
from sqlalchemy import (
    JSON,
    Column,
    Connection,
    Executable,
    Insert,
    Row,
    Select,
    Table,
    Text,
    TypeDecorator,
    bindparam,
    column,
    func,
    insert,
    literal,
    select,
    update,
)
from sqlalchemy.dialects import postgresql, sqlite

Item = TypeVar("Item")

_COPY_FROM_ROWS = 50


@dataclass(frozen=True)
class Span:
    """A page to read: up to `limit` rows, after the position that the previous page named."""

    limit: int
    after: int | None = None


def names(record: Any) -> Iterable[str]:
    """Return the field names of a dataclass, or of an instance of one."""
    fields: dict[str, Any] = record.__dataclass_fields__
    return fields.keys()


def scalar(db: Connection, query: Executable, kind: type[Item]) -> Item | None:
    """Return the one value that a query gives, if any. `kind` only tells mypy its type."""
    return cast(Item | None, db.scalar(query))


def select_as(record: type, table: Table) -> Select[*tuple[Any, ...]]:
    """Select the columns of a dataclass, in the order of its fields."""
    return select(*(table.c[name] for name in names(record)))


def select_fields(row: type[NamedTuple], table: Table) -> Select[*tuple[Any, ...]]:
    """Select the columns of a typed row, in its order, but for the `position` that `page` adds."""
    return select(*(table.c[name] for name in row._fields if name != "position"))


def values(record: Any) -> dict[str, Any]:
    """Return a dataclass's fields as a row to store."""
    return {name: getattr(record, name) for name in names(record)}


def add(db: Connection, table: Table, rows: Sequence[dict[str, Any]]) -> None:
    """Insert rows, which must all name the same columns."""
    if len(rows) >= _COPY_FROM_ROWS and db.dialect.name == "postgresql":
        for chunk in chunks(rows):
            _copy(db, table, chunk)
    elif rows:
        db.execute(_insert(table), rows)


@cache
def _insert(table: Table) -> Insert:
    return insert(table).inline()


def _copy(db: Connection, table: Table, rows: Sequence[dict[str, Any]]) -> None:
    """Insert rows by Postgres's COPY, which takes a third of the time that INSERT does."""
    columns = []
    for name in rows[0]:
        convert = table.c[name].type.dialect_impl(db.dialect).bind_processor(db.dialect)
        listed = [row[name] for row in rows]
        columns.append(listed if convert is None else map(convert, listed))
    quote = db.dialect.identifier_preparer.quote
    named = ", ".join(quote(table.c[name].name) for name in rows[0])
    statement = f"COPY {quote(table.name)} ({named}) FROM STDIN"
    driver: Any = db.connection.driver_connection
    with driver.cursor() as cursor, cursor.copy(statement) as copy:
        for row in zip(*columns, strict=True):
            copy.write_row(row)


def change(db: Connection, table: Table, rows: Sequence[dict[str, Any]]) -> None:
    """Update rows by their id. They must all name the same columns."""
    if len(rows) >= _COPY_FROM_ROWS and db.dialect.name == "postgresql":
        for chunk in chunks(rows):
            _change_together(db, table, chunk)
    elif rows:
        changes = [
            {"key": row["id"], **{k: v for k, v in row.items() if k != "id"}} for row in rows
        ]
        db.execute(update(table).where(table.c.id == bindparam("key")), changes)


def _change_together(db: Connection, table: Table, rows: Sequence[dict[str, Any]]) -> None:
    """Update rows in one statement of Postgres, from a JSON array with a line for each."""
    columns, kinds = {}, {}
    for name in rows[0]:
        kind, listed = table.c[name].type, [row[name] for row in rows]
        if isinstance(kind, TypeDecorator):
            listed = [kind.process_bind_param(each, db.dialect) for each in listed]
            kind = kind.impl_instance
        if isinstance(kind, JSON):
            listed = [None if each is None else to_json(each).decode() for each in listed]
        columns[name], kinds[name] = listed, kind
    lines = [dict(zip(columns, line, strict=True)) for line in zip(*columns.values(), strict=True)]
    text = to_json(lines, inf_nan_mode="strings", fallback=lambda number: number.item()).decode()
    given = func.json_to_recordset(literal(text).cast(JSON))
    new = given.table_valued(*(column(name, Text) for name in kinds)).render_derived(
        with_types=True
    )
    changes = {name: new.c[name].cast(kind) for name, kind in kinds.items() if name != "id"}
    db.execute(update(table).where(table.c.id == new.c.id).values(changes))


def upsert(db: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """Return an insert that can be told what to do on a conflict."""
    return sqlite.insert(table) if db.dialect.name == "sqlite" else postgresql.insert(table)


def chunks(items: Iterable[Item], size: int = 5_000) -> Iterator[list[Item]]:
    """Split items into lists that are short enough to be bound as parameters."""
    listed = list(items)
    return (listed[start : start + size] for start in range(0, len(listed), size))


def page(
    db: Connection,
    query: Select[*tuple[Any, ...]],
    seq: Column[int],
    span: Span,
    newest_first: bool = False,
) -> tuple[Sequence[Row[*tuple[Any, ...]]], int | None]:
    """Return rows, each with its `position` added at the end, and where the next page starts."""
    if span.after is not None:
        query = query.where(seq < span.after if newest_first else seq > span.after)
    query = query.add_columns(seq.label("position")).order_by(seq.desc() if newest_first else seq)
    found = db.execute(query.limit(span.limit + 1)).all()
    return found[: span.limit], found[span.limit - 1].position if len(found) > span.limit else None
