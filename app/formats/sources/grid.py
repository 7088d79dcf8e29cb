"""The search for the table inside a sheet of cells, among titles, units, blank rows and totals."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import Any

from ...domain.errors import TooLarge
from ..values.cells import is_blank
from ..values.headers import is_unit
from ..values.options import ImportOptions
from .subjects import PLACES, Subject
from .table import MAX_COLUMNS, Table, check_rows

HEADER_WITHIN_ROWS = 100
MAX_CELLS = 20_000_000
MAX_SHEET_ROWS = 2**20
"""The most rows in a sheet. Blank ones count, as in Excel."""
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt):?", re.IGNORECASE)


def best_header(
    head: Sequence[Sequence[object]], options: ImportOptions, subject: Subject = PLACES
) -> tuple[int, int]:
    """Return the score and index of the row most like the headers. The score is 0 if none is."""
    scores = [subject.score(cells, options) for cells in head]
    return (max(scores), scores.index(max(scores))) if scores else (0, 0)


def grid_table(
    grid: Iterable[list[Any]], header_index: int, delimited: bool, warnings: list[str]
) -> Table:
    """Return the rows under the headers as a table.

    `delimited` means that the cells were split from text, perhaps in the wrong places. A row with
    more cells than there are headers is then marked as broken.
    """
    rows: list[list[Any]] = []
    table = Table([], rows=rows)
    header_cells: list[Any] = []
    cell_count = 0
    for number, cells in enumerate(grid, 1):
        cell_count += len(cells)
        _check_size(number, len(cells), cell_count)
        if number <= header_index + 1:
            header_cells = cells
            table.headers = ["" if cell is None else str(cell).strip() for cell in cells]
        elif all(map(is_blank, cells)) or cells == header_cells or _is_remark(cells):
            continue
        elif number == header_index + 2 and _are_units(cells):
            for index, unit in enumerate(cells[: len(table.headers)]):
                table.headers[index] += "" if is_blank(unit) else f" ({unit.strip(' ()[]')})"
        else:
            rows.append(cells)
            table.numbers.append(number)
            check_rows(len(rows))
    if rows and _ends_in_totals(rows):
        rows.pop()
        warnings.append(f"Row {table.numbers.pop()} was left out as a row of totals.")
    _check_unheaded(table, rows, delimited, warnings)
    return table


def _check_size(rows: int, columns: int, cells: int) -> None:
    if rows > MAX_SHEET_ROWS:
        raise TooLarge(
            f"the file is over the limit of {MAX_SHEET_ROWS:,} rows, blank ones included"
        )
    if columns > MAX_COLUMNS:
        raise TooLarge(f"row {rows} is over the limit of {MAX_COLUMNS:,} columns")
    if cells > MAX_CELLS:
        raise TooLarge(f"the file is over the limit of {MAX_CELLS:,} cells")


def _is_remark(cells: list[Any]) -> bool:
    first = cells[0]
    return isinstance(first, str) and first.startswith("#") and all(map(is_blank, cells[1:]))


def _are_units(cells: list[Any]) -> bool:
    return all(cell is None or (isinstance(cell, str) and is_unit(cell)) for cell in cells)


def _ends_in_totals(rows: list[list[Any]]) -> bool:
    """Tell whether the last row holds totals.

    A place may be called Total, so the row must also add up, or be too bare for a position.
    """
    label, *others = (cell for cell in rows[-1] if not is_blank(cell))
    if not isinstance(label, str) or not _TOTAL.fullmatch(label.strip()):
        return False
    totals = {i: number for i, cell in enumerate(rows[-1][:100]) if (number := _number(cell))}
    if len(others) < 2 and all(map(_number, others)):
        return True
    return any(
        math.isclose(total, sum(_number(row[i]) for row in rows[:-1] if i < len(row)), rel_tol=1e-4)
        for i, total in totals.items()
    )


def _number(cell: object) -> float:
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return 0


def _check_unheaded(
    table: Table, rows: list[list[Any]], delimited: bool, warnings: list[str]
) -> None:
    """Mark or warn of the rows that have cells to the right of the last header."""
    width = max((i + 1 for i, header in enumerate(table.headers) if header), default=0)
    spilled = [
        (number, len(cells))
        for number, cells in zip(table.numbers, rows, strict=True)
        if len(cells) > width and not all(map(is_blank, cells[width:]))
    ]
    for number, count in spilled:
        if delimited and count > len(table.headers):
            table.broken[number] = (
                f"has {count} cells under {len(table.headers)} headers; "
                "put quotes around a value that holds the separator"
            )
    if len(spilled) > len(table.broken):
        warnings.append("Cells to the right of the last header were ignored.")
