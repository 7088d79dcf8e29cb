"""Readers and writers of the text, lists and flags in a cell."""

import json
import re

from ..text import quoted, tidy

_FORMULA_STARTS = tuple("=+-@＝＋－＠")
_LIST_SEPARATOR = re.compile(r"[,;|\n]")
_NO_VALUE = {"", "-", "--", "–", "—", "n/a", "#n/a", "na", "nan", "null", "none", "nil", "\\n"}
_YES = {"true", "t", "yes", "y", "1", "x", "on", "✓", "wahr", "ja", "vrai", "oui", "si", "sí"}
_NO = {"false", "f", "no", "n", "0", "off", "falsch", "nein", "faux", "non"}


def is_blank(cell: object) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_missing(cell: object) -> bool:
    """Tell whether a cell that should hold a number, a time or a flag says that there is none."""
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in _NO_VALUE)


def _needs_apostrophe(text: str) -> bool:
    """Tell whether a spreadsheet would run this text as a formula, or import would tidy it."""
    bare = text.lstrip("'")
    return not bare or bare.startswith(_FORMULA_STARTS) or bare != tidy(bare)


def shielded(text: str) -> str:
    """Escape text for a CSV, with a leading apostrophe if it would be run or tidied without.

    `unshielded` takes the apostrophe off.
    """
    return f"'{text}" if _needs_apostrophe(text) else text


def unshielded(cell: str) -> str | None:
    """Return a cell's text, or None if it is blank. It is tidied unless `shielded` escaped it."""
    if cell.startswith("'") and _needs_apostrophe(cell):
        return cell[1:]
    return tidy(cell) or None


def read_text(cell: object) -> str:
    """Return a cell as text. Spreadsheets and GIS tools hold a name such as 12 as a number."""
    if isinstance(cell, dict | list):
        raise ValueError("must be text")
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)


def joined(labels: list[str]) -> str:
    """Write labels in one cell: between semicolons, or as JSON where that would not do."""
    text = ";".join(labels)
    # Some spreadsheets split cells at semicolons, so no label after one may look like a formula.
    awkward = any(_LIST_SEPARATOR.search(label) or _needs_apostrophe(label) for label in labels)
    if awkward or text.startswith("[") or is_missing(text):
        return json.dumps(labels, ensure_ascii=False)
    return text


def read_list(cell: object) -> list[str]:
    """Return the items of a cell: a JSON array, or text split at `,`, `;`, `|` and line ends."""
    if isinstance(cell, str) and cell.startswith("[") and cell.endswith("]"):
        try:
            cell = json.loads(cell)
        except (ValueError, RecursionError):
            cell = ",".join(item.strip(" '\"") for item in str(cell)[1:-1].split(","))
    items = cell if isinstance(cell, list) else _LIST_SEPARATOR.split(read_text(cell))
    return [read_text(item) for item in items if not is_blank(item)]


def read_flag(cell: object) -> bool:
    """Read a cell as yes or no, in several languages. Raises `ValueError` for anything else."""
    word = read_text(cell).strip().lower()
    if word not in _YES | _NO:
        raise ValueError(f"{quoted(cell)} is neither yes nor no")
    return word in _YES
