"""The sharing out of windows among a planner's phases."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np

from ..domain.arrays import Bools, Columns, Floats, Ints
from .roots import Spans
from .row_runs import expand
from .search import whole_ms
from .tables import Offer

_MICROSECOND = timedelta(microseconds=1)
_1970 = datetime(1970, 1, 1, tzinfo=UTC)


def span_s(offer: Offer) -> tuple[float, float]:
    """Return the start of the offer's first phase and the end of its last."""
    zero_us, length_us, first, stop = _timing(offer)
    return (zero_us + first * length_us) / 1e6, (zero_us + stop * length_us) / 1e6


def _timing(offer: Offer) -> tuple[int, int, int, int]:
    """Return the fields of `Cycles` for one offer."""
    # Whole microseconds give the very instants that `Cycle.phase` does.
    cycle, first = offer.planner.cycle, max(offer.phases.start, 0)
    if cycle is None:
        zero_us = round(offer.ahead_s[0] * 1e6)
    else:
        zero_us = (cycle.first_phase - _1970) // _MICROSECOND
    length_us = timedelta(seconds=offer.phase_s) // _MICROSECOND
    return zero_us, length_us, first, max(offer.phases.stop, first)


@dataclass(frozen=True)
class Cycles(Columns):
    """The phases `first` to `stop` - 1 of some cycles."""

    zero_us: Ints
    """The start of phase 0, in microseconds since 1970."""
    length_us: Ints
    first: Ints
    stop: Ints

    @classmethod
    def of(cls, offers: Sequence[Offer]) -> "Cycles":
        return cls(*np.array([_timing(offer) for offer in offers], dtype=np.intp).reshape(-1, 4).T)

    def start_s(self, phase: Ints) -> Floats:
        return (self.zero_us + phase * self.length_us) / 1e6

    def touched(self, start_s: Floats, end_s: Floats) -> tuple[Ints, Ints]:
        """Return the first phase that each window overlaps, and how many it overlaps."""
        low, high = self.start_s(self.first), self.start_s(self.stop)
        start_us = np.rint(np.clip(start_s, low, high) * 1e6).astype(np.intp) - self.zero_us
        end_us = np.rint(np.clip(end_s, low, high) * 1e6).astype(np.intp) - self.zero_us
        first = start_us // self.length_us
        return first, np.where(end_us > start_us, -(-end_us // self.length_us) - first, 0)


def by_phase(
    cycles: Cycles, start_s: Floats, end_s: Floats, is_pass: Bools | bool
) -> tuple[Spans, Ints]:
    """Return the parts of windows in each phase, and those phases.

    `cycles` has a row for each window. A pass no longer than a phase keeps only its longer part, or
    the earlier of equal parts, even where that lies in a phase that is not searched.
    """
    start_s = np.maximum(start_s, cycles.zero_us / 1e6)
    row, phase = expand(*cycles.touched(start_s, end_s))
    length_s = end_s - start_s
    undivided = (is_pass & (length_s <= cycles.length_us / 1e6))[row]
    cycles, start_s, end_s = cycles.take(row), start_s[row], end_s[row]
    opens_s, closes_s = cycles.start_s(phase), cycles.start_s(phase + 1)
    middle_s = (start_s + end_s) / 2
    keep = np.flatnonzero(~undivided | ((opens_s < middle_s) & (middle_s <= closes_s)))
    parts = Spans(row, np.maximum(start_s, opens_s), np.minimum(end_s, closes_s))
    return parts.take(keep), phase[keep]


def long_enough(parts: Spans, duration_s: Floats) -> tuple[Spans, Ints]:
    """Return the parts that last their duration once rounded inward, and their positions."""
    low, high = whole_ms(parts.low, parts.high)
    keep = np.flatnonzero((low < high) & (np.rint((high - low) * 1000) / 1000 >= duration_s))
    return Spans(parts.row[keep], low[keep], high[keep]), keep
