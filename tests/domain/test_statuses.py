"""The table of legal changes, and what each way through it teaches."""

from itertools import permutations

import pytest

from app.domain.assignments import Assignment
from app.domain.errors import Conflict
from app.domain.reports import Report
from tests.support.service import START

REPORTS = ("accepted", "rejected", "completed", "failed")


def after(*steps):
    times = dict.fromkeys(["phase_start", "phase_end", "cutoff", "report_by", "best_at"], START)
    times |= dict.fromkeys(["window_start", "window_end", "created_at", "updated_at"], START)
    names = dict.fromkeys(
        ["id", "request_id", "planner_id", "iteration_id", "asset", "sensor"], "x"
    )
    numbers = dict.fromkeys(["fee", "quality", "features_version", "probability"], 1)
    assignment = Assignment(
        **times,
        **names,
        **numbers,
        needs_clear_sky=True,
        terms={"constraints": {}},
        refundable=False,
        features=[],
    )
    others = {
        "withdraw": assignment.withdraw,
        "time_out": assignment.time_out,
        "lose": lambda: assignment.give_up(never_arrived=True),
        "cloud": lambda: assignment.take(Report(status="failed", reason="cloud"), START),
    }
    for step in steps:
        others[step]() if step in others else assignment.take(Report(status=step), START)
    return assignment


@pytest.mark.parametrize(
    ("history", "row"),
    [
        ("", "accepted rejected completed failed"),
        ("lose", "accepted rejected completed failed"),
        ("accepted", "accepted failed completed failed"),
        ("withdraw", "withdrawn rejected completed failed"),
        ("accepted withdraw", "withdrawn failed completed failed"),
        ("withdraw accepted", "withdrawn failed completed failed"),
        ("time_out", "timed_out rejected completed failed"),
        ("accepted time_out", "timed_out failed completed failed"),
        ("rejected", "rejected rejected 409 rejected"),
        ("completed", "completed 409 completed 409"),
        ("failed", "failed failed 409 failed"),
    ],
)
def test_each_report_in_each_state(history, row):
    for report, expected in zip(REPORTS, row.split(), strict=True):
        if expected == "409":
            with pytest.raises(Conflict):
                after(*history.split(), report)
        else:
            assert after(*history.split(), report).status == expected


@pytest.mark.parametrize(
    ("history", "labels"),
    [
        ("", (None, None)),
        ("accepted", (True, None)),
        ("rejected", (False, None)),
        ("rejected accepted", (False, None)),
        ("completed", (True, True)),
        ("failed", (True, False)),
        ("accepted rejected", (True, False)),
        ("cloud", (True, None)),
        ("time_out", (False, None)),
        ("accepted time_out", (True, False)),
        ("time_out accepted", (True, False)),
        ("accepted time_out completed", (True, True)),
        ("lose", (None, None)),
        ("lose completed", (True, True)),
        ("withdraw rejected", (None, None)),
        ("accepted withdraw failed", (True, None)),
    ],
)
def test_what_trains_the_estimators(history, labels):
    assignment = after(*history.split())
    assert (assignment.accept_label, assignment.complete_label) == labels


@pytest.mark.parametrize("end", ["completed", "failed"])
def test_reports_that_repeat_and_overtake_end_the_same(end):
    for order in permutations(["accepted", "accepted", end, end]):
        assert after(*order) == after("accepted", end)
