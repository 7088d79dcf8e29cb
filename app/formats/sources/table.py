"""What every kind of file is turned into before its values are read."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ...domain import limits
from ...domain.errors import TooLarge

MAX_COLUMNS = 16_384


@dataclass
class Table:
    """Rows of cells under headers. A row maps a column's index to its cell, or lists them all."""

    headers: list[str]
    numbers: list[int] = field(default_factory=list)
    rows: list[list[Any]] | list[dict[int, Any]] = field(default_factory=list)
    geometries: list[Any] | None = None  # GeoJSON for each row, where the format has its own.
    crs: str | None = None
    broken: dict[int, str] = field(default_factory=dict)  # Why, by the number of the row.
    exact_text: bool = False  # Text is a program's, so it is neither trimmed nor tidied.

    def column(self, index: int) -> list[Any]:
        return [
            row.get(index) if isinstance(row, dict) else row[index] if index < len(row) else None
            for row in self.rows
        ]


@dataclass
class Bodies:
    """A JSON array of request bodies, which need no headers read."""

    items: list[Any]


def check_rows(count: int) -> None:
    if count > limits.IMPORT_ROWS:
        raise TooLarge(f"the file is over the limit of {limits.IMPORT_ROWS:,} rows; split it")


def feature_table(features: Iterable[tuple[Any, dict[str, Any]]]) -> Table:
    """A table from each feature's geometry and properties. Features are numbered from 1."""
    columns: dict[str, int] = {}
    rows: list[dict[int, Any]] = []
    geometries = []
    for geometry, properties in features:
        rows.append({columns.setdefault(key, len(columns)): v for key, v in properties.items()})
        geometries.append(geometry)
        check_rows(len(rows))
        if len(columns) > MAX_COLUMNS:
            raise TooLarge(f"the file is over the limit of {MAX_COLUMNS:,} columns")
    located = any(geometry is not None for geometry in geometries)
    return Table(
        list(columns), list(range(1, len(rows) + 1)), rows, geometries if located else None
    )
