"""`skymuster copy-database` takes a whole copy, as of one moment, of a database in use."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from decimal import Decimal
from itertools import count

import pytest
from sqlalchemy import select, text

from app import wiring
from app.domain.errors import Refusal
from app.store import copying, money, requests, schema
from app.store.database import Database
from app.store.tables import metadata
from tests.store.test_migrations import fill
from tests.support.scale import LONG
from tests.support.service import Api, request_body
from tests.support.shared import run


@pytest.fixture
def source_url(tmp_path):
    return f"sqlite:///{tmp_path / 'source.db'}"


@pytest.fixture
def filled_url(source_url):
    with closing(Database(source_url)) as source:
        fill(source)
        schema.migrate(source)
    return source_url


def contents(url):
    with closing(Database(url)) as database, database.read() as db:
        return {
            table.name: sorted(db.execute(select(table)), key=lambda row: repr(row[:2]))
            for table in metadata.sorted_tables
            if table.name != "tallies"
        }


def totals(url):
    with closing(Database(url)) as database, database.read() as db:
        return requests.totals(db), money.spent_and_wallet(db)


def test_a_copy_and_a_copy_of_that_hold_every_row(filled_url, database_url, tmp_path, monkeypatch):
    monkeypatch.setattr(copying, "_ROWS_AT_ONCE", 2)
    original, back = contents(filled_url), str(tmp_path / "new folder" / "back.db")
    counts = wiring.copy_database(filled_url, database_url)
    wiring.copy_database(database_url, back)
    assert counts == {name: len(rows) for name, rows in original.items()}
    assert contents(database_url) == contents(back) == contents(filled_url) == original
    assert totals(database_url) == totals(back) == totals(filled_url)


def test_a_live_database_is_copied_and_the_service_goes_on_there(serve, source_url, database_url):
    old, backlog = serve(source_url, horizon_h=1), 10_000 if LONG else 30
    old.post("/budget/credits", {"amount": "1000000"})
    crew, user = old.planner(fee="0.25"), old.user()
    user.post("/requests/import", [request_body(hours=2, tags=["load"])] * backlog)
    old.move(0.5)
    acknowledged, stop = [], threading.Event()

    def load():
        for number in count():
            key = {"Idempotency-Key": str(number)}
            acknowledged.append(user.post("/requests", request_body(tags=["load"]), headers=key))
            old.post("/budget/credits", {"amount": "0.01"})
            if stop.wait(0 if LONG else 0.1):
                return

    first = user.post("/requests", request_body(tags=["load"]), headers={"Idempotency-Key": "a"})
    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(load)
        try:
            done = run("copy-database", source_url, database_url)
        finally:
            stop.set()
    loading.result()
    assert (done.returncode, done.stderr) == (0, "")

    new = serve(database_url, horizon_h=1)
    user, crew = Api(new.http, user.key), Api(new.http, crew.key)
    copied, rows = user.all("/requests", tag="load"), contents(database_url)
    assert f"with {len(copied):,} requests" in done.stdout
    during = copied[backlog + 1 :]
    assert during == [each | {"warnings": []} for each in acknowledged[: len(during)]]
    assert len(rows["requests"]) == len(copied)
    assert len(rows["idempotency_keys"]) == len(during) + 1
    assert [row.event for row in rows["request_statuses"]].count("submitted") == len(copied)
    ledger = new.all("/ledger")
    assert [each["amount"] for each in ledger].count("0.01") in (len(during) - 1, len(during))
    assert new.get("/budget")["wallet"] == ledger[-1]["wallet"]

    again = user.post("/requests", request_body(tags=["load"]), headers={"Idempotency-Key": "a"})
    assert again == first
    assignment = crew.all("/assignments")[0]
    crew.report(assignment, "completed")
    assert user.status(assignment["request_id"]) == "completed"
    request = user.submit(hours=3, priority=1)
    new.move(1.5)
    assert user.status(request) == "sent"
    assert Decimal(new.get("/stats")["spent"]) == 10 * Decimal("0.25")


def test_what_is_written_between_two_tables_is_left_out(
    serve, source_url, database_url, monkeypatch
):
    old, copy_table = serve(source_url), copying._copy
    before = old.submit(tags=["early"])

    def after_a_write(*arguments):
        old.submit(tags=["late"])
        return copy_table(*arguments)

    monkeypatch.setattr(copying, "_copy", after_a_write)
    counts = wiring.copy_database(source_url, database_url)
    assert (counts["requests"], counts["request_tags"], counts["request_statuses"]) == (1, 1, 1)
    assert [row.id for row in contents(database_url)["requests"]] == [before]
    assert len(old.all("/requests")) == 1 + len(counts)


def test_the_copy_is_free_of_the_leases_on_the_source(filled_url, sqlite_url, keep):
    with keep(Database(filled_url)).write() as db:
        db.execute(text("UPDATE lease SET held_until = '2199-01-01 00:00:00'"))
        db.execute(text("UPDATE messages SET claimed_until = '2199-01-01 00:00:00'"))
    wiring.copy_database(filled_url, sqlite_url)
    rows = contents(sqlite_url)
    assert (rows["lease"][0].held_until.year, rows["messages"][0].claimed_until) == (1957, None)


def test_a_copy_that_breaks_off_leaves_nothing_and_can_be_repeated(
    filled_url, database_url, monkeypatch
):
    copy_table = copying._copy

    def until_the_last(reading, writing, table):
        if table is metadata.sorted_tables[-1]:
            raise KeyboardInterrupt
        return copy_table(reading, writing, table)

    with monkeypatch.context() as patched:
        patched.setattr(copying, "_copy", until_the_last)
        with pytest.raises(KeyboardInterrupt):
            wiring.copy_database(filled_url, database_url)
    assert not any(contents(database_url).values())
    wiring.copy_database(filled_url, database_url)
    assert contents(database_url) == contents(filled_url)


def test_what_cannot_be_copied_is_refused_and_nothing_is_touched(filled_url, tmp_path, keep):
    def refusal(source, target):
        with pytest.raises(Refusal) as caught:
            wiring.copy_database(str(source), str(target))
        return str(caught.value)

    before, target = contents(filled_url), tmp_path / "target.db"
    assert "already holds data" in refusal(filled_url, filled_url)
    assert contents(filled_url) == before
    assert "there is no database at" in refusal(tmp_path / "absent.db", target)
    assert not (tmp_path / "absent.db").exists()
    (tmp_path / "empty.db").touch()
    assert "is not a Skymuster database" in refusal(tmp_path / "empty.db", target)
    (notes := tmp_path / "notes.txt").write_text("Not a database. " * 100)
    assert "notes.txt: file is not a database" in refusal(filled_url, notes)
    assert "notes.txt: file is not a database" in refusal(notes, target)
    assert notes.read_text() == "Not a database. " * 100
    with keep(Database(filled_url)).write() as db:
        db.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    assert "written by a later release" in refusal(filled_url, target)
