"""Readers of CCSDS Orbit Mean-Elements Messages (OMM), as JSON, CSV, XML or KVN."""

import csv
import io
import math
import re
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime, timedelta
from typing import Any

from ...domain.elements import Elements
from ...domain.errors import Invalid
from ..markup import load_xml
from ..text import load_json, numbered_lines, quoted
from ..values.numbers import in_ascii
from ..values.options import ImportOptions
from ..values.times import Times
from .tle import from_lines

Records = Iterator[tuple[str, Any]]
"""Each message's place in its file, such as "line 3", and its values by keyword."""

_REQUIRED = {
    "mean_motion_rev_day": "MEAN_MOTION",
    "eccentricity": "ECCENTRICITY",
    "inclination_deg": "INCLINATION",
    "node_deg": "RA_OF_ASC_NODE",
    "perigee_deg": "ARG_OF_PERICENTER",
    "mean_anomaly_deg": "MEAN_ANOMALY",
}
# SGP4 gives wrong positions, without any error, from elements that were fitted otherwise.
_CONVENTIONS = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SGP", "SDP4", "TLE"),
}
_TLE_KEYS = (("TLE_LINE1", "TLE_LINE2"), ("TLE1", "TLE2"), ("LINE1", "LINE2"))
_HEADER = re.compile(r"(?i)\b(mean.?motion|(tle.?line|tle|line).?1)\b")
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(T.*)")
_TO_THE_SECOND = re.compile(r"\d:\d\d:\d\d")
_SEPARATORS = ",;\t|"


def json_records(text: str) -> Records:
    document = load_json(text)
    for number, record in enumerate(document if isinstance(document, list) else [document], 1):
        yield f"object {number}", record


def xml_records(text: str) -> Records:
    for number, segment in enumerate(load_xml(text).iter("segment"), 1):
        yield f"segment {number}", {element.tag: element.text for element in segment.iter()}


def kvn_records(text: str) -> Records:
    """Yield the messages in `KEYWORD = value` lines. A keyword that comes again begins the next."""
    record: dict[str, str] = {}
    where = ""
    for number, line in numbered_lines(text):
        if line.startswith(("COMMENT", "#")) or line.endswith(("_START", "_STOP")):
            continue
        key, equals, value = (part.strip() for part in line.partition("="))
        if not equals:
            raise Invalid(f"line {number}: {quoted(line)} is not KEYWORD = value")
        if key in record:
            yield where, record
            record = {}
        if not record:
            where = f"the message from line {number}"
        record[key] = value if key == "OBJECT_NAME" else value.partition("[")[0]
    yield where, record


def is_csv_header(line: str) -> bool:
    """Tell whether a line is the header of a table of OMM keywords or of TLE lines."""
    return any(mark in line for mark in _SEPARATORS) and _HEADER.search(line) is not None


def csv_records(text: str, header_line: str) -> Records:
    """Yield the rows under the header, without remarks, repeated headers and a row of units."""
    separator = max(_SEPARATORS, key=header_line.count)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    header: list[str] = []
    units_at = 0
    try:
        for cells in reader:
            where = f"line {reader.line_num}"
            if not header:
                header = cells if is_csv_header(separator.join(cells)) else []
                units_at = reader.line_num + 1
            elif reader.line_num == units_at and not re.search(r"\d\d", "".join(cells)):
                continue
            elif any(map(str.strip, cells)) and cells != header and cells[0][:1] != "#":
                if any(map(str.strip, cells[len(header) :])) or any(header[len(cells) :]):
                    raise Invalid(f"{where}: has {len(cells)} cells for {len(header)} columns")
                yield where, dict(zip(header, cells, strict=False))
    except csv.Error as error:
        raise Invalid(f"line {reader.line_num}: not valid CSV: {error}") from None


def from_record(where: str, record: object) -> Elements:
    """Return the elements of one message, or of a record that carries a TLE's two lines.

    Raises `Invalid` with a message that starts with `where`.
    """
    if not isinstance(record, Mapping):
        raise Invalid(f"{where}: is not an OMM object")
    fields = {
        re.sub(r"[\s_-]", "", str(key)).upper(): text
        for key, value in record.items()
        if value is not None and (text := str(value).strip())
    }
    try:
        return _elements(_Fields(fields))
    except (ValueError, Invalid) as error:
        raise Invalid(f"{where}: {error}") from None


class _Fields:
    """A message's values by keyword, whatever the keyword's case and word breaks."""

    def __init__(self, values: dict[str, str]) -> None:
        self._values = values

    def get(self, key: str, default: str = "") -> str:
        return self._values.get(key.replace("_", ""), default)

    def number(self, key: str, default: str = "") -> float:
        text = self.get(key, default)
        if not text:
            raise ValueError(f"{key} is missing")
        try:
            # No element reaches a thousand, so a comma can only be a decimal mark.
            number = float((text if text.isascii() else in_ascii(text)).replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(f"{key} is {quoted(text)}, which is not a number")
        return number


def _elements(fields: _Fields) -> Elements:
    names = ("OBJECT_NAME", "NAME", "SATELLITE", "PLATFORM")
    name = next(filter(None, map(fields.get, names)), "")
    for first, second in _TLE_KEYS:
        if fields.get(first) and not fields.get("MEAN_MOTION"):
            return from_lines(name, (1, fields.get(first)), (2, fields.get(second)))
    for key, allowed in _CONVENTIONS.items():
        if fields.get(key, allowed[0]).upper() not in allowed:
            raise ValueError(f"{key} is {quoted(fields.get(key))}, and SGP4 needs {allowed[0]}")
    if fields.get("EPHEMERIS_TYPE") == "4":
        raise ValueError("EPHEMERIS_TYPE 4 is SGP4-XP, which SGP4 cannot propagate")
    return Elements(
        name=name,
        catalogue_number=_catalogue_number(fields.get("NORAD_CAT_ID")),
        epoch=_epoch(fields.get("EPOCH")),
        bstar=fields.number("BSTAR", "0"),
        **{field: fields.number(key) for field, key in _REQUIRED.items()},
    )


def _catalogue_number(text: str) -> int | None:
    if not text:
        return None
    if not (match := re.fullmatch(r"\+?(\d{1,9})([.,]00?)?", text)):
        raise ValueError(f"NORAD_CAT_ID is {quoted(text)}, not a number of up to nine digits")
    return int(match[1])


def _epoch(text: str) -> datetime:
    """Parse an epoch. It is UTC unless it says otherwise, and may give the day of the year."""
    if not text:
        raise ValueError("EPOCH is missing")
    try:
        if match := _DAY_OF_YEAR.fullmatch(text):
            epoch = datetime.fromisoformat(f"{match[1]}-01-01{match[3]}")
            epoch += timedelta(days=int(match[2]) - 1)
            if epoch.year != int(match[1]):
                raise ValueError
        else:
            epoch = _written_epoch(text)
        return epoch.astimezone(UTC) if epoch.tzinfo else epoch.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        detail = f"EPOCH is {quoted(text)}, not a time such as 2027-01-31T12:00:00.000"
        raise ValueError(detail) from None


def _written_epoch(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text.upper().removesuffix("UTC").strip())
    except ValueError:
        # A spreadsheet that respells a time may drop its seconds, which are 7 km of orbit each.
        if not _TO_THE_SECOND.search(text):
            raise
    return datetime.fromisoformat(Times(ImportOptions(timezone="UTC"), [], []).read(text))
