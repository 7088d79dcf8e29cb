"""The reader of two-line element sets (TLE), with or without a name line."""

import calendar
import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from ...domain.elements import Elements
from ...domain.errors import Invalid
from ..text import numbered_lines, quoted

_WIDTH = 69
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # A stands for 10. I and O would look like digits.
_SPACES = re.compile(r"\s")
_ELEMENT_LINE = re.compile(r"[12]\s+[A-Z]?\d.*\d\.\d{4}")
_NUMBER = r" *\d+|[A-HJ-NP-Z]\d{4}"
_DECIMAL = r" *[+-]?\d*\.\d+ *"
_EXPONENTIAL = r"[ +-][ \d]{5}[ +-]\d|\d{5}-\d\d| {8}"

# Each field's name, first and last column (from 1), and form.
_FIELDS = {
    "1": (
        ("catalogue number", 3, 7, _NUMBER),
        ("epoch year", 19, 20, r"[ \d]\d"),
        ("epoch day", 21, 32, r" *\d+\.\d+ *"),
        ("drag term", 54, 61, _EXPONENTIAL),
        ("ephemeris type", 63, 63, r"[ \d]"),
    ),
    "2": (
        ("catalogue number", 3, 7, _NUMBER),
        ("inclination", 9, 16, _DECIMAL),
        ("ascending node", 18, 25, _DECIMAL),
        ("eccentricity", 27, 33, r" *\d+"),
        ("argument of perigee", 35, 42, _DECIMAL),
        ("mean anomaly", 44, 51, _DECIMAL),
        ("mean motion", 53, 63, _DECIMAL),
    ),
}
_GAPS = {"1": (2, 9, 18, 33, 44, 53, 62, 64), "2": (2, 8, 17, 26, 34, 43, 52)}

# A line whose runs of spaces were collapsed, and how its parts go back into columns.
_ANGLE = r"(\d{1,3}\.\d{4})"
_COLLAPSED = {
    "1": (
        r"1 ([A-Z]?\d{1,5})([A-Z]?) (?:(\w{1,8}) )?(\d\d) ?(\d{1,3}\.\d{8}) ([+0-]?\.\d{8}) "
        r"([+-]?\d{5}[+-]\d) ([+-]?\d{5}[+-]\d) (\d) (\d{1,5})",
        "1 {:>5}{:1} {:8} {}{:>12} {:>10} {:>8} {:>8} {} {:>5}",
    ),
    "2": (
        rf"2 ([A-Z]?\d{{1,5}}) {_ANGLE} {_ANGLE} (\d{{7}}) {_ANGLE} {_ANGLE} "
        r"(\d\d?\.\d{8}) ?(\d{1,6})",
        "2 {:>5} {:>8} {:>8} {} {:>8} {:>8} {:>11}{:>6}",
    ),
}


def is_element_line(line: str) -> bool:
    """Tell whether a line looks like a TLE's line 1 or 2, as opposed to a name."""
    return _ELEMENT_LINE.match(line[:200]) is not None


def read_tle(text: str) -> Iterator[tuple[str, Elements]]:
    """Yield each element set with where it stands in the text.

    Lines that begin with # are comments.
    """
    lines = iter([line for line in numbered_lines(text) if not line[1].startswith("#")])
    for number, line in lines:
        name = ""
        if not is_element_line(line):
            name, named_at = re.sub(r"^0\s+", "", line), number
            number, line = next(lines, (number, ""))
            if not is_element_line(line):
                raise Invalid(f"line {named_at}: {quoted(name)} is not followed by a TLE's line 1")
        if line[0] != "1":
            raise Invalid(f"line {number}: a TLE's line 2 has no line 1 before it")
        second_number, second = next(lines, (number, ""))
        if not re.match(r"2\s", second):
            raise Invalid(f"line {number}: a TLE's line 1 is not followed by its line 2")
        yield f"line {second_number}", from_lines(name, (number, line), (second_number, second))


def from_lines(name: str, first: tuple[int, str], second: tuple[int, str]) -> Elements:
    """Return the elements of a TLE's two lines, each given with its line number in the file."""
    number, year, day, drag, theory = _fields("1", *first)
    again, inclination, node, eccentricity, perigee, anomaly, motion = _fields("2", *second)
    if _catalogue_number(number) != _catalogue_number(again):
        raise Invalid(
            f"line {second[0]}: catalogue number {again.strip()} differs from "
            f"{number.strip()} on the line before"
        )
    if theory == "4":
        raise Invalid(f"line {first[0]}: ephemeris type 4 is SGP4-XP, which SGP4 cannot propagate")
    return Elements(
        name=name,
        catalogue_number=_catalogue_number(number),
        epoch=_epoch(int(year), float(day), first[0]),
        mean_motion_rev_day=float(motion),
        eccentricity=float("0." + eccentricity.replace(" ", "0")),
        inclination_deg=float(inclination),
        node_deg=float(node),
        perigee_deg=float(perigee),
        mean_anomaly_deg=float(anomaly),
        bstar=_exponential(drag),
    )


def _fields(kind: str, number: int, line: str) -> list[str]:
    try:
        line = _in_columns(kind, _SPACES.sub(" ", line))
        values = []
        for name, first, last, form in _FIELDS[kind]:
            values.append(line[first - 1 : last])
            if not re.fullmatch(form, values[-1]):
                raise ValueError(f"{quoted(values[-1])} in columns {first}-{last} is no {name}")
    except ValueError as error:
        raise Invalid(f"line {number}: {error}") from None
    return values


def _in_columns(kind: str, line: str) -> str:
    """Return the line in its 69 columns, restoring collapsed spaces, and confirm its checksum."""
    if not line.isascii():
        odd = next(character for character in line if not character.isascii())
        raise ValueError(f"a TLE is ASCII, and this line holds {quoted(odd)}")
    pattern, layout = _COLLAPSED[kind]
    # A short line that kept some run of spaces has lost something else, perhaps a 0, which the
    # checksum would not notice.
    if match := re.fullmatch(pattern, line):
        line = layout.format(*match.groups(""))
    if len(line) != _WIDTH:
        raise ValueError(f"a TLE line has {_WIDTH} characters, and this one has {len(line)}")
    if not line.startswith(kind) or any(line[gap - 1] != " " for gap in _GAPS[kind]):
        raise ValueError(f"the fields are not in the columns of a TLE's line {kind}")
    total = sum(int(digit) for digit in line[:-1] if digit.isdigit()) + line[:-1].count("-")
    if line[-1] != str(total % 10):
        raise ValueError(
            f"the checksum is {quoted(line[-1])} but the line adds up to {total % 10}; "
            "it was changed or damaged"
        )
    return line


def _catalogue_number(field: str) -> int:
    if field[0] in _ALPHA_5:
        return (10 + _ALPHA_5.index(field[0])) * 10_000 + int(field[1:])
    return int(field)


def _epoch(short_year: int, day: float, number: int) -> datetime:
    year = short_year + (1900 if short_year >= 57 else 2000)
    # Sets made around New Year are sometimes dated a day past the end of the old one.
    if not 0 <= day < 367 + calendar.isleap(year):
        raise Invalid(f"line {number}: the year {year} has no day {day:g}")
    return datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=day - 1)


def _exponential(field: str) -> float:
    """Parse a number such as -11606-4, which is -0.11606e-4."""
    if field[5] == "-":
        return float(f"0.{field[:5]}e{field[5:]}")
    sign, digits, exponent = field[0].strip(), field[1:6], field[6:]
    return float(f"{sign}0.{digits.replace(' ', '0')}e{exponent.replace(' ', '0')}")
