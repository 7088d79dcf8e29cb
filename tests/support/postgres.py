"""A Postgres cluster of the tests' own, on loopback."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from contextlib import suppress
from functools import cached_property
from itertools import count
from pathlib import Path

import psycopg

# Hundreds of small databases, each used for a second, need neither vacuuming nor a full log.
_THROWAWAY = "fsync=off full_page_writes=off wal_level=minimal max_wal_senders=0 autovacuum=off"


def free_port():
    """A port to bind later. It lies below those that the system hands out, so it stays free."""
    while True:
        port = 20_000 + secrets.randbelow(12_000)
        with suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


def binaries():
    """The folder that holds initdb and pg_ctl, if any."""
    on_path = shutil.which("initdb")
    found = [Path(on_path).resolve()] if on_path else []
    found += sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"), reverse=True)
    return next((path.parent for path in found if path.with_name("pg_ctl").exists()), None)


class Cluster:
    def __init__(self, durable=True):
        """One that is not `durable` survives a crash of its own, but not a loss of power."""
        self._settings = "" if durable else " ".join(f"-c {each}" for each in _THROWAWAY.split())
        self.folder = Path(tempfile.mkdtemp(prefix="skymuster-pg-"))
        self.port = free_port()
        self._numbers = count()
        # Postgres refuses to run as root.
        self._user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
        if self._user:
            shutil.chown(self.folder, self._user)
        self._run("initdb", "-D", "data", "-U", "test", "-A", "trust", "-E", "UTF8", "--no-sync")
        self.start()

    def _run(self, program, *arguments, check=True):
        command = [binaries() / program, *arguments]
        subprocess.run(command, cwd=self.folder, user=self._user, check=check, capture_output=True)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k {self.folder} -N 200 {self._settings}"
        self._run("pg_ctl", "-D", "data", "-l", "log", "-w", "-o", options, "start")

    def stop(self, mode="fast"):
        self._run("pg_ctl", "-D", "data", "-w", "-m", mode, "stop", check=False)

    def url(self, name):
        return f"postgresql://test@127.0.0.1:{self.port}/{name}"

    def new_database(self, migrated=False):
        """Return the URL of a new database: empty, or a copy of one that was migrated earlier."""
        name = f"test_{next(self._numbers)}"
        self._create(name, self._template if migrated else "template1")
        return self.url(name)

    @cached_property
    def _template(self):
        from tests.support.reuse import migrate  # It imports the whole service.

        self._create("migrated", "template1")
        migrate(self.url("migrated"))
        return "migrated"

    def _create(self, name, template):
        with psycopg.connect(self.url("postgres"), autocommit=True) as admin:
            admin.execute(f"CREATE DATABASE {name} TEMPLATE {template}")

    def close(self):
        self.stop("immediate")
        shutil.rmtree(self.folder)
