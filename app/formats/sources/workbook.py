"""The reader of Excel workbooks (xlsx)."""

import io
import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from ...domain.errors import Invalid, Refusal, TooLarge
from ..text import listed, quoted
from ..values.options import ImportOptions
from .archive import Archive
from .grid import HEADER_WITHIN_ROWS, MAX_CELLS, best_header, grid_table
from .subjects import PLACES, Subject
from .table import Table, check_rows

MAX_TAGS = 12_000_000
MAX_SHEETS = 200
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell ref="([A-Z]{1,3})(\d{1,7}):[A-Z]{1,3}(\d{1,7})"')
_UNCALCULATED = re.compile(rb"</f>(<v ?/>|<v></v>)?</c>")
_LITERALS = re.compile(r'"[^"]*"|\\.|\[[^\]]*\]')


def read_workbook(
    archive: Archive, options: ImportOptions, warnings: list[str], subject: Subject = PLACES
) -> Table:
    """Read the sheet that the options name, or else the one visible sheet about the subject."""
    import openpyxl

    checked = _checked(archive)
    try:
        book = openpyxl.load_workbook(checked, read_only=True, data_only=True, keep_links=False)
        sheet, header_index = _sheet(book.worksheets, options, warnings, subject)
        table = grid_table(_rows(sheet), header_index, False, warnings)
        # In its streaming mode, openpyxl tells neither of merged cells nor of formulas.
        xml = archive.read(sheet._worksheet_path)
        _fill_merged(table, xml)
    except Refusal:
        raise
    except Exception:  # openpyxl raises whatever the XML leads it to.
        raise Invalid("the file is a damaged workbook, or an Office file other than xlsx") from None
    if _UNCALCULATED.search(xml):
        warnings.append("Formulas with no saved result were read as empty cells.")
    return table


def _checked(archive: Archive) -> io.BytesIO:
    """Pack the workbook again, from XML parts that are known to be within the limits."""
    buffer, tags = io.BytesIO(), 0
    with zipfile.ZipFile(buffer, "w") as packed:
        for name in archive.names:
            if not name.lower().endswith((".xml", ".rels")):
                continue
            part = archive.read(name)
            tags += part.count(b"<")
            if tags > MAX_TAGS:
                raise TooLarge(f"the workbook is over the limit of {MAX_TAGS:,} XML tags")
            if b"<!DOCTYPE" in part.replace(b"\0", b""):
                raise TooLarge("the workbook declares XML entities; the limit is none")
            check_rows(part.count(b"</c></row>") - HEADER_WITHIN_ROWS)
            packed.writestr(name, part)
    return buffer


def _sheet(
    sheets: list[Any], options: ImportOptions, warnings: list[str], subject: Subject
) -> tuple[Any, int]:
    """Return the sheet to read, and the index of its header row."""
    if len(sheets) > MAX_SHEETS:
        raise TooLarge(f"the workbook is over the limit of {MAX_SHEETS} sheets")
    titles = [sheet.title for sheet in sheets]
    if options.sheet:
        sheets = [s for s in sheets if s.title.strip().lower() == options.sheet.lower()]
        if not sheets:
            detail = f"there is no sheet {quoted(options.sheet)}; the sheets are {listed(titles)}"
            raise Invalid(detail, "#/sheet")
    else:
        sheets = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    found, first_rows = [], []
    for sheet in sheets:
        head = list(islice(_rows(sheet), HEADER_WITHIN_ROWS))
        score, index = best_header(head, options, subject)
        first_rows += head[:10]
        if score:
            found.append((sheet, index, any(any(cells) for cells in head[index + 1 :])))
    found = [entry for entry in found if entry[2]] or found[:1]
    if not found:
        raise subject.not_found(max(first_rows, key=len, default=[]))
    if len(found) > 1:
        names = listed([entry[0].title for entry in found])
        raise Invalid(f"the sheets {names} each hold {subject.name}; set sheet to the one to read")
    if len(titles) > 1 and not options.sheet:
        warnings.append(f"Only the sheet {quoted(found[0][0].title)} was read.")
    return found[0][:2]


def _rows(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # Some writers state a size that is wrong.
    for cells in sheet.iter_rows():
        yield [_value(cell) for cell in cells]


def _value(cell: Any) -> object:
    """Return a cell's value, with what only its format tells: a percentage, a date with no time."""
    value = cell.value
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, timedelta):
        return f"{value.total_seconds()} s"
    if isinstance(value, time):
        return value.isoformat()
    shown = _LITERALS.sub("", cell.number_format[:255]).lower()
    if isinstance(value, datetime):
        return value.date() if "h" not in shown and value.time() == time() else value
    return f"{value * 100:.12g}%" if "%" in shown else value


def _fill_merged(table: Table, xml: bytes) -> None:
    """Copy the value of a cell that is merged down several rows into each of them."""
    from openpyxl.utils import column_index_from_string

    rows = {
        n: row for n, row in zip(table.numbers, table.rows, strict=True) if isinstance(row, list)
    }
    covered = 0
    for letters, first, last in _MERGED.findall(xml):
        column, top = column_index_from_string(letters.decode()) - 1, rows.get(int(first), [])
        if column >= len(top):
            continue
        below = range(int(first) + 1, int(last) + 1)
        covered += len(below) * (column + 1)
        if covered > MAX_CELLS:
            raise TooLarge(f"the merged cells are over the limit of {MAX_CELLS:,} cells")
        for row in filter(None, map(rows.get, below)):
            row += [None] * (column + 1 - len(row))
            row[column] = top[column]
