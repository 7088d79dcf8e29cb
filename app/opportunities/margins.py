"""The geometry between a satellite and a place during one step, as curves that `roots` solves.

A *margin* is a curve that is positive while a limit is kept, so its zeros are a window's edges. The
other curves peak at a pass's best moment. Each takes terms and a time from 0 to 1 within the step,
and returns values and slopes.

Most read a slice of the rows that `pair_terms` gives. A limit is in the first or the last row.
"""

import numpy as np

from ..domain.arrays import Floats

ROWS = 17
CONE = slice(0, 12)
"""The rows for the off-nadir angle: the cosine of its limit, the squared radius of the place, that
of the satellite, and RANGE.
"""
RANGE = slice(7, 12)
"""The rows of the squared distance between the satellite and the place."""
HORIZON = slice(7, 17)
"""The rows for the elevation: RANGE, the satellite's height over the place's horizon, and the sine
of the limit.
"""


def pair_terms(step: Floats, site: Floats, cos_off_nadir: Floats, sin_elevation: Floats) -> Floats:
    """Return the terms for pairs of a column of `Track.terms` and a column of `Sites.frame`."""
    x, y, z = step[0:12:3], step[1:12:3], step[2:12:3]
    terms = np.empty((ROWS, step.shape[1]))
    terms[0], terms[1], terms[16] = cos_off_nadir, site[6], sin_elevation
    terms[2:7] = terms[7:12] = step[12:]
    terms[7:11] -= 2 * (x * site[0] + y * site[1] + z * site[2])
    terms[7] += site[6]
    terms[12:16] = x * site[3] + y * site[4] + z * site[5]
    terms[12] -= site[7]
    return terms


def _polynomial(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Return value and slope by Horner's rule, for at least three terms, lowest power first."""
    slope = terms[-1] * time
    value = slope + terms[-2]
    slope += value
    for term in terms[-3:0:-1]:
        value *= time
        value += term
        slope *= time
        slope += value
    value *= time
    value += terms[0]
    return value, slope


def _nadir_triangle(terms: Floats, time: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return `top` and `bottom`, each with its slope, from the law of cosines at the satellite.

    The cosine of the off-nadir angle is top / (2 × √bottom).
    """
    radius2, radius2_slope = _polynomial(terms[2:7], time)
    range2, range2_slope = _polynomial(terms[7:12], time)
    return (
        radius2 + range2 - terms[1],
        radius2_slope + range2_slope,
        np.abs(radius2 * range2),
        radius2_slope * range2 + radius2 * range2_slope,
    )


def in_cone(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Return a margin that is positive within the off-nadir limit, from the CONE rows.

    It is positive for places on the far side of the Earth too, which `over_horizon` rules out.
    """
    top, top_slope, bottom, bottom_slope = _nadir_triangle(terms, time)
    root = np.sqrt(bottom)
    return top - 2 * terms[0] * root, top_slope - terms[0] * bottom_slope / root


def off_nadir_cosine(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Return the cosine of the off-nadir angle from the CONE rows, with a scaled slope."""
    top, top_slope, bottom, bottom_slope = _nadir_triangle(terms, time)
    return top / (2 * np.sqrt(bottom)), 2 * top_slope * bottom - top * bottom_slope


def over_horizon(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Return a margin that is positive above the elevation limit, from the HORIZON rows."""
    range2, range2_slope = _polynomial(terms[:5], time)
    height, height_slope = _polynomial(terms[5:9], time)
    distance = np.sqrt(np.abs(range2))
    return height - terms[9] * distance, height_slope - terms[9] * range2_slope / (2 * distance)


def elevation_sine(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Return the sine of the elevation from the HORIZON rows, with a scaled slope."""
    range2, range2_slope = _polynomial(terms[:5], time)
    height, height_slope = _polynomial(terms[5:9], time)
    return height / np.sqrt(np.abs(range2)), 2 * height_slope * range2 - height * range2_slope


def nearness(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Return a curve that is highest at the closest approach, from the RANGE rows."""
    range2, slope = _polynomial(terms, time)
    return -range2, -slope


def side_terms(step: Floats, site: Floats, min_roll_deg: Floats, side: Floats) -> Floats:
    """Return the terms of `to_the_side`. A side is 1 for left, -1 for right and 0 for either."""
    roll = np.radians(min_roll_deg)
    return np.vstack([step[:12], site[:3], np.cos(roll), np.sin(roll), side])


def to_the_side(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Return a margin that is positive for a place far enough to the wanted side of the track."""
    nudge = 1e-4
    value = _side_margin(terms, time)
    return value, (_side_margin(terms, time + nudge) - value) / nudge


def _side_margin(terms: Floats, time: Floats) -> Floats:
    (x, y, z), (vx, vy, vz) = _polynomial(terms[:12].reshape(4, 3, len(time)), time)
    site_x, site_y, site_z, cos_roll, sin_roll, side = terms[12:]
    left_x, left_y, left_z = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
    length = np.sqrt(left_x**2 + left_y**2 + left_z**2) + 1e-12
    left_km = (left_x * site_x + left_y * site_y + left_z * site_z) / length
    radius_km = np.sqrt(x * x + y * y + z * z)
    down_km = radius_km - (x * site_x + y * site_y + z * site_z) / radius_km
    across_km = np.where(side == 0, np.abs(left_km), side * left_km)
    margin: Floats = across_km * cos_roll - down_km * sin_roll
    return margin
