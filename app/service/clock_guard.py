"""Noticing that the host's clock has jumped, by holding it against one that cannot."""

import logging
import threading
import time
from datetime import datetime

log = logging.getLogger(__name__)

LEAST_JUMP_S = 600
DOUBT_S = 600
"""A jump ahead is believed only once it has stood this long, since it would expire requests."""


def _steady_s() -> float:
    """Return a clock that nobody sets, and that counts the host's sleep where it can."""
    return (
        time.clock_gettime(time.CLOCK_BOOTTIME)
        if hasattr(time, "CLOCK_BOOTTIME")
        else time.monotonic()
    )


class ClockGuard:
    """What one replica knows of its clock."""

    def __init__(self) -> None:
        self._offset_s: float | None = None
        """How far the wall clock, as it is believed, lies from the steady one."""
        self._doubted_since_s: float | None = None
        self._looking = threading.Lock()
        self.went_back = False
        """Whether the clock has jumped back since this was last cleared."""

    def doubt(self, real_now: datetime) -> str | None:
        """Return why the time is not to be acted on, if it is not."""
        with self._looking:
            offset_s = real_now.timestamp() - (steady_s := _steady_s())
            ahead_s = 0 if self._offset_s is None else offset_s - self._offset_s
            if ahead_s > LEAST_JUMP_S:
                said = f"the host's clock has jumped {ahead_s / 3600:.1f} h ahead"
                if self._doubted_since_s is None:
                    self._doubted_since_s = steady_s
                    log.error("%s; nothing is planned or expired for %d s", said, DOUBT_S)
                if steady_s < self._doubted_since_s + DOUBT_S:
                    return f"{said}, so work waits until it is put right or {DOUBT_S} s have passed"
            elif ahead_s < -LEAST_JUMP_S or self._doubted_since_s is not None:
                self.went_back = True
            self._offset_s, self._doubted_since_s = offset_s, None
            return None
