from contextlib import closing

import pytest

from tests.support.service import InThread
from tests.support.stapi_provider import StapiProvider


@pytest.fixture
def provide(keep):
    """Starts a STAPI provider."""
    return lambda **options: keep(StapiProvider(**options))


@pytest.fixture
def provider(provide):
    return provide()


@pytest.fixture(scope="module")
def still(tmp_path_factory):
    """A service for a whole module, whose clock stands still."""
    with closing(InThread(f"sqlite:///{tmp_path_factory.mktemp('db') / 'test.db'}")) as operator:
        yield operator
