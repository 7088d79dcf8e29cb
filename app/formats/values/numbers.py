"""The reader of numbers as people write them: with decimal commas, grouped digits and units."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import cached_property

from ..text import quoted

_PLAIN = re.compile(r"-?\d{1,20}(\.\d+)?")
_WRITTEN = re.compile(
    r"(?P<sign>[+-]?) ?(?P<digits>[.,]?\d(?:[\d.,' ]*\d)?[.,]?)(?P<power>e[+-]?\d{1,3})?"
    r" ?(?P<unit>[a-z%°]*)"
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")
_FRACTION = re.compile(r"\s*[+−-]?(\d*([.,])\d+)\s*")
_CLOCK = re.compile(r"(\d{1,4}):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_CURRENCY = re.compile(r"[$€£¥%°A-Za-z]")
_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑", "-")
    | dict.fromkeys("’‘′´`", "'")
    | dict.fromkeys("”“″", '"')
    | dict.fromkeys("º˚", "°")
)


def in_ascii(text: str) -> str:
    """Make typographic signs, wide digits and odd spaces plain. Only 200 characters are kept."""
    return " ".join(unicodedata.normalize("NFKC", text[:200].translate(_SIGNS)).split())


class Numbers:
    """A reader of the numbers in one file. The file's other numbers settle what 1,500 means."""

    def __init__(
        self, decimal: str | None, small: Iterable[list[object]], large: Iterable[list[object]]
    ) -> None:
        """Take the `decimal` option, and the columns that may show the file's decimal mark.

        `small` are the columns whose values stay under a thousand, and `large` the others.
        """
        self._stated = {"point": ".", "comma": ",", None: ""}[decimal]
        self._columns = [(cells, False) for cells in small] + [(cells, True) for cells in large]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        if self._stated:
            return {self._stated}
        return {
            match[2]
            for cells, large in self._columns
            for cell in cells
            if isinstance(cell, str)
            and (match := _FRACTION.fullmatch(cell[:50]))
            and not (large and _EITHER.fullmatch(match[1]))
        }

    def read(
        self, cell: object, units: Mapping[str, float], unit: str = "", thousands: bool = False
    ) -> float:
        """Return a cell's value in the field's unit. Raises `ValueError` with the cause.

        `units` gives the size of each unit that the field allows. The cell's own unit wins over the
        column's `unit`. With `thousands`, digits may be grouped.
        """
        if isinstance(cell, str):
            if not thousands and _PLAIN.fullmatch(cell):
                number = float(cell)
            elif "hours" in units and (clock := _CLOCK.fullmatch(cell)):
                number, unit = int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3]), "s"
            else:
                digits, own_unit = self._written(cell, thousands)
                number = float(digits)
                if own_unit and own_unit not in units:
                    raise ValueError(f"{quoted(cell)} is not a number in a unit that fits")
                unit = own_unit or unit
        elif isinstance(cell, int | float) and not isinstance(cell, bool) and abs(cell) < 1e300:
            number = float(cell)
        else:
            raise ValueError(f"{quoted(cell)} is not a number")
        if not math.isfinite(number):
            raise ValueError(f"{quoted(cell)} is not a number")
        size = units.get(unit, 1)
        return number if size == 1 else round(number * size, 10)

    def read_count(self, cell: object) -> int:
        if not (number := self.read(cell, {})).is_integer():
            raise ValueError(f"{quoted(cell)} is not a whole number")
        return int(number)

    def read_amount(self, cell: object) -> str | float:
        """Read an amount of money. What is written as text stays text, so that no digit is lost."""
        if not isinstance(cell, str):
            return self.read(cell, {})
        if _CURRENCY.search(cell):
            raise ValueError(f"{quoted(cell)} must be a bare amount, in the budget's currency")
        return self._written(cell, thousands=True)[0]

    def _written(self, cell: str, thousands: bool) -> tuple[str, str]:
        """Return the number as Python writes it, and its unit."""
        text = in_ascii(cell).lower()
        # Accountants write a negative number in brackets, or with the sign after it.
        text = re.sub(r"^\(([\d.,' ]+)\)$|^([\d.,' ]+)-$", r"-\1\2", text)
        match = _WRITTEN.fullmatch(text)
        digits = match and self._ungrouped(match["digits"], thousands, cell)
        if not match or not digits:
            raise ValueError(f"{quoted(cell)} is not a number")
        return match["sign"] + digits + (match["power"] or ""), match["unit"]

    def _ungrouped(self, digits: str, thousands: bool, cell: str) -> str | None:
        """Return digits with a decimal point and no grouping, or None if they are no number."""
        if thousands and _EITHER.fullmatch(digits):
            mark, marks = digits[-4], self._decimal_marks or {"."} & {digits[-4]}
            if len(marks) != 1:
                raise ValueError(
                    f"in {quoted(cell)} the mark may group thousands or begin the decimals; "
                    "set decimal=point or decimal=comma"
                )
            return digits.replace(mark, "." if mark in marks else "")
        whole, fraction = digits, ""
        last = max(digits.rfind("."), digits.rfind(","))
        if last >= 0 and digits.count(digits[last]) == 1:
            whole, fraction = digits[:last], digits[last + 1 :]
        if thousands and _GROUPED.fullmatch(whole):
            whole = re.sub(r"\D", "", whole)
        return f"{whole}.{fraction}" if (whole + fraction).isdecimal() else None
