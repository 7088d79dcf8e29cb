"""The service's messages in a buyer's words, where they were written for the API."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime

from ..domain.constraints import LISTED
from ..domain.errors import Fault
from ..service.reader_zone import local, time_of_day

_NAMES = {
    "request.max_spend": "the most to spend on one event",
    "max_spend": "the spending limit",
    "max_spend_per_day": "the daily limit",
    "max_spend_per_month": "the monthly limit",
    "per_iteration": "an income",
    "max_wallet": "where income stops",
    "approve_above": "the limit for approval",
    "tile_km": "the side of a part",
    "buffer_km": "a buffer",
    "min_completed_share": "the share that is enough",
    "catalogue_number": "the NORAD number",
    "reserve_until": "the end of the hold",
    "repeat.until": "the end of the series",
    "window_h": "the time allowed",
    "lead_s": "the notice",
    "phase_s": "the phase",
    "upload_s": "the cut-off",
    "swath_km": "the swath",
    "gsd_m": "the resolution",
    "ignore_columns": "“Columns to ignore”",
    "latitude_column": "“Latitude column”",
    "longitude_column": "“Longitude column”",
    "name_column": "“Name column”",
    "priority_range": "“Priorities as ranks”",
    "date_order": "“Dates”",
    "axis_order": "“Coordinates in one column”",
    "`paused: false`": "saving its terms without the pause",
    "see /v1/approvals": "see Approvals",
    **{name: f"“{each.label}”" for name, each in LISTED.items()},
}
_QUOTED = r"""'[^']*'(?!\w)|"[^"]*"|“[^”]*”"""
_TIME = r"(?<![\w/=])20\d\d-\d\d-\d\d[ T]\d\d:\d\d"
_NAME = re.compile(
    rf"(?<!\w)(?:{_QUOTED})|(?P<time>{_TIME})(?::\d\d)?(?: UTC|Z)"
    rf"|(?<![\w./-])(?P<name>{'|'.join(map(re.escape, _NAMES))})(?![\w=])"
)
_NOISE = re.compile(r"\d+\.\d*?(?:9{8,}|0{8,})\d{1,3}\b")
_BOUND = re.compile(r"Input should be (less|greater) than( or equal to)? (-?[\d.e+]+)")
_BOUNDS = {("less", True): "at most", ("less", False): "below"}
_BOUNDS |= {("greater", True): "at least", ("greater", False): "above"}
_PHRASES = {
    r"Field required": "is required",
    r"Input should be a valid integer.*": "must be a whole number",
    r"(Decimal input|Input) should be (an integer, float|a valid decimal).*": "must be an amount",
    r"Input should be a valid (number|list|string|dictionary).*": r"is required",
    r"String should have at most (\d+) characters": r"must have at most \1 characters",
    r"List should have at (most|least) (\d+) items?.*": r"must have at \1 \2",
    r"Input should": "must",
}


def plain(text: str) -> str:
    """Return a message with the API's names and times put into words. Quotations stay."""
    text = _NOISE.sub(lambda number: f"{float(number[0]):.8g}", text)
    return _NAME.sub(_in_words, text)


def _in_words(found: re.Match[str]) -> str:
    if found["time"]:
        with suppress(ValueError):  # A provider's own words may hold a date that does not exist.
            at = local(datetime.fromisoformat(found["time"]).replace(tzinfo=UTC))
            return f"{at.day} {at:%b %Y} {time_of_day(at)}"
    return _NAMES[found["name"]] if found["name"] else found[0]


def of_field(detail: str, write: Callable[[float], str]) -> str:
    """Return the fault of one field. `write` puts a limit into the unit that the field shows."""
    if bound := _BOUND.fullmatch(detail):
        return f"must be {_BOUNDS[bound[1], bool(bound[2])]} {write(float(bound[3]))}"
    for pattern, words in _PHRASES.items():
        if re.match(pattern, detail):
            return re.sub(pattern, words, detail, count=1)
    return plain(detail)


def of_fault(fault: Fault) -> str:
    """Return a fault that has no field on the page, led by what it is about."""
    names = [each for each in fault.pointer.split("/")[1:] if not each.isdecimal()]
    about = [plain(name).replace("_", " ") for name in names[-1:]]
    row = [] if fault.row is None else [f"row {fault.row}"]
    return ": ".join([*row, *about, of_field(fault.detail, "{:g}".format)])
