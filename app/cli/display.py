"""Tables and lines for the terminal.

Control codes in what the service sends are escaped, so that a name cannot drive the terminal.
"""

import json
import re
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import Any

import click
from rich.cells import cell_len

# Control codes, which a terminal would act on; marks that reorder text; and lone surrogates.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_WIDEST_CELL = 48


def plain(value: object) -> str:
    """Return a value as text that is safe to print, with its control codes escaped."""
    text = "" if value is None else str(value)
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def say(text: str = "") -> None:
    """Print one escaped line on standard output."""
    click.echo(plain(text))


def warn(text: str) -> None:
    """Print one escaped warning on standard error."""
    click.echo(f"Warning: {plain(text)}", err=True)


def show_json(document: Any) -> None:
    click.echo(json.dumps(document, indent=2))


def table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, leaving out any column that has nothing in it.

    Each row takes one line, whatever the terminal's width, so that ids can be copied whole.
    """
    lines = [[each.upper() for each in headers], *([plain(cell) for cell in row] for row in rows)]
    filled = [any(column[1:]) for column in zip(*lines, strict=True)]
    lines = [list(compress(line, filled)) for line in lines]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (c + " " * (width - cell_len(c)) for c, width in zip(line, widths, strict=True))
        click.echo("  ".join(cells).rstrip())


def details(pairs: Iterable[tuple[str, object]]) -> None:
    """Print names and values in two columns, leaving out the empty values."""
    shown = [(name, text) for name, value in pairs if (text := plain(value))]
    width = max(len(name) for name, _ in shown)
    for name, text in shown:
        click.echo(f"{name:<{width}}  {text}")


def short(text: str | None) -> str | None:
    """Cut a text to the width of a table's cell."""
    return f"{text[: _WIDEST_CELL - 3]}..." if text and len(text) > _WIDEST_CELL else text


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def percent(share: float | None) -> str:
    """Return a share as a percentage. Only what is certain shows as 0% or 100%."""
    if share is None:
        return ""
    if 0 < share < 0.01:
        return "<1%"
    return ">99%" if 0.99 < share < 1 else f"{share:.0%}"


def moment(time: str | None) -> str:
    """Cut a UTC time from the API to whole seconds."""
    return f"{time[:19]}Z" if time else ""


def place(geometry: dict[str, Any]) -> str:
    """Describe a GeoJSON geometry by its position, or an area by its first corner."""
    position = geometry["coordinates"]
    while isinstance(position[0], list):
        position = position[0]
    lon, lat = position[0] - 360 * round(position[0] / 360), position[1]
    text = f"{abs(lat):.4f}{'S' if lat < 0 else 'N'} {abs(lon):.4f}{'W' if lon < 0 else 'E'}"
    return text if geometry["type"] == "Point" else f"area from {text}"


def repetition(repeat: dict[str, Any] | None) -> str:
    """Describe how a series repeats, as in "P1D until 2027-01-31T00:00:00Z, paused"."""
    if repeat is None:
        return ""
    until = f" until {moment(repeat['until'])}" if repeat.get("until") else ""
    gap = f", {repeat['min_gap_h']:g} h apart" if repeat.get("min_gap_h") else ""
    same = ", same geometry" if repeat.get("same_geometry") else ""
    return f"{repeat['every']}{until}{gap}{same}{', paused' if repeat['paused'] else ''}"
