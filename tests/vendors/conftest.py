import pytest

from tests.support.vendors.capella import Capella
from tests.support.vendors.iceye import Iceye
from tests.support.vendors.satvu import SatVu


@pytest.fixture
def capella(keep):
    return keep(Capella())


@pytest.fixture
def iceye(keep):
    return keep(Iceye())


@pytest.fixture
def satvu(keep):
    return keep(SatVu())


@pytest.fixture(params=["capella", "iceye", "satvu"])
def seller(request):
    """Each vendor's stand-in in turn."""
    return request.getfixturevalue(request.param)


@pytest.fixture
def desk(serve, sqlite_url):
    """The operator of a service that plans only when it is told to."""
    return serve(sqlite_url, iteration_minutes=1440)
