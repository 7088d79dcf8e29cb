"""Solvers that find where many smooth curves are above zero, and where they peak, all at once.

A curve may have at most one turning point in each span that it is asked about. The arithmetic for
one span never depends on the others, so neither does its answer.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Columns, Floats, Ints

Curve = Callable[[Floats, Floats], tuple[Floats, Floats]]
"""A function from terms, a column for each curve, and a point on each, to values and slopes."""

_TURN_ROUNDS = 5
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class Spans(Columns):
    """Intervals, each of which belongs to a row of some other table."""

    row: Ints
    low: Floats
    high: Floats

    def merged(self, gap: float) -> tuple["Spans", Ints]:
        """Join neighbours of one row that are within `gap`.

        Return them, and the first part of each.
        """
        begins = np.ones(len(self) + 1, dtype=bool)
        begins[1:-1] = (self.row[1:] != self.row[:-1]) | (self.low[1:] > self.high[:-1] + gap)
        bounds = np.flatnonzero(begins)
        first, last = bounds[:-1], bounds[1:] - 1
        return Spans(self.row[first], self.low[first], self.high[last]), first


def above_zero(curve: Curve, terms: Floats, spans: Spans, tolerance: float) -> Spans:
    """Return the parts of each span in which its curve is not negative, in order."""
    low, high = spans.low, spans.high
    at_low, slope_low = curve(terms, low)
    at_high, slope_high = curve(terms, high)
    inside_low, inside_high = at_low >= 0, at_high >= 0
    # A curve that is inside at one end and outside at the other crosses zero once.
    crosses = inside_low != inside_high
    once = np.flatnonzero(crosses)

    # Between two ends outside, a peak may hide a pass. Between two inside, a dip may hide a gap.
    twice = np.flatnonzero(
        ~crosses & (slope_low * slope_high < 0) & ((slope_low < 0) == inside_low)
    )
    turn, at_turn = _turning_point(
        curve, terms.take(twice, 1), low[twice], high[twice], slope_low[twice], slope_high[twice]
    )
    hidden = (at_turn >= 0) != inside_low[twice]
    twice, turn, at_turn = twice[hidden], turn[hidden], at_turn[hidden]

    # Find all the crossings in one call. A hidden one lies on each side of its turning point.
    edges = _root(
        curve,
        terms.take(np.concatenate([once, twice, twice]), 1),
        np.concatenate([low[once], low[twice], turn]),
        np.concatenate([high[once], turn, high[twice]]),
        np.concatenate([at_low[once], at_low[twice], at_turn]),
        np.concatenate([at_high[once], at_turn, at_high[twice]]),
        tolerance,
    )
    edge, earlier, later = np.split(edges, [len(once), len(once) + len(twice)])

    # Move each span's ends to its crossings. A dip splits its span in two.
    row, low, high, keep = spans.row, low.copy(), high.copy(), inside_low | inside_high
    closes, dips = inside_low[once], inside_low[twice]
    low[once] = np.where(closes, low[once], edge)
    high[once] = np.where(closes, edge, high[once])
    low[twice] = np.where(dips, low[twice], earlier)
    high[twice] = np.where(dips, earlier, later)
    keep[twice] = True
    if dips.any():
        split = twice[dips]
        row = np.insert(row, split + 1, row[split])
        low = np.insert(low, split + 1, later[dips])
        high = np.insert(high, split + 1, spans.high[split])
        keep = np.insert(keep, split + 1, True)
    return Spans(row, low, high).take(np.flatnonzero(keep))


def summit(curve: Curve, terms: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return where each curve is highest, and its value. Slopes may have any positive scale."""
    at_low, slope_low = curve(terms, low)
    at_high, slope_high = curve(terms, high)
    point, value = np.where(at_high > at_low, high, low), np.maximum(at_low, at_high)
    peaks = np.flatnonzero((slope_low > 0) & (slope_high < 0))
    point[peaks], value[peaks] = _turning_point(
        curve, terms.take(peaks, 1), low[peaks], high[peaks], slope_low[peaks], slope_high[peaks], 3
    )
    return point, value


def _turning_point(
    curve: Curve,
    terms: Floats,
    low: Floats,
    high: Floats,
    slope_low: Floats,
    slope_high: Floats,
    rounds: int = _TURN_ROUNDS,
) -> tuple[Floats, Floats]:
    """Return the point of zero slope and the value there, by the method of false position."""
    point = value = low
    rising = slope_low > 0
    for _ in range(rounds if len(low) else 0):
        point = low + (high - low) * slope_low / (slope_low - slope_high)
        value, slope = curve(terms, point)
        before = np.where(rising, slope > 0, slope < 0)
        low, slope_low = np.where(before, point, low), np.where(before, slope, slope_low)
        high, slope_high = np.where(before, high, point), np.where(before, slope_high, slope)
    return point, value


def _root(
    curve: Curve,
    terms: Floats,
    low: Floats,
    high: Floats,
    at_low: Floats,
    at_high: Floats,
    tolerance: float,
) -> Floats:
    """Return the zero in each bracket, by Newton's method, bisecting where that would leave it."""
    point = low + (high - low) * at_low / (at_low - at_high)
    roots, rows, inside_low = point.copy(), np.arange(len(low)), at_low >= 0
    unsettled = np.ones(len(low), dtype=bool)
    for _ in range(_MOST_ROUNDS if len(low) else 0):
        value, slope = curve(terms, point)
        before = (value >= 0) == inside_low
        low, high = np.where(before, point, low), np.where(before, high, point)
        with np.errstate(divide="ignore", invalid="ignore"):
            guess = point - value / slope
        guess = np.where((guess >= low) & (guess <= high), guess, (low + high) / 2)
        moving = np.abs(guess - point) > tolerance
        point = np.where(unsettled, guess, point)
        unsettled &= moving
        # Dropping settled rows costs a copy, which pays only once they are the greater part.
        if 2 * np.count_nonzero(unsettled) < len(rows):
            roots[rows] = point
            rest = np.flatnonzero(unsettled)
            if not len(rest):
                return roots
            terms, rows, point = terms.take(rest, 1), rows[rest], point[rest]
            low, high, inside_low = low[rest], high[rest], inside_low[rest]
            unsettled = unsettled[rest]
    roots[rows] = point
    return roots
