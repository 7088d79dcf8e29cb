"""The reader of dates and times as people write them."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property

from ...domain.values import time_text
from ..text import quoted
from .headers import key_of, words_of
from .numbers import in_ascii
from .options import ImportOptions, zone_named

_ORDERS = ("dmy", "mdy", "ymd")
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz mars marzo mrz",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_RFC_3339 = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?(Z|[+-]\d\d:\d\d)")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:,? at |,? |t|_)(?P<hour>\d\d?)(?=[:h]\d| ?[ap]\.?m\b)(?:[:h](?P<minute>\d\d))?"
    r"(?::(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r" ?(?P<zone>[a-z/_]* ?(?:[+-][\d:]+)?)$"
)
_COMPACT = re.compile(r"^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)?")
_NUMERIC = re.compile(r"(\d{1,4}) ?[-/. 年] ?(\d\d?) ?[-/. 月] ?(\d{1,4})[.日]?")
_NUMBER = re.compile(r"\d+([.,]\d+)?")
_SERIAL_ZERO = date(1899, 12, 30)
_UNIX_ZERO = datetime(1970, 1, 1, tzinfo=UTC)


class Times:
    """A reader of the times in one file. The file's other dates settle what 03/04/2027 means."""

    def __init__(
        self, options: ImportOptions, columns: Iterable[list[object]], warnings: list[str]
    ) -> None:
        self._zone = zone_named(options.timezone) if options.timezone else None
        self._order = options.date_order
        self._columns, self._warnings = list(columns), warnings
        self._known: dict[tuple[str, bool, str], str] = {}

    def read(self, cell: object, is_end: bool = False, header: str = "") -> str:
        """Return a cell as an RFC 3339 time. Raises `ValueError` with the cause.

        A date stands for its first instant or, as an end, for the next day's. The header may name
        the order of a date's parts, or say that times are UTC.
        """
        text = str(cell)
        if _RFC_3339.fullmatch(text):
            return text
        key = (text, is_end, header)
        if key not in self._known:
            try:
                self._known[key] = time_text(self._moment(in_ascii(text).lower(), is_end, header))
            except OverflowError:
                raise ValueError(f"{quoted(cell)} is out of range") from None
            except ValueError as error:
                raise ValueError(f"{quoted(cell)} {error}") from None
        return self._known[key]

    def _moment(self, text: str, is_end: bool, header: str) -> datetime:
        if _NUMBER.fullmatch(text):
            text = self._from_number(text)
        day_text, clock = _split(text)
        day = self._day(day_text, header)
        zone = UTC if {"utc", "gmt", "z"}.intersection(words_of(header)) else self._zone
        if clock is None:
            return datetime.combine(day + timedelta(days=is_end), time(), zone or UTC)
        return _placed(datetime.combine(day, time()) + _since_midnight(clock), clock["zone"], zone)

    def _from_number(self, text: str) -> str:
        """Spell out a number that is a date: 20270131, Unix time, or a spreadsheet's serial day."""
        number = float(text.replace(",", "."))
        if len(text) == 8 and text.isdecimal():
            return f"{text[:4]}-{text[4:6]}-{text[6:]}"
        if 1e9 <= number < 7e9 or 1e12 <= number < 2e12:
            self._warn("Large numbers in a column of times were read as Unix time.")
            seconds = number if number < 1e12 else number / 1000
            return (_UNIX_ZERO + timedelta(seconds=seconds)).isoformat(" ")
        if not 30_000 <= number < 110_000:
            raise ValueError("is not a date or a time, such as 2027-01-31T12:00:00Z")
        self._warn("Numbers in a column of times were read as a spreadsheet's days since 1900.")
        moment = datetime.combine(_SERIAL_ZERO, time()) + timedelta(seconds=round(number * 86_400))
        return str(moment.date() if number.is_integer() else moment)

    def _day(self, text: str, header: str) -> date:
        readings = _readings(text)
        if not readings:
            raise ValueError("is not a date or a time, such as 2027-01-31T12:00:00Z")
        if "" in readings:
            return readings[""]
        if stated := self._order or _order_in(header):
            if stated not in readings:
                raise ValueError(f"is not a date in the order {stated}")
            return readings[stated]
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        fitting = [order for order in readings if order in self._orders_of_file]
        if len({readings[order] for order in fitting}) != 1:
            choices = " or ".join(f"date_order={order} for {d}" for order, d in readings.items())
            raise ValueError(f"can be read more than one way; set {choices}")
        self._warn(f"Dates were read in the order {fitting[0]}, which the file's other dates have.")
        return readings[fitting[0]]

    @cached_property
    def _orders_of_file(self) -> set[str]:
        """Return the orders of day, month and year that fit every date in the file."""
        orders = set(_ORDERS)
        for text in {cell for cells in self._columns for cell in cells if isinstance(cell, str)}:
            readings = _readings(_split(in_ascii(text).lower())[0])
            if readings and "" not in readings:
                orders &= readings.keys()
        return orders

    def _warn(self, warning: str) -> None:
        if warning not in self._warnings:
            self._warnings.append(warning)


def _order_in(header: str) -> str | None:
    key = key_of(header)
    return "dmy" if "ddmmyy" in key else "mdy" if "mmddyy" in key else None


def _split(text: str) -> tuple[str, re.Match[str] | None]:
    """Split a text into its date and, if it has one, its time of day."""
    text = _COMPACT.sub(lambda m: "{}-{}-{}t{}:{}:{}".format(*m.groups("00")), text)
    text = _WEEKDAY.sub("", text)
    clock = _CLOCK.search(text)
    return (text[: clock.start()] if clock else text), clock


def _readings(text: str) -> dict[str, date]:
    """Return the days that a text may mean, by order of its parts. The order "" is beyond doubt."""
    if match := _NUMERIC.fullmatch(text):
        orders = {"": "ymd"} if len(match[1]) == 4 else {order: order for order in _ORDERS}
        parts = list(match.groups())
    else:
        plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b", "", " ".join(words_of(text)))
        parts = re.findall(r"\d+|[^\W\d]+", plain)
        names = [part for part in parts if not part.isdecimal()]
        if len(parts) != 3 or len(names) != 1 or not (month := _month(names[0])):
            return {}
        orders = {"": "ymd" if parts[0].isdecimal() and len(parts[0]) == 4 else "dmy"}
        first, last = (part for part in parts if part.isdecimal())
        parts = [first, str(month), last]
    days = {name: _date(dict(zip(order, parts, strict=True))) for name, order in orders.items()}
    return {name: day for name, day in days.items() if day}


def _month(word: str) -> int | None:
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(word) >= 3 and len(months) == 1 else None


def _date(parts: dict[str, str]) -> date | None:
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return None
    try:
        year = int(parts["y"]) + (2000 if len(parts["y"]) == 2 else 0)
        return date(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute, second = (int(clock[part] or 0) for part in ("hour", "minute", "second"))
    if minute > 59 or second > 59 or ((hour, minute, second) > (12, 59, 59) and clock["half"]):
        raise ValueError("has no such time of day")
    if (hour, minute, second) > (24, 0, 0):
        raise ValueError("has no such time of day")
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    return timedelta(
        hours=hour, minutes=minute, seconds=second + float(f"0.{clock['fraction'] or 0}")
    )


def _placed(local: datetime, written: str, zone: tzinfo | None) -> datetime:
    """Return a local time in the zone that is written with it, or else in `zone`."""
    written = written.strip()
    # An abbreviation such as CST names several zones, so it can only confirm the stated one.
    abbreviated = written.isalpha() and written not in ("z", "utc", "gmt")
    if written and not abbreviated:
        try:
            zone = zone_named(written)
        except ValueError:
            raise ValueError("has a zone or an offset that does not exist") from None
    if zone is None:
        cause = "names its zone by an abbreviation" if written else "has no time zone"
        raise ValueError(f"{cause}; add an offset, or set timezone, such as timezone=UTC")
    early, late = local.replace(tzinfo=zone), local.replace(tzinfo=zone, fold=1)
    if early.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != local:
        raise ValueError(f"does not exist in {zone}, as the clocks go forward then")
    if abbreviated:
        for moment in (early, late):
            if moment.tzname() == written.upper():
                return moment
        raise ValueError(f"is not in timezone {zone}, which is on {early.tzname()} then")
    if early.utcoffset() != late.utcoffset():
        raise ValueError(f"comes twice in {zone}, as the clocks go back then; add an offset")
    return early
