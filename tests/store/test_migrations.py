"""The migrations give the schema of the models, and carry old rows through every revision."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import func, inspect, select, text

from app.domain.errors import Conflict
from app.store import schema
from app.store.database import Database
from app.store.tables import metadata
from tests.store.old_rows import found_tables, load
from tests.support.service import Api
from tests.support.shared import ROOT

# What a service of revision 0001 wrote. It stands for databases in use, so it never changes.
OLD_ROWS = json.loads(Path(__file__).with_name("rows_of_0001.json").read_text("utf-8"))


@pytest.fixture
def database(keep, database_url):
    return keep(Database(database_url))


def fill(database):
    load(database, "0001", OLD_ROWS)


def standing(database):
    """The revision, and the count of rows in each table."""
    with database.read() as db:
        counts = {t.name: db.scalar(select(func.count()).select_from(t)) for t in found_tables(db)}
        return schema.revision_of(db), counts


def test_the_migrations_give_the_schema_of_the_models(database):
    schema.migrate(database)
    with database.read() as db:
        context = MigrationContext.configure(db, opts={"compare_server_default": True})
        assert compare_metadata(context, metadata) == []
        # Alembic compares no primary keys.
        for table in metadata.sorted_tables:
            found = inspect(db).get_pk_constraint(table.name)["constrained_columns"]
            assert found == table.primary_key.columns.keys()


def test_a_filled_database_is_upgraded_through_every_revision(database, database_url, serve):
    fill(database)
    for revision in schema.revisions():
        schema.migrate(database, revision)
        reached, counts = standing(database)
        assert reached == revision
        assert [n for n, rows in OLD_ROWS.items() if counts.get(n, len(rows)) < len(rows)] == []

    operator = serve(database_url)
    user = Api(operator.http, "the-key-of-desk")
    requests = {each["name"]: each for each in user.all("/requests")}
    assert {name: each["status"] for name, each in requests.items()} == {
        "Harbour": "completed",
        "Île d'Yeu": "sent",
        "Held": "reserved",
        "Dropped": "cancelled",
    }
    [harbour] = user.all("/requests", tag="flood", reference="ours-1")
    assert (harbour["value"], harbour["spent"]) == (0.7, "1.5")
    assert user.all(f"/requests/{harbour['id']}/results")[0]["href"] == "s3://images/1.tif"
    assert operator.get("/budget")["wallet"] == "7.25"
    assert operator.get("/planners/crew/estimators")["complete"]["successes"] == 1
    for path in ("/planners", "/ledger", "/iterations", "/deliveries", "/audit", "/keys"):
        assert operator.all(path), path

    [open_one] = operator.all("/assignments", status="sent")
    operator.report(open_one, "completed")
    user.post(f"/requests/{requests['Held']['id']}/confirm")
    new = user.submit(hours=3, sensors=["optical"])
    operator.move(1.5)
    statuses = [user.status(requests[name]["id"]) for name in ("Île d'Yeu", "Held")]
    assert [*statuses, user.status(new)] == ["completed", "sent", "sent"]


def test_a_database_of_a_later_release_is_refused_and_left_alone(database, database_url, serve):
    fill(database)
    with database.write() as db:
        db.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    before = standing(database)
    with pytest.raises(Conflict, match=r"written by a later release \(revision 9999\)"):
        serve(database_url)
    assert standing(database) == before


def test_replicas_that_start_together_migrate_once(database_url, keep):
    replicas = [keep(Database(database_url)) for _ in range(3)]
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(schema.migrate, replicas))
    assert standing(replicas[0])[0] == schema.revisions()[-1]


@pytest.fixture
def add_revision(tmp_path, monkeypatch):
    """Puts a revision with this body after the last, in a copy of the migrations."""

    def add(body):
        last, config = schema.revisions()[-1], schema._config()
        folder = shutil.copytree(ROOT / "migrations", tmp_path / "migrations")
        head = f"from alembic import op\nrevision, down_revision = 'next', '{last}'\n"
        (folder / "versions" / "next.py").write_text(f"{head}def upgrade():\n    {body}\n")
        config.set_main_option("script_location", str(folder))
        monkeypatch.setattr(schema, "_config", lambda: config)

    return add


def test_an_upgrade_that_fails_halfway_changes_nothing(database, add_revision):
    fill(database)
    before = standing(database)
    add_revision("op.drop_table('audit'); 1 / 0")
    with pytest.raises(ZeroDivisionError):
        schema.migrate(database)
    assert standing(database) == before


def test_sqlite_can_rebuild_a_table_that_others_refer_to(keep, sqlite_url, add_revision):
    fill(database := keep(Database(sqlite_url)))
    schema.migrate(database)
    _, counts = standing(database)
    add_revision("with op.batch_alter_table('requests', recreate='always'): pass")
    schema.migrate(database)
    assert standing(database) == ("next", counts)
    with database.read() as db:
        assert db.scalar(text("PRAGMA foreign_keys")) == 1


def test_sqlite_refuses_an_upgrade_that_orphans_rows(keep, sqlite_url, add_revision):
    fill(database := keep(Database(sqlite_url)))
    before = standing(database)
    add_revision("op.execute('DELETE FROM requests')")
    with pytest.raises(Conflict, match="would break a foreign key"):
        schema.migrate(database)
    assert standing(database) == before
