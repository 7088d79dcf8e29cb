"""The one place that puts settings, clock, database and HTTP client together.

Nothing below it reads the environment.
"""

import os
from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

from platformdirs import user_data_path
from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from .adapters.addresses import Resolver, system_resolver
from .adapters.outbound import Outbound
from .domain.errors import Invalid
from .domain.values import faults_of
from .planning.assembly.settings import DEFAULTS
from .service.config import Config
from .service.context import Service
from .service.recovery import restore
from .store import copying, schema
from .store.columns.encryption import NO_KEYS, Keyring
from .store.database import Database

_MEMORY_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _default_database() -> SecretStr:
    return SecretStr(f"sqlite:///{user_data_path('skymuster', appauthor=False) / 'skymuster.db'}")


def _default_memory_gb() -> float:
    """Return half of the machine's memory, or of its container's, where that can be learned."""
    limits = (
        [2e9 * DEFAULTS.memory_gb]
        if not hasattr(os, "sysconf")
        else [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    )
    for path in _MEMORY_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return max(round(min(limits) / 2e9, 1), 0.5)


class Settings(Config, BaseSettings):
    """The service's configuration, as read from `SKYMUSTER_` environment variables."""

    model_config = SettingsConfigDict(
        env_prefix="SKYMUSTER_", env_ignore_empty=True, enable_decoding=False
    )

    database_url: SecretStr = Field(default_factory=_default_database)
    planning_memory_gb: float = Field(default_factory=_default_memory_gb, ge=0.5, le=1e4)


def read_settings(**overrides: Any) -> Config:
    """Read the settings from the environment. Raise `Invalid`, naming each variable at fault."""
    try:
        return Settings(**overrides)
    except ValidationError as error:
        faults = (
            f"SKYMUSTER_{fault.pointer.split('/')[1].upper()}: {fault.detail}"
            for fault in faults_of(error.errors())
        )
        raise Invalid("; ".join(faults)) from None


def _revealed(secret: SecretStr | None) -> str | None:
    return None if secret is None else secret.get_secret_value()


def build(config: Config, resolve: Resolver = system_resolver) -> Service:
    """Return a service with these settings. It does not migrate the database or start any job."""
    proxy_url = _revealed(config.proxy_url)
    keys = _revealed(config.encryption_key), _revealed(config.old_encryption_key)
    keyring = Keyring(*keys) if any(keys) else NO_KEYS
    return Service(
        config=config,
        database=Database(
            config.database_url.get_secret_value(), stall_s=max(config.lease_s, 5), keyring=keyring
        ),
        outbound=Outbound(resolve, config.callback_networks, proxy_url, config.no_proxy),
        real_now=lambda: datetime.now(UTC),
        rebuild=partial(build, config, resolve),
    )


def copy_database(source: str, target: str) -> dict[str, int]:
    """Copy one database to another, given their URLs. Return the count of rows in each table."""
    stall_s = 3600
    with (
        closing(Database(source, stall_s, create=False, keyring=None)) as old,
        closing(Database(target, stall_s, keyring=None)) as new,
    ):
        return copying.copy_database(old, new)


def mark_restored(url: str) -> datetime:
    """Mark a database as put back from a backup. Return the time of its last activity."""
    with closing(Database(url, create=False)) as database:
        with schema.explained(database), database.read() as db:
            if schema.revision_of(db) is None:
                raise Invalid(f"{database} is not a Skymuster database")
        schema.migrate(database)
        with database.write() as db:
            return restore.mark(db, datetime.now(UTC))
