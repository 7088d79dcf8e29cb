"""The quick and the long form of a proof."""

import os

import pytest

LONG = os.environ.get("LONG_PROOFS") == "1"
DATABASES = ["sqlite", "postgres"]


def scaled(quick, long):
    return long if LONG else quick


def quickly_on(database):
    """Marks a test whose quick form runs on that database alone. Its long form runs on both."""
    databases = scaled([database], DATABASES)
    return pytest.mark.parametrize("database_url", databases, indirect=True)


def proof(name, database_url, **counts):
    """Print the line that benchmarks/promises.py shows."""
    database = "SQLite" if database_url.startswith("sqlite") else "Postgres"
    told = ", ".join(f"{count:,} {what.replace('_', ' ')}" for what, count in counts.items())
    print(f"\nproof: {name}, {database}: {told}")
