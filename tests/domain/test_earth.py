import pytest
from pyproj import Geod
from sgp4.earth_gravity import wgs72

from app.domain.geo import earth


def test_wgs84_is_the_ellipsoid_that_proj_knows():
    known = Geod(ellps="WGS84")
    ours = earth.WGS84_EQUATORIAL_RADIUS_KM, earth.WGS84_POLAR_RADIUS_KM
    assert ours == pytest.approx((known.a / 1000, known.b / 1000), rel=1e-12)
    assert known.es == pytest.approx(earth.WGS84_ECCENTRICITY_SQUARED, rel=1e-12)


def test_wgs72_is_the_model_that_sgp4_propagates_with():
    ours = earth.WGS72_EQUATORIAL_RADIUS_KM, earth.WGS72_GM_KM3_S2
    assert ours == (wgs72.radiusearthkm, wgs72.mu)
