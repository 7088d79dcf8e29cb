"""One plan per slot, within capacity and budget, however replicas race or freeze."""

import os
import random
import signal
import sqlite3
import subprocess
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from datetime import datetime
from decimal import Decimal

import psycopg

from app.store.database import Database
from tests.promises.books import Books
from tests.promises.load import BUSY, Load, from_now
from tests.support.peers import eventually
from tests.support.scale import proof, quickly_on, scaled

TAKEN_OVER = "another replica took over"
ON_DELIVERY = {
    "per_scene": "0.8",
    "pay_on": "delivery",
    "cancellation": [{"within_h": 2, "share": 0.25}],
}


@contextmanager
def frozen(replica, database_url):
    """SQLite has one write lock, so there a replica is frozen between its transactions."""
    pid = replica.process.pid

    def stop():
        os.kill(pid, signal.SIGSTOP)
        state = ["ps", "-o", "stat=", "-p", str(pid)]
        eventually(lambda: subprocess.check_output(state).strip().startswith(b"T"))

    if database_url.startswith("sqlite"):
        with closing(sqlite3.connect(database_url.removeprefix("sqlite:///"), timeout=60)) as db:
            db.execute("BEGIN IMMEDIATE")
            stop()
    else:
        stop()
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def budget_has_bound(operator):
    """Whether an order has left next to nothing, but for the money of those that then waited."""
    approvals = operator.all("/approvals", status="pending,approved,declined,lapsed")
    spans = [(a["created_at"], a["decided_at"] or "9999", Decimal(a["fee"])) for a in approvals]
    return any(
        Decimal(each["wallet"]) - sum(fee for a, b, fee in spans if a <= each["timestamp"] < b) < 1
        for each in operator.all("/ledger")
        if each["kind"] in ("charge", "hold")
    )


@quickly_on("postgres")
def test_three_replicas_race_and_freeze(fork, database_url, peer, keep):
    replicas, choices = [fork(database_url, **BUSY) for _ in range(3)], random.Random(2)
    first, freezes, income = replicas[0], scaled(1, 5), Decimal("1.5")
    began = datetime.now().astimezone()
    first.patch(
        "/budget", {"per_iteration": str(income), "reserve": "0.2", "approve_above": "0.75"}
    )
    load = keep(
        Load(
            first,
            peer,
            free={"capacity": scaled(1, 2)},
            firm={"capacity": 10, "tariff": {"per_scene": "0.7", "pay_on": "acceptance"}},
            fair={"capacity": 10, "fee": "0.3", "refundable": True},
            late={"capacity": 10, "tariff": ON_DELIVERY},
        )
    )
    first.post("/budget/credits", {"amount": "2.4", "planner": "late"})
    first.post(
        "/budget/credits", {"amount": "0.1", "planner": "free", "expires_at": from_now(seconds=3)}
    )
    first.post("/budget/credits", {"amount": "0.5", "expires_at": from_now(seconds=3)})
    for replica in replicas:
        load.start(replica, load.submit, load.report, pause_s=0.15)
        load.start(replica, load.iterate, load.cancel, load.decide, pause_s=0.6)
        load.start(replica, load.correct, pause_s=1.5)

    def newest_slot(replica):
        return max((each["slot"] or "" for each in replica.all("/iterations")), default="")

    for _ in range(freezes):
        load.gets_on()
        first.post("/budget/credits", {"amount": "0.8", "planner": "late"})
        victim, witness = choices.sample(replicas, 2)
        with frozen(victim, database_url):
            time.sleep(1.5 * BUSY["lease_s"])
            before = newest_slot(witness)
            load.until(lambda w=witness, b=before: time.sleep(0.3) or newest_slot(w) > b)
    load.gets_on()
    for kind in ("refund", "release", "lapse", "correction"):
        load.until(lambda k=kind: time.sleep(0.3) or first.all("/ledger", kind=k))
    load.until(lambda: time.sleep(0.3) or first.all("/approvals", status="approved"))
    # On a slow machine, income may outrun the orders.
    first.patch("/budget", {"per_iteration": 0})
    load.until(lambda: time.sleep(0.3) or budget_has_bound(first))

    books = load.settle()
    books.check_controls()
    slots = (datetime.now().astimezone() - began).total_seconds() / 1.2 + 1
    assert 0 < books.total("income") <= income * int(slots)
    assert books.total("income") % income == 0
    full = sum(n == books.planners[name]["capacity"] for (name, _), n in books.loads().items())
    assert full, "capacity never bound"
    scheduled = sum(each["slot"] is not None for each in books.iterations)
    assert 0 < scheduled < len(books.iterations)
    proof(
        "three replicas",
        database_url,
        freezes=freezes,
        leases_taken_over=sum(each.log_path.read_text().count(TAKEN_OVER) for each in replicas),
        scheduled_iterations=scheduled,
        manual_iterations=len(books.iterations) - scheduled,
        assignments=len(books.assignments),
        full_phases=full,
        cancellations=len(load.cancelled),
        approved=len(books.approved),
        declined_or_lapsed=sum(a["status"] in ("declined", "lapsed") for a in books.approvals),
        corrections=len(load.corrections),
        ledger_entries=len(books.ledger),
    )


@quickly_on("sqlite")
def test_a_replica_that_wakes_after_its_lease_publishes_nothing(fork, serve, database_url, peer):
    finder = peer(lambda handler, call: thawed.wait() and {"opportunities": []})
    thawed, sleeper = threading.Event(), fork(database_url, lease_s=1, finder_timeout_s=120)
    other = serve(database_url, lease_s=1, finder_timeout_s=120)
    other.move(0.5)
    other.post("/budget/credits", {"amount": 10})
    other.planner(capacity=2, fee=1), other.planner("own", finder_url=finder.url)
    for _ in range(4):
        other.submit(hours=2)

    with ThreadPoolExecutor(1) as pool:
        stale = pool.submit(sleeper.raw, "POST", "/iterations")
        eventually(lambda: finder.received)
        with frozen(sleeper, database_url):
            thawed.set()
            assert other.post("/iterations")["sent"] == 2
    assert (stale.result().status_code, TAKEN_OVER in stale.result().text) == (409, True)
    assert TAKEN_OVER in sleeper.log_path.read_text()
    books = Books(other)
    assert (len(books.iterations), len(books.assignments), books.stats["wallet"]) == (2, 2, "8")


def test_a_replica_frozen_while_it_publishes_loses_its_locks(fork, serve, cluster):
    url = cluster.new_database()
    sleeper, other = fork(url, lease_s=1), serve(url, lease_s=1)
    other.move(0.5)
    other.post("/budget/credits", {"amount": 10})
    other.planner(capacity=2, fee=1)
    requests = [other.submit(hours=2, priority=n / 10) for n in range(4)]
    waiting = """
        SELECT 1 FROM pg_locks blocked JOIN pg_locks held USING (pid)
        WHERE blocked.relation = 'iterations'::regclass AND NOT blocked.granted
          AND held.relation = 'ledger'::regclass"""

    with ThreadPoolExecutor(1) as pool, psycopg.connect(url) as holder:
        # The iteration's record is the last thing that it writes, after the fees.
        holder.execute("LOCK TABLE iterations IN SHARE MODE")
        stale = pool.submit(sleeper.raw, "POST", "/iterations")
        eventually(lambda: holder.execute(waiting).fetchone())
        with frozen(sleeper, url):
            holder.rollback()
            assert other.post(f"/requests/{requests[3]}/cancel")["spent"] == "0"
            assert other.post("/iterations")["sent"] == 2
    assert stale.result().status_code == 503
    books = Books(other)
    assert {each["request_id"] for each in books.assignments.values()} == set(requests[1:3])
    assert sleeper.get("/stats")["wallet"] == "8"


def test_a_writer_that_froze_within_a_statement_is_ended(serve, cluster):
    url = cluster.new_database()
    operator = serve(url, lease_s=1)
    with closing(psycopg.connect(url, autocommit=True, application_name="skymuster")) as stalled:
        # A batch that is sent without its end counts as active, so no idle time-out applies.
        stalled.pgconn.enter_pipeline_mode()
        stalled.pgconn.send_query_params(b"UPDATE budget SET wallet = 7000000", None)
        stalled.pgconn.send_flush_request()
        stalled.pgconn.flush()
        assert stalled.pgconn.get_result().command_tuples == 1
        assert operator.post("/budget/credits", {"amount": 1})["wallet"] == "1"


def test_a_new_sqlite_file_waits_for_the_replica_that_is_setting_it_up(sqlite_url, keep):
    path = sqlite_url.removeprefix("sqlite:///")
    earlier = keep(sqlite3.connect(path, check_same_thread=False))
    earlier.execute("BEGIN IMMEDIATE")
    threading.Timer(0.3, earlier.rollback).start()
    with keep(Database(sqlite_url)).write() as db:
        assert db.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
