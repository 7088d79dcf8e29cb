"""When the occurrences of a series fall."""

import re
from bisect import bisect_left, bisect_right
from calendar import monthrange
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from . import limits
from .values import LATEST

_N = r"(?:(\d{1,6})%s)?"
_DURATION = re.compile(
    f"P{_N % 'Y'}{_N % 'M'}{_N % 'W'}{_N % 'D'}(?:T{_N % 'H'}{_N % 'M'}{_N % 'S'})?", re.ASCII
)
_SHORTEST = timedelta(minutes=10)


def step_of(every: str) -> tuple[int, timedelta]:
    """The calendar months of an ISO 8601 duration, and the rest of it."""
    if (match := _DURATION.fullmatch(every.upper())) is None:
        raise ValueError("must be an ISO 8601 duration in whole units, such as P1D, P2W or PT6H")
    years, months, weeks, days, hours, minutes, seconds = (int(n or 0) for n in match.groups())
    months += 12 * years
    rest = timedelta(7 * weeks + days, seconds, hours=hours, minutes=minutes)
    if not _SHORTEST <= rest + timedelta(30 * months) <= timedelta(limits.WINDOW_DAYS):
        raise ValueError(f"must be from 10 minutes to {limits.WINDOW_DAYS:,} days")
    return months, rest


@dataclass(frozen=True)
class Recurrence:
    """Occurrence n, from 0, has the first window moved by n steps, and ends by the next one."""

    first_start: datetime
    length: timedelta
    months: int
    rest: timedelta
    until: datetime

    def start(self, number: int) -> datetime:
        first = self.first_start
        year, month = divmod(12 * first.year + first.month - 1 + number * self.months, 12)
        if year >= LATEST.year or number * self.rest.total_seconds() > 1e10:
            return LATEST
        day = min(first.day, monthrange(year, month + 1)[1])
        return first.replace(year=year, month=month + 1, day=day) + number * self.rest

    def end(self, number: int) -> datetime:
        return min(self.start(number) + self.length, self.start(number + 1), self.until)

    @cached_property
    def count(self) -> int:
        """One more than the limit stands for any number over it."""
        return bisect_left(range(limits.OCCURRENCES + 1), self.until, key=self.start)

    def first_starting_from(self, moment: datetime) -> int:
        """`count` if there is none, here and below."""
        return bisect_left(range(self.count), moment, key=self.start)

    def first_unfinished(self, now: datetime) -> int:
        return bisect_right(range(self.count), now, key=self.end)

    def start_if_any(self, number: int) -> datetime | None:
        return self.start(number) if number < self.count else None
