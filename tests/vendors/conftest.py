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
