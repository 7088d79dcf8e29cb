"""The Earth's size, shape and gravity, in the three models that the code uses.

The mean sphere serves for distances and areas on the ground. WGS 84 is the ellipsoid on which
longitudes, latitudes and altitudes are given. WGS 72 is the older model to which SGP4's orbital
elements are fitted, so whatever is computed from elements must use it.
"""

MEAN_RADIUS_KM = 6371.0
"""The radius of the mean sphere. Distances on it are within 0.6% of those on the ellipsoid."""

WGS84_EQUATORIAL_RADIUS_KM = 6378.137
WGS84_FLATTENING = 1 / 298.257223563
WGS84_POLAR_RADIUS_KM = WGS84_EQUATORIAL_RADIUS_KM * (1 - WGS84_FLATTENING)
WGS84_ECCENTRICITY_SQUARED = 1 - (1 - WGS84_FLATTENING) ** 2
WGS84_GM_KM3_S2 = 398_600.4418
"""The Earth's mass times the constant of gravitation, as WGS 84 gives it."""

WGS72_EQUATORIAL_RADIUS_KM = 6378.135
WGS72_GM_KM3_S2 = 398_600.8
"""The Earth's mass times the constant of gravitation, as SGP4 takes it."""
