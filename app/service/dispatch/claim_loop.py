"""The loop by which a replica takes its share of work that all replicas find in the database."""

import logging
import threading
from abc import ABC, abstractmethod

from ...domain.errors import Unavailable
from .. import standstill
from ..context import Service

log = logging.getLogger(__name__)


class ClaimLoop(ABC):
    """A thread that claims what is due, starts it, and waits to be woken or to look again."""

    def __init__(self, service: Service, work: str, wake: threading.Event, poll_s: float) -> None:
        """Set up the loop. `work` names it in the log, and setting `wake` makes it look at once."""
        self._service, self._work, self._wake, self._poll_s = service, work, wake, poll_s
        self._progress = threading.Condition()
        """The condition that is notified whenever a piece of work has been recorded."""
        self._worker = threading.Thread(target=self._run, name=work, daemon=True)

    @abstractmethod
    def _claim(self) -> None:
        """Claim what is due, as far as there is room for it, and start on it."""

    @abstractmethod
    def _any_due(self) -> bool:
        """Return whether anything is due or under way, here or on another replica."""

    def _record_finished(self) -> bool:
        """Record the work that has ended. Return whether this thread has more to wait for."""
        return False

    def start(self) -> None:
        self._worker.start()

    def join(self) -> None:
        """Once the service is stopping, wait for the calls under way and record them."""
        self._wake.set()
        self._worker.join()

    def drain(self) -> None:
        """Wait until all that is due has been tried, here or by another replica."""
        while True:
            self._service.stop_if_asked()
            with self._progress:
                if not self._any_due() or standstill.reason(self._service):
                    return
                self._wake.set()
                self._progress.wait(0.2)

    def _run(self) -> None:
        stopping = self._service.stopping
        while True:
            self._wake.clear()
            try:
                unrecorded = self._record_finished()
                if not stopping.is_set():
                    if not standstill.reason(self._service):
                        self._claim()
                elif not unrecorded:
                    return
            except Exception as error:
                # Outcomes are kept, and recorded once the database is back.
                unexpected = not isinstance(error, Unavailable)
                log.warning("%s wait: %s", self._work, error, exc_info=unexpected)
                if stopping.wait(1):
                    return
            self._wake.wait(self._poll_s)
