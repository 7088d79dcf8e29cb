"""The cutting of windows to the times at which their planners work."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from ..domain.availability import Availability
from .phasing import span_s
from .roots import Spans
from .row_runs import expand
from .tables import Offer, Targets

_DAY_S = 86_400


def working_hours(offer: Offer) -> tuple[Floats, Floats]:
    """Return when each spell of work opens and closes, as far as the offer's windows may reach."""
    if offer.planner.availability is None:
        return np.array([-np.inf]), np.array([np.inf])
    start_s, end_s = span_s(offer)
    return _spells(offer.planner.availability, start_s, end_s + offer.planner.longest.min_window_s)


def spell_around(availability: Availability | None, at_s: Floats, within_s: float) -> Floats:
    """Return two rows: when the spell of work at each time opens, and when it closes.

    Either may be cut off at more than `within_s` from the time. Off duty, both are the time itself.
    """
    if availability is None or not len(at_s):
        return np.array([at_s - np.inf, at_s + np.inf])
    first_day, last_day = (at_s.min() - within_s) // _DAY_S, (at_s.max() + within_s) // _DAY_S
    opens_s, closes_s = _spells(availability, first_day * _DAY_S, (last_day + 1) * _DAY_S)
    spell = np.searchsorted(closes_s, at_s, side="right")
    spells = np.array([np.append(opens_s, np.inf), np.append(closes_s, np.inf)])[:, spell]
    return np.where(spells[0] <= at_s, spells, at_s)


@lru_cache(maxsize=1_000)
def _spells(availability: Availability, start_s: float, end_s: float) -> tuple[Floats, Floats]:
    opens_s, closes_s = np.array(availability.spans(start_s, end_s), float).reshape(-1, 2).T
    return opens_s, closes_s


def ever_works(targets: Targets, offer: Offer) -> Bools:
    """Return whether the planner works at some time in each target's window."""
    return _overlapped_spells(offer, targets.start_s, targets.end_s)[1] > 0


def _overlapped_spells(offer: Offer, start_s: Floats, end_s: Floats) -> tuple[Ints, Ints]:
    """Return the first spell of work that each span overlaps, and how many it overlaps."""
    opens_s, closes_s = working_hours(offer)
    first = np.searchsorted(closes_s, start_s, side="right")
    return first, np.maximum(np.searchsorted(opens_s, end_s) - first, 0)


def in_hours(parts: Spans, phase: Ints, owner: Ints, offers: Sequence[Offer]) -> tuple[Spans, Ints]:
    """Return the pieces of the parts that lie in working hours, in order, and their phases.

    `phase` has an entry for each part, and `owner` gives the offer of each row that the parts name.
    """
    limited = [n for n, offer in enumerate(offers) if offer.planner.availability is not None]
    if not limited:
        return parts, phase
    owner = owner[parts.row]
    pieces = [Spans(np.arange(len(parts)), parts.low, parts.high).take(~np.isin(owner, limited))]
    for index in np.intersect1d(owner, limited):
        own = np.flatnonzero(owner == index)
        opens_s, closes_s = working_hours(offers[index])
        run, spell = expand(*_overlapped_spells(offers[index], parts.low[own], parts.high[own]))
        own = own[run]
        low, high = parts.low[own], parts.high[own]
        pieces.append(
            Spans(own, np.maximum(low, opens_s[spell]), np.minimum(high, closes_s[spell]))
        )
    left = Spans.join(pieces)
    left = left.take(np.argsort(left.row, kind="stable"))
    return Spans(parts.row[left.row], left.low, left.high), phase[left.row]
