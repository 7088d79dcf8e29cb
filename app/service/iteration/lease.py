"""The lease that lets one replica iterate at a time. It runs on real time."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta

from ...domain.errors import Conflict, Unavailable
from ...store import iterations
from ...store.database import Connection
from ..context import Service


class LeaseBusy(Conflict):
    """Another iteration is running, or has taken over from this one."""


@dataclass(frozen=True)
class Lease:
    """This replica's hold on the lease. The token tells it apart from any later holder's."""

    service: Service
    token: int

    def confirm(self, db: Connection) -> None:
        """Keep the lease to the end of this transaction, or raise if it was lost."""
        if not iterations.extend_lease(db, self.token, _expiry(self.service)):
            raise LeaseBusy("the iteration stalled past its lease, and another replica took over")


def _expiry(service: Service) -> datetime:
    return service.real_now() + timedelta(seconds=service.config.lease_s)


@contextmanager
def hold_lease(service: Service, wait_s: float) -> Iterator[Lease]:
    """Hold the lease and keep renewing it. Raise `LeaseBusy` if it does not come free in time."""
    deadline = service.real_now() + timedelta(seconds=wait_s)
    while True:
        service.stop_if_asked()
        with service.database.write() as db:
            token = iterations.take_lease(db, service.real_now(), _expiry(service))
        if token is not None:
            break
        if service.real_now() >= deadline:
            raise LeaseBusy("another iteration is running; try again when it has finished")
        service.stopping.wait(0.05)
    lease, done = Lease(service, token), threading.Event()

    def renew() -> None:
        while not done.wait(service.config.lease_s / 4):
            with suppress(Unavailable, LeaseBusy), service.database.write() as db:
                lease.confirm(db)

    renewer = threading.Thread(target=renew, name="lease", daemon=True)
    renewer.start()
    try:
        yield lease
    finally:
        done.set()
        renewer.join()
        # If the database is gone, the lease runs out by itself.
        with suppress(Unavailable), service.database.write() as db:
            iterations.release_lease(db, token)
