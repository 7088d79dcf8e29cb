import gc
import os
import sys
from contextlib import ExitStack, closing
from itertools import count

import pytest

from tests.support import postgres
from tests.support.peers import Peer

# The tests' arrays are too small for threads to do anything but compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Workers and commands would otherwise each compile all that they import, where uv has not.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False


def pytest_xdist_auto_num_workers():
    """More than the cores, since many tests wait for other processes."""
    return 2 * (os.cpu_count() or 1)


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.parent.name not in ("console", "promises", "scenarios"))


def pytest_collection_finish():
    """All is imported by now, and need not be searched for garbage again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def cluster():
    if postgres.binaries() is None:
        if os.environ.get("REQUIRE_POSTGRES"):
            pytest.fail("REQUIRE_POSTGRES is set, but initdb and pg_ctl were not found")
        pytest.skip("needs Postgres's initdb and pg_ctl")
    with closing(postgres.Cluster(durable=False)) as started:
        yield started


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path / 'test.db'}"


@pytest.fixture(params=["sqlite", "postgres"])
def database_url(request):
    """A new database of each kind in turn.

    To save time, Postgres's comes migrated if the test uses `serve`, except under tests/store.
    """
    if request.param == "sqlite":
        return request.getfixturevalue("sqlite_url")
    migrated = "serve" in request.fixturenames and request.path.parent.name != "store"
    return request.getfixturevalue("cluster").new_database(migrated)


@pytest.fixture
def keep():
    """`keep(thing)` returns the thing, and closes it when the test ends."""
    with ExitStack() as stack:
        yield lambda thing: stack.enter_context(closing(thing))


@pytest.fixture
def peer(keep):
    """Starts a loopback peer."""
    return lambda behave=None, port=0, tls=None: keep(Peer(behave, port, tls))


@pytest.fixture
def serve(keep):
    """Starts the service in a thread, on the test clock. Returns the operator's client."""
    from tests.support.service import InThread

    return lambda url, **settings: keep(InThread(url, **settings))


@pytest.fixture
def spawn(keep, tmp_path):
    """Starts `skymuster serve`, on the test clock unless that is set to None."""
    from tests.support.service import Process

    numbers = count()
    return lambda url, **settings: keep(Process(url, tmp_path / f"{next(numbers)}.log", **settings))


@pytest.fixture
def operator(serve, database_url):
    """The operator of a new service, on each database in turn."""
    return serve(database_url)


@pytest.fixture
def quick(serve, sqlite_url):
    """The same on SQLite alone, for what does not depend on the database."""
    return serve(sqlite_url)


@pytest.fixture
def desk(serve, sqlite_url):
    """The operator of a service that plans only when it is told to."""
    return serve(sqlite_url, iteration_minutes=1440)
