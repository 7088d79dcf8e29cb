"""Credentials and webhook secrets, encrypted at rest."""

from contextlib import closing

import pytest
from sqlalchemy import select
from standardwebhooks import Webhook

from app import wiring
from app.domain.errors import Invalid
from app.store import state
from app.store.database import Database
from app.store.tables import metadata
from tests.support.console import Visitor
from tests.support.service import InThread

KEY, OTHER = "a" * 32, "b" * 32


def stored(url):
    with closing(Database(url, keyring=None)) as database, database.read() as db:
        return repr(
            [[*row] for table in metadata.sorted_tables for row in db.execute(select(table))]
        )


def furnish(url, inbox, **settings):
    """Store each kind of secret, and return them with the planner's own first."""
    with closing(InThread(url, **settings)) as operator:
        planner, user = operator.planner(url=f"{inbox.url}?hush-url"), operator.user()
        adapter = {"kind": "stapi", "url": inbox.url, "product_id": "p", "token": "hush-token"}
        operator.planner("vendor", adapter=adapter, paused=True, cycle=None, lead_s=0)
        newer = operator.post("/accounts/desk/secret")["webhook_secret"]
        Visitor(operator).close()
        with operator.service.database.write() as db:
            state.write(db, "token:any", {"token": "hush-bearer"})
            sessions = state.read(db, "sessions")["secret"]
    return [planner.secret, user.secret, newer, sessions, "hush-url", "hush-token", "hush-bearer"]


def signs(url, inbox, secret, **settings):
    with closing(InThread(url, **settings)) as operator:
        operator.post("/planners/crew/test")
    call = inbox.received.pop()
    return "hush-url" in call.path and Webhook(secret).verify(call.body, call.headers)


def test_a_key_is_brought_in_changed_and_taken_away(database_url, peer):
    inbox = peer()
    secrets = furnish(database_url, inbox)

    def in_the_clear():
        everything = stored(database_url)
        return [each for each in secrets if each in everything]

    assert in_the_clear() == secrets
    for settings in (
        {"encryption_key": KEY},
        {"encryption_key": OTHER, "old_encryption_key": KEY},
        {"encryption_key": OTHER},
    ):
        assert signs(database_url, inbox, secrets[0], **settings)
        assert in_the_clear() == []
    for settings in ({}, {"encryption_key": KEY}):
        with pytest.raises(Invalid, match="neither SKYMUSTER_ENCRYPTION_KEY"):
            InThread(database_url, **settings)
    assert signs(database_url, inbox, secrets[0], old_encryption_key=OTHER)
    assert in_the_clear() == secrets


def test_no_secret_lingers_in_the_sqlite_file(sqlite_url, peer, tmp_path, serve):
    secrets = furnish(sqlite_url, peer())
    serve(sqlite_url, encryption_key=KEY)
    written = b"".join(path.read_bytes() for path in tmp_path.glob("test.db*"))
    assert [each for each in secrets if each.encode() in written] == []


def test_a_copy_needs_no_key_and_stays_encrypted(sqlite_url, cluster, peer):
    inbox, target = peer(), cluster.new_database()
    secrets = furnish(sqlite_url, inbox, encryption_key=KEY)
    wiring.copy_database(sqlite_url, target)
    assert [each for each in secrets if each in stored(target)] == []
    assert signs(target, inbox, secrets[0], encryption_key=KEY)
    wiring.mark_restored(target)


def test_a_short_key_is_refused():
    with pytest.raises(Invalid, match=r"SKYMUSTER_ENCRYPTION_KEY: .*32"):
        wiring.read_settings(encryption_key="hunter2")
