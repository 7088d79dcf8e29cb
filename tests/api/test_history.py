"""A file of past orders starts a planner's estimators."""

import io
import json
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import openpyxl
import pytest
from click.testing import CliRunner

from app.cli.planners import command
from app.domain import limits
from app.domain.errors import Invalid, TooLarge
from app.formats.history.options import HistoryOptions
from app.formats.history.read import read_past_orders
from tests.support.service import START, request_body
from tests.support.shared import ROOT

HISTORY = "/planners/crew/history"
EXAMPLE = ROOT / "examples/history.csv"
NO_CYCLE = {"cycle": None, "lead_s": 600}


def file_of(day="2026-06-01", **counts):
    rows = [f"{word}-{n},{day},{word}" for word, count in counts.items() for n in range(count)]
    return "\n".join(["order id,date,status", *rows])


def read(text, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return read_past_orders(data, HistoryOptions(**options), "crew", START)


def outcomes(text, **options):
    found = read(text, **options)
    assert found.faults == []
    return [each.outcome for each in found.orders]


def learned(operator):
    estimators = operator.get("/planners/crew/estimators")
    return [estimators[model]["probability"] for model in ("accept", "complete")]


def test_the_odds_of_an_order_start_from_last_years_history_until_it_is_removed(operator):
    operator.planner(cloud=False, **NO_CYCLE)
    operator.post("/iterations")

    def odds():
        answer = operator.post("/feasibility", request_body(hours=3))
        return answer["probability"], answer["planners"][0]["prior_only"]

    before = odds()
    operator.post(HISTORY, content=file_of("2025-08-01", delivered=162, failed=18, refused=20))
    assert learned(operator) == pytest.approx([0.9, 0.9], abs=0.02)
    assert odds() == (pytest.approx(0.81, abs=0.03), False)
    operator.call("DELETE", HISTORY)
    assert (odds(), operator.get(HISTORY)["orders"]) == (before, 0)


def test_cloud_blames_the_sky_unless_the_sensor_sees_through_it(quick):
    quick.planner()
    quick.post(HISTORY, content=file_of(delivered=40, cloudy=40))
    assert min(learned(quick)) > 0.93
    quick.planner("radar", sensor="sar")
    taken = quick.post("/planners/radar/history", content=file_of(delivered=40, cloudy=40))
    assert (taken["outcomes"]["failed"], len(taken["warnings"])) == (40, 1)


def test_a_provider_that_has_changed_is_found_out(quick):
    quick.planner(capacity=40)
    quick.post(HISTORY, content=file_of(delivered=2000))
    quick.post("/requests/import", [request_body(lon, hours=2) for lon in range(40)])
    quick.move(0.5)
    first, *rest = (
        {"assignment_id": e["id"], "status": "rejected"} for e in quick.all("/assignments")
    )
    quick.post("/reports", [first])
    assert learned(quick)[0] > 0.95
    quick.post("/reports", rest)
    assert learned(quick)[0] < 0.2


def test_an_order_counts_once_whatever_files_it_comes_in(operator):
    operator.planner()
    with ThreadPoolExecutor(2) as pool:
        both = pool.map(lambda _: operator.post(HISTORY, content=EXAMPLE.read_bytes()), "ab")
    assert sorted((each["added"], each["known"]) for each in both) == [(0, 7), (7, 0)]
    operator.submit(hours=2)
    operator.move(0.5)
    operator.report(operator.all("/assignments")[0], "completed", order_id="VA-200")
    later = "order,status\nVA-101,active\nVA-106,delivered\nVA-200,delivered\nVA-201,missed"
    taken = operator.post(HISTORY, content=later)
    assert [taken[each] for each in ("added", "changed", "known", "orders")] == [1, 1, 2, 8]
    shown = {each["order_id"]: each["outcome"] for each in operator.all(HISTORY)}
    assert (shown["VA-101"], shown["VA-106"], len(shown)) == ("delivered", "delivered", 8)

    for unnumbered in ("date,status\n2026-01-01,done\n2026-01-01,done", "status\ndone\ndone"):
        assert [operator.post(HISTORY, content=unnumbered)["added"] for _ in "ab"] == [2, 0]


def test_bad_rows_are_named_and_nothing_is_half_written(quick):
    quick.planner()
    rows = ["1,2026-01-01,done", "2,2026-01-01,NOGO", "3,2031-01-01,done", "1,2026-01-01,failed"]
    bad = "\n".join(["id,date,status", *rows, "5,03/04/2026,done", "6,2026-01-01,"])
    faults = quick.post(HISTORY, content=bad, expect=422)["errors"]
    assert [(each["row"], each["pointer"][2:]) for each in faults] == [
        *[(3, "outcome"), (4, "ordered_at"), (5, "order_id"), (6, "ordered_at"), (7, "outcome")]
    ]
    options = {"skip_invalid": True, "outcomes": "NOGO:refused", "date_order": "dmy"}
    tried = quick.post(HISTORY, content=bad, params=options | {"dry_run": True})
    assert quick.get(HISTORY)["orders"] == 0
    assert quick.post(HISTORY, content=bad, params=options) == tried
    assert (tried["added"], tried["skipped"]) == (3, 3)


def test_no_cell_that_cannot_be_stored_gets_in(operator):
    operator.planner()
    for bad in ("a\x00b", "a\ud800b", "9" * 2000, [[]], {"a": 1}, 1e308, True):
        for name in ("id", "date", "status", "reason", "vendor", bad):
            row = {"id": "1", "date": "2026-01-01", "status": "done", str(name): bad}
            answer = operator.raw("POST", HISTORY, content=json.dumps([row, {"status": "done"}]))
            assert answer.status_code in (200, 422), row
    assert not [each for each in operator.all(HISTORY) if "b" in (each["order_id"] or "")]


def test_the_limit_holds_for_a_file_and_for_a_planner(quick, monkeypatch):
    monkeypatch.setattr(limits, "PAST_ORDERS", 5)
    with pytest.raises(TooLarge, match="limit of 5 past orders"):
        read(file_of(done=6))
    quick.planner()
    quick.post(HISTORY, content=file_of(done=5))
    quick.post(HISTORY, content=file_of(failed=1), expect=413)
    assert quick.get(HISTORY)["orders"] == 5


@pytest.mark.parametrize(
    ("status", "reason", "outcome"),
    [
        ("COMPLETED", "some cloud in the north", "delivered"),
        ("Failed (cloud)", "", "cloud"),
        ("Not collected due to cloud", "", "cloud"),
        ("expired", "bad_weather", "cloud"),
        ("expired", "no cloud-free pass", "cloud"),
        ("failed", "not due to weather", "failed"),
        ("failed", "cloud storage was full", "failed"),
        ("Not delivered", "", "failed"),
        ("Delivered late", "", "failed"),
        ("Not feasible", "", "refused"),
        ("Cancelled by vendor", "", "failed"),
        ("Cancelled", "weather", "ignored"),
        ("IN_PROGRESS", "", "accepted"),
    ],
)
def test_the_words_for_an_outcome(status, reason, outcome):
    assert outcomes(f"Status;Notes\n{status};{reason}") == [outcome]


def test_a_workbook_with_a_title_flags_and_several_providers():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on our vendors"])
    rows = [
        ["Orders of 2026"],
        [],
        ["Vendor", "Task ID", "Submitted (UTC)", "Accepted?", "Delivered"],
    ]
    flags = [("yes", "yes"), (True, False), ("N", None), ("Y", None)]
    rows += [["Crew", n, date(2026, 3, 4), *each] for n, each in enumerate(flags)]
    sheet = book.create_sheet("Orders")
    for row in [*rows, ["Other Ltd", 9, date(2026, 3, 4), "no", "no"]]:
        sheet.append(row)
    book.save(saved)
    assert outcomes(saved.getvalue()) == ["delivered", "failed", "refused", "accepted"]
    assert outcomes(saved.getvalue(), provider="other ltd") == ["refused"]
    with pytest.raises(Invalid, match=r"provider: must say whose rows.*Other Ltd"):
        read(saved.getvalue(), provider="nobody")


def test_a_header_that_is_not_known_can_be_named():
    with pytest.raises(Invalid, match=r"no header for the outcome.*Verdict"):
        read("Job,Verdict\n1,Delivered")
    assert outcomes("Job,Verdict\n1,Delivered", columns=["outcome:Verdict"]) == ["delivered"]


def test_from_a_terminal(quick):
    quick.planner()

    def run(*arguments):
        given = ["history", "crew", *arguments, "--url", quick.url, "--key", quick.key]
        return CliRunner().invoke(command, given, env={"no_proxy": "127.0.0.1"}).stdout

    assert "7 added, 0 changed, 0 known, 1 ignored" in run(str(EXAMPLE))
    assert "crew has 7 past orders" in run()
    assert "accept 50%, and under a clear sky to deliver 73%" in run("--remove")
