"""The migration of a database to the current schema."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, func, select
from sqlalchemy.exc import DBAPIError

from ..domain.errors import Conflict, Invalid, Unavailable
from .columns.encryption import rewrite_secrets
from .database import Database
from .tables import metadata

_MIGRATION_LOCK = 0x534B594D


def _config() -> Config:
    # In a wheel the migrations lie inside the package; in a checkout, beside it.
    package = Path(__file__).resolve().parents[1]
    folder = next(p for p in (package, package.parent) if (p / "migrations" / "env.py").exists())
    config = Config()
    config.set_main_option("script_location", str(folder / "migrations").replace("%", "%%"))
    return config


def revisions() -> list[str]:
    """Return every revision of the schema, oldest first."""
    scripts = ScriptDirectory.from_config(_config()).walk_revisions()
    return [script.revision for script in scripts][::-1]


def revision_of(db: Connection) -> str | None:
    """Return the revision that a database is at, or None if it has never been migrated."""
    return MigrationContext.configure(db).get_current_revision()


def refuse_if_later(database: Database, revision: str | None) -> None:
    """Raise `Conflict` if the revision is one that this release does not know."""
    if revision not in (None, *revisions()):
        raise Conflict(f"{database} was written by a later release (revision {revision})")


def _wait_for_other_replicas(db: Connection) -> None:
    if db.dialect.name != "sqlite":
        db.execute(select(func.pg_advisory_xact_lock(_MIGRATION_LOCK)))


def migrate(database: Database, to: str = "head") -> None:
    """Upgrade the database in one transaction. Replicas that start together go one at a time."""
    # SQLite changes a column by rebuilding its table, which foreign keys would prevent.
    with explained(database), database.write(foreign_keys=False) as db:
        _wait_for_other_replicas(db)
        found = revision_of(db)
        refuse_if_later(database, found)
        config = _config()
        config.attributes["connection"] = db
        command.upgrade(config, to)
        changed = database.is_sqlite and revision_of(db) != found
        if changed and db.exec_driver_sql("PRAGMA foreign_key_check").first():
            raise Conflict(f"upgrading {database} would break a foreign key; it is unchanged")


def encrypt_secrets(database: Database) -> None:
    """Bring all stored secrets under the current key, or into the clear if there is none."""
    with explained(database):
        with database.write() as db:
            _wait_for_other_replicas(db)
            rewritten = rewrite_secrets(db, metadata)
        if rewritten and database.is_sqlite:
            with database.read() as db:  # The file and its log still hold them as they were.
                db.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")


@contextmanager
def explained(database: Database) -> Iterator[None]:
    """Turn a driver's error into one line for whoever runs the command."""
    try:
        yield
    except (Unavailable, DBAPIError) as error:
        cause = (error.__cause__ or error) if isinstance(error, Unavailable) else error
        reason = str(getattr(cause, "orig", None) or error).strip().splitlines()[0]
        raise Invalid(f"cannot use the database {database}: {reason}") from None
