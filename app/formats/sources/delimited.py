"""The reader of CSV, TSV and other text with a separator between cells."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

from ...domain.errors import Invalid, TooLarge
from ..values.headers import Fit
from ..values.options import ImportOptions
from .grid import HEADER_WITHIN_ROWS, best_header, grid_table
from .subjects import PLACES, Subject
from .table import MAX_COLUMNS, Table

MAX_LINE_CHARACTERS = 2**22  # The largest area fits, as WKT with every digit.
csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
_SEPARATORS = ",;\t|~^\x1f"
# These occur inside headers and titles too, so they are tried only when no other fits.
_LAST_RESORTS = ": "
_STATED = re.compile(r'"?sep=([^\r\n"])"?[,;]*(?:\r\n|\r|\n)', re.IGNORECASE)
_LINE = re.compile(r"[^\r\n]*(?:\r\r\n|\r\n|\r|\n)|[^\r\n]+")


def read_delimited(
    text: str, options: ImportOptions, warnings: list[str], subject: Subject = PLACES
) -> Table:
    """Read text as a table, with the separator that gives the best row of headers."""
    groups = [_SEPARATORS, _LAST_RESORTS]
    if stated := _STATED.match(text):
        # Excel does not show this line, so it is no row.
        groups, text = [stated[1], *groups], text[stated.end() :]
    first_rows = []
    best_score, header_index, best_separator = 0, 0, ""
    for group in groups:
        for separator in (mark for mark in group if mark == group[0] or mark in text):
            head = _head(text, separator)
            score, index = best_header(head, options, subject)
            if score > best_score:
                best_score, header_index, best_separator = score, index, separator
            if group != _LAST_RESORTS:
                first_rows.append(max(head[:10], key=len, default=[]))
        # A header line that was not split at all still fits loosely, as one column.
        if best_score > Fit.LOOSE:
            break
    if not best_score:
        raise subject.not_found(max(first_rows, key=len))
    return grid_table(_records(text, best_separator), header_index, True, warnings)


def _head(text: str, separator: str) -> list[list[str]]:
    """Return the first rows, among which the headers must be, as split by one separator."""
    head = []
    # Under the wrong separator, quotes may well seem broken.
    with suppress(Invalid):
        for cells in islice(_records(text, separator), HEADER_WITHIN_ROWS):
            head.append(cells[:MAX_COLUMNS])
    return head


def _records(text: str, separator: str) -> Iterator[list[str]]:
    pending: list[str] = []

    def lines() -> Iterator[str]:
        for match in _LINE.finditer(text):
            if match.end() - match.start() > MAX_LINE_CHARACTERS:
                raise TooLarge(f"a line is over the limit of {MAX_LINE_CHARACTERS:,} characters")
            pending.append(match[0])
            yield match[0]

    row = 1
    try:
        for cells in csv.reader(lines(), delimiter=separator, skipinitialspace=True):
            # A stray quote swallows the rows after it, which only a strict reading notices.
            if len(pending) > 1:
                list(csv.reader(pending, delimiter=separator, skipinitialspace=True, strict=True))
            pending.clear()
            yield cells
            row += 1
    except csv.Error:
        raise Invalid(
            f"row {row}: a quote is not closed, or a cell is over the limit of "
            f"{csv.field_size_limit():,} characters"
        ) from None
