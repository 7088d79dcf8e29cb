"""Odds and rehearsals that need much memory run one at a time, and accounts take turns."""

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

_HEAVY_FROM_PHASES = 30_000


class HeavyViews:
    """The turns of one replica."""

    def __init__(self) -> None:
        self._of_account: dict[str | None, threading.Lock] = defaultdict(threading.Lock)
        self._running, self._runner = threading.Lock(), 0

    @contextmanager
    def turn(self, account: str | None, phases: float) -> Iterator[None]:
        """Wait for a turn, if the work goes through many phases and this thread has none."""
        if phases <= _HEAVY_FROM_PHASES or self._runner == threading.get_ident():
            yield
            return
        with self._of_account[account], self._running:
            self._runner = threading.get_ident()
            try:
                yield
            finally:
                self._runner = 0
