"""The reader of angles in degrees, minutes and seconds, with signs or hemisphere letters."""

import re

from ..text import quoted
from .numbers import in_ascii

_PART = r"\d{1,7}(?:[.,]\d+)?"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW]?) ?(?P<sign>[+-]?) ?(?P<degrees>{_PART})"
    rf"(?:(?: ?(?:°|DEG|D|:|-) ?| )(?P<minutes>{_PART})"
    rf"(?:(?: ?(?:'|MIN|M|:|-) ?| )(?P<seconds>{_PART}) ?(?:\"|''|SEC)?| ?(?:'|MIN|M))?"
    r"| ?(?:°|DEG|D))? ?(?P<after>[NSEW]?)"
)
_HEMISPHERE = re.compile(r"\b(N)ORTH\b|\b(S)OUTH\b|\b(E)AST\b|\b(W)EST\b")
_LETTERS = {"latitude": ("N", "S"), "longitude": ("E", "W")}
_PAIRS = (
    re.compile(r"([NSEW].+?)[ ,;/]*([NSEW].+)"),
    re.compile(r"(.+?[NSEW])[ ,;/]*([^NSEW]+[NSEW])"),
    re.compile(r"([^;/|]+)[;/|]([^;/|]+)"),
    re.compile(r"([^,]+),([^,]+)"),
    re.compile(r"(\S+?),? (\S+)"),
)


def _plain(cell: str) -> str:
    # In 12d30m15s the small s stands for seconds, not south.
    text = re.sub(r"(m ?[\d.,]+ ?)s(?!outh|ec)", r'\1"', in_ascii(cell)).upper()
    return _HEMISPHERE.sub(lambda match: match[0][0], text)


def axis_of(cell: str) -> str | None:
    """Return "latitude" or "longitude" by an angle's hemisphere letter, or None if it has none."""
    match = _ANGLE.fullmatch(_plain(cell))
    letter = match and (match["before"] or match["after"])
    return next((axis for axis, letters in _LETTERS.items() if letter in letters), None)


def split_pair(cell: str) -> tuple[str, str]:
    """Return the two coordinates of a cell that holds both, in the order written."""
    text = _plain(cell).strip("()[] ")
    for pattern in _PAIRS:
        # With no other mark, 52,5 is more likely one number than a pair.
        if (match := pattern.fullmatch(text)) and not re.fullmatch(r"-?\d+,\d+", text):
            return match[1].strip(), match[2].strip()
    raise ValueError(f"{quoted(cell)} is neither a pair of coordinates nor WKT")


def read_angle(cell: str, axis: str, unmarked_sign: float = 1) -> float | None:
    """Return signed degrees, or None if the cell is no angle. Raises `ValueError` for a wrong one.

    `unmarked_sign` multiplies an angle with no hemisphere letter. It is -1 under a header that says
    south or west.
    """
    match = _ANGLE.fullmatch(_plain(cell))
    if not match or (match["before"] and match["after"]):
        return None
    letter = match["before"] or match["after"]
    if letter and letter not in _LETTERS[axis]:
        raise ValueError(f"{quoted(cell)} is not a {axis}; are the columns swapped?")
    if letter and match["sign"] == ("+" if letter in "SW" else "-"):
        raise ValueError(f"the sign of {quoted(cell)} contradicts its hemisphere")
    parts = [part for part in match.group("degrees", "minutes", "seconds") if part]
    if letter and len(parts) == 1:
        parts = _unpacked(parts[0], 2 if axis == "latitude" else 3)
    values = [float(part.replace(",", ".")) for part in parts]
    if any(value >= 60 for value in values[1:]):
        raise ValueError(f"{quoted(cell)} has minutes or seconds of 60 or more")
    if not all(part.isdecimal() for part in parts[:-1]):
        return None
    degrees = sum(value / 60**place for place, value in enumerate(values))
    if len(values) > 1:
        degrees = round(degrees, 10)
    if letter:
        return -degrees if letter in "SW" else degrees
    return unmarked_sign * (-degrees if match["sign"] == "-" else degrees)


def _unpacked(digits: str, width: int) -> list[str]:
    """Split the parts that gazetteers and pilots run together, as in 391837N or 12350.7W."""
    match = re.fullmatch(rf"(\d{{{width}}})(\d\d)??(\d\d(?:[.,]\d+)?)", digits)
    return [part for part in match.groups() if part] if match else [digits]
