"""A full disk, and a pooler between the service and Postgres."""

import os
import subprocess
import tempfile
from pathlib import Path

import psycopg
import pytest
import sqlalchemy as sa

from app.domain.errors import Unavailable
from app.store import money
from app.store.database import Database
from tests.support.peers import eventually
from tests.support.postgres import free_port
from tests.support.service import request_body
from tests.support.shared import program

FULL = """CREATE FUNCTION no_room() RETURNS trigger LANGUAGE plpgsql AS
    $$ BEGIN RAISE disk_full USING MESSAGE = 'No space left on device'; END $$;
    CREATE TRIGGER a BEFORE INSERT ON requests EXECUTE FUNCTION no_room();
    CREATE TRIGGER a BEFORE INSERT ON documents EXECUTE FUNCTION no_room()"""


def fill(operator, url):
    """Have the database answer as it does on a full disk. Return what makes room again."""
    if url.startswith("postgres"):
        with psycopg.connect(url) as db:
            db.execute(FULL)

        def make_room():
            with psycopg.connect(url) as db:
                db.execute("DROP FUNCTION no_room CASCADE")

        return make_room
    pages = [1]
    sa.event.listen(
        operator.service.database._engine,
        "checkout",
        lambda connection, *_: connection.execute(f"PRAGMA max_page_count={pages[0]}"),
    )
    return lambda: pages.insert(0, 10**9)


def test_a_full_disk_is_named_until_there_is_room(serve, database_url, caplog):
    operator, body = serve(database_url), request_body(instructions="x" * 10_000)
    make_room = fill(operator, database_url)
    refusal = operator.post("/requests/import", [body] * 20, 503)
    assert refusal["detail"] == operator.http.get("/readyz").json()["detail"]
    assert refusal["detail"] == "the database's disk is full"
    assert "disk is full" in caplog.text or "No space left on device" in caplog.text
    assert operator.all("/requests") == []
    make_room()
    assert operator.http.get("/readyz").status_code == 200
    assert operator.post("/requests/import", [body] * 20)["created"] == 20


@pytest.fixture
def pooled(cluster):
    """A database's URL by way of PgBouncer, which lends a connection for one transaction."""
    pgbouncer = program("pgbouncer")
    name, port = cluster.new_database(migrated=True).rpartition("/")[2], free_port()
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o755)
        (settings := Path(folder, "pgbouncer.ini")).write_text(
            f"[databases]\n* = host=127.0.0.1 port={cluster.port} user=test\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\nauth_type = any\n"
            "pool_mode = transaction\nserver_reset_query_always = 1\n"
        )
        user = "nobody" if os.geteuid() == 0 else None
        with subprocess.Popen([pgbouncer, "-q", settings], user=user) as pooler:
            url = f"postgresql://test@127.0.0.1:{port}/{name}"
            eventually(lambda: answers(url))
            yield url
            pooler.kill()


def answers(url):
    try:
        return psycopg.connect(url).close() is None
    except psycopg.OperationalError:
        return False


def test_behind_a_pooler_a_frozen_writer_loses_its_locks(pooled, serve, keep):
    operator = serve(pooled)
    crew, request = operator.planner(), operator.submit()
    operator.move(0.5)
    crew.report(crew.all("/assignments")[0], "completed")
    assert (operator.status(request), operator.get("/stats")["requests"]["completed"]) == (
        "completed",
        1,
    )

    frozen = keep(Database(pooled, stall_s=1))

    def freeze():
        with frozen.write() as db:
            money.lock(db)
            assert operator.post("/budget/credits", {"amount": "5"}, timeout=20)["wallet"] == "5"
            money.lock(db)

    with pytest.raises(Unavailable):
        freeze()
