"""Set-up that is the same for every service, and so is done once in each test process.

A service in a thread would otherwise spend most of a short test on migrating, building its routes
and compiling its SQL. Services that run as their own processes still do all of it.
"""

import copy
import tempfile
from contextlib import closing
from functools import cache
from pathlib import Path

from sqlalchemy import Engine, event
from sqlalchemy.util import LRUCache
from starlette.datastructures import State

from app.api import application
from app.store import schema
from app.store.columns.encryption import NO_KEYS, keyrings
from app.store.database import Database


def migrate(url):
    with closing(Database(url)) as database:
        schema.migrate(database)


@cache
def _migrated_sqlite():
    with tempfile.TemporaryDirectory() as folder:
        migrate(f"sqlite:///{folder}/template.db")
        return Path(folder, "template.db").read_bytes()


def migrate_if_new(database):
    """Give a SQLite file that is still empty the schema, as a copy of one migrated earlier."""
    if database.is_sqlite and (path := Path(database.url.database)).stat().st_size == 0:
        path.write_bytes(_migrated_sqlite())


class _CompiledSql(LRUCache):
    """A cache of statements for all engines. SQLAlchemy's key starts with one engine's dialect."""

    def get(self, key, default=None):
        return super().get((key[0].name, *key[1:]), default)

    def __setitem__(self, key, value):
        super().__setitem__((key[0].name, *key[1:]), value)


@cache
def share_set_up():
    """Have all later services in this process share their routes and their compiled SQL."""
    built, compiled = application.bare_app(), _CompiledSql(2_000)

    def bare_app():
        app = copy.copy(built)
        app.state, app.router = State(), copy.copy(built.router)
        app.user_middleware = list(built.user_middleware)
        app.router.routes = list(built.router.routes)
        app.router.middleware_stack = app.router.app
        return app

    application.bare_app = bare_app

    @event.listens_for(Engine, "engine_connect")
    def use_the_cache(connection):
        # A compiled statement holds on to its engine's keys.
        if keyrings.get(connection.dialect) is NO_KEYS:
            connection.execution_options(compiled_cache=compiled)
