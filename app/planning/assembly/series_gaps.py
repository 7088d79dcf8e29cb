"""The least gap between the collections of a series."""

from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from ...domain.arrays import Floats
from ...domain.backlog import Backlog
from ...domain.summaries import SeriesCollection
from .facts import Parent


class SeriesGaps:
    """What is collected or ordered for the series of a backlog, where they ask for a gap.

    Occurrences never overlap, so whatever starts outside a request's window is another's.
    """

    def __init__(
        self,
        backlog: Backlog,
        parents: Mapping[str, Parent],
        collections: Iterable[SeriesCollection],
    ) -> None:
        self._backlog = backlog
        self._series: dict[int, str] = {}
        self._gap_s = {
            key: 3600 * each.min_gap_h for key, each in parents.items() if each.min_gap_h
        }
        self._spans: dict[str, list[tuple[float, float]]] = defaultdict(list)
        if not self._gap_s:
            return
        for row, key in enumerate(backlog.parent_id):
            if key and (series := parents[key].parent_id or key) in self._gap_s:
                self._series[row] = series
        for each in collections:
            insort(self._spans[each.series_id], (each.start.timestamp(), each.end.timestamp()))

    def windows(self) -> tuple[Floats, Floats]:
        """Return the part of each request's window that keeps the gap. It may be empty."""
        start_s, end_s = self._backlog.start_s.copy(), self._backlog.end_s.copy()
        for row in self._series:
            start_s[row], end_s[row] = self._free(row)
        return np.minimum(start_s, end_s), end_s

    def admit(self, row: int, start_s: float, end_s: float) -> bool:
        """Return whether a new order keeps the gap. If so, later ones must keep it to this one."""
        if row not in self._series:
            return True
        first_s, last_s = self._free(row)
        if start_s < first_s - 0.002 or end_s > last_s + 0.002:
            return False
        insort(self._spans[self._series[row]], (start_s, end_s))
        return True

    def _free(self, row: int) -> tuple[float, float]:
        spans, gap_s = self._spans[self._series[row]], self._gap_s[self._series[row]]
        start_s, end_s = self._backlog.start_s[row], self._backlog.end_s[row]
        earlier, later = spans[: bisect_left(spans, (start_s,))], bisect_left(spans, (end_s,))
        first_s = max((until_s + gap_s for _, until_s in earlier), default=start_s)
        last_s = spans[later][0] - gap_s if later < len(spans) else end_s
        return max(start_s, first_s), min(end_s, last_s)
