"""How a satellite stands to a place during one step of its track, as curves for `roots`.

Each curve reads a run of the rows that `pair_terms` gives, with its limit in the first or last.
"""

import numpy as np

from ..domain.arrays import Floats

ROWS = 17
CONE = slice(0, 12)
"""Cosine of the off-nadir limit, squared radius of the place and of the satellite, and RANGE."""
RANGE = slice(7, 12)
"""The squared distance between them."""
HORIZON = slice(7, 17)
"""RANGE, the satellite's height over the place's horizon, and sine of the elevation limit."""


def pair_terms(step: Floats, site: Floats, cos_off_nadir: Floats, sin_elevation: Floats) -> Floats:
    """The terms for pairs of a column of `Track.terms` and a column of `Sites.frame`."""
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
    """Value and slope by Horner's rule, for at least three terms, lowest power first."""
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
    """The law of cosines at the satellite: cosine = top / (2 × √bottom). Each with its slope."""
    radius2, radius2_slope = _polynomial(terms[2:7], time)
    range2, range2_slope = _polynomial(terms[7:12], time)
    return (
        radius2 + range2 - terms[1],
        radius2_slope + range2_slope,
        np.abs(radius2 * range2),
        radius2_slope * range2 + radius2 * range2_slope,
    )


def in_cone(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Positive within the off-nadir limit, on the far side of the Earth too. Reads CONE."""
    top, top_slope, bottom, bottom_slope = _nadir_triangle(terms, time)
    root = np.sqrt(bottom)
    return top - 2 * terms[0] * root, top_slope - terms[0] * bottom_slope / root


def off_nadir_cosine(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """For `summit`. Reads CONE."""
    top, top_slope, bottom, bottom_slope = _nadir_triangle(terms, time)
    return top / (2 * np.sqrt(bottom)), 2 * top_slope * bottom - top * bottom_slope


def over_horizon(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Positive above the elevation limit. Reads HORIZON."""
    range2, range2_slope = _polynomial(terms[:5], time)
    height, height_slope = _polynomial(terms[5:9], time)
    distance = np.sqrt(np.abs(range2))
    return height - terms[9] * distance, height_slope - terms[9] * range2_slope / (2 * distance)


def elevation_sine(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """For `summit`. Reads HORIZON."""
    range2, range2_slope = _polynomial(terms[:5], time)
    height, height_slope = _polynomial(terms[5:9], time)
    return height / np.sqrt(np.abs(range2)), 2 * height_slope * range2 - height * range2_slope


def nearness(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Highest at closest approach. Reads RANGE."""
    range2, slope = _polynomial(terms, time)
    return -range2, -slope


def side_terms(step: Floats, site: Floats, min_roll_deg: Floats, side: Floats) -> Floats:
    """The terms of `to_the_side`. A side is 1 for left, -1 for right and 0 for either."""
    roll = np.radians(min_roll_deg)
    return np.vstack([step[:12], site[:3], np.cos(roll), np.sin(roll), side])


def to_the_side(terms: Floats, time: Floats) -> tuple[Floats, Floats]:
    """Positive where the place is far enough to the wanted side of the ground track."""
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
