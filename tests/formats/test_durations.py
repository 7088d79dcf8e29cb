"""The step of a series, from how it is written to when the occurrences start."""

from datetime import UTC, datetime, timedelta

import pytest

from app.domain import limits
from app.domain.series import Recurrence, step_of
from app.domain.values import LATEST


def series(every, first, days):
    return Recurrence(first, timedelta(hours=1), *step_of(every), first + timedelta(days))


@pytest.mark.parametrize(
    ("every", "months", "rest"),
    [
        ("PT600S", 0, timedelta(minutes=10)),
        ("p2w", 0, timedelta(14)),
        ("P1DT", 0, timedelta(1)),
        ("P000001M", 1, timedelta(0)),
        ("P1Y2M3W4DT5H6M7S", 14, timedelta(25, hours=5, minutes=6, seconds=7)),
    ],
)
def test_a_duration_is_split_into_months_and_the_rest(every, months, rest):
    assert step_of(every) == (months, rest)


@pytest.mark.parametrize(
    "every",
    ["", "P", "P1.5D", "P1,0M", "+P1D", "-P1D", "P1D\n", "P0001-02-03T04:05:06", "P0000001D", "P1H",
     "P1D1M", "P1DTT1H", "P١D"],
)  # fmt: skip
def test_only_whole_units_in_their_order_are_a_step(every):
    with pytest.raises(ValueError, match="ISO 8601 duration in whole units"):
        step_of(every)


@pytest.mark.parametrize("every", ["PT", "P0D", "PT599S", "P3661D", "P999999Y"])
def test_a_step_has_limits(every):
    with pytest.raises(ValueError, match="from 10 minutes to 3,660 days"):
        step_of(every)


@pytest.mark.parametrize(
    ("every", "days"),
    [
        ("P1M", ["01-31", "02-29", "03-31", "04-30"]),
        ("P1M1D", ["01-31", "03-01", "04-02"]),
        ("P30D", ["01-31", "03-01", "03-31", "04-30"]),
    ],
)
def test_months_are_counted_from_the_first_start_and_before_the_days(every, days):
    made = series(every, datetime(2028, 1, 31, tzinfo=UTC), 91)
    assert [f"{made.start(n):%m-%d}" for n in range(made.count)] == days


@pytest.mark.parametrize(("days", "count"), [(-1, 0), (0, 0), (28, 1), (28.001, 2)])
def test_an_occurrence_counts_only_if_it_starts_before_the_end(days, count):
    assert series("P1M", datetime(2027, 1, 31, tzinfo=UTC), days).count == count


def test_huge_numbers_do_not_overflow():
    first = datetime(2027, 1, 1, tzinfo=UTC)
    assert series("PT10M", first, 3660).count == limits.OCCURRENCES + 1
    for every in ("P10Y", "P3660D"):
        assert series(every, first, 3660).start(limits.OCCURRENCES) == LATEST
