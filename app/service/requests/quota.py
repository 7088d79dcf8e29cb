"""The limit on an account's open requests, which holds wherever requests are made.

A series counts from the start with the most parts that it will have open at once, so that it is
refused when it is submitted and not starved later.
"""

from collections.abc import Sequence

from ...domain.errors import TooMany
from ...domain.splitting import New
from ...store.database import Connection
from ...store.linked import quota
from ..context import Service


def room_of(family: Sequence[New]) -> int:
    """Return what a new family takes of its account's quota."""
    return max(len(family), 1 + (family[0][0].most_open or 0))


def check(service: Service, account: str, adding: int) -> None:
    """Raise `TooMany` if so many more would not fit. This spares work, and takes no lock."""
    with service.database.read() as db:
        if not _surely_fits(service, db, account, adding):
            usage = quota.count(db, account)
            _check(service, sum(usage), adding, bool(usage.kept))


def take(service: Service, db: Connection, account: str, added: int) -> None:
    """Count in requests that this transaction has stored, or raise `TooMany`.

    It locks the account, so call it last: nobody then waits for more than a count and a commit.
    """
    if usage := _counted(service, db, account, added):
        _check(service, sum(usage) - added, added, bool(usage.kept))


def room_for_occurrences(service: Service, db: Connection, account: str, wanted: int) -> int:
    """Return how many of so many new parts of series fit, in the room that is kept for them too."""
    if _surely_fits(service, db, account, wanted):
        return wanted
    return max(min(service.config.max_open_requests - quota.count(db, account).open, wanted), 0)


def take_for_occurrences(service: Service, db: Connection, account: str, added: int) -> None:
    """Do as `take` does, for the parts of series that were admitted earlier."""
    if usage := _counted(service, db, account, added):
        _check(service, usage.open - added, added)


def _surely_fits(service: Service, db: Connection, account: str, adding: int) -> bool:
    bound = quota.bound(db, account)
    return bound is not None and bound + adding <= service.config.max_open_requests


def _counted(service: Service, db: Connection, account: str, added: int) -> quota.Usage | None:
    """Lock the account, and count its requests unless they are surely within the limit."""
    bound = quota.raise_bound(db, account, added)
    if bound is not None and bound <= service.config.max_open_requests:
        return None
    quota.set_bound(db, account, usage := quota.count(db, account))
    return usage


def _check(service: Service, taken: int, adding: int, with_series: bool = False) -> None:
    if taken + adding > (limit := service.config.max_open_requests):
        counted = ", counting the most that its series have at once" * with_series
        detail = (
            f"the account has {taken:,} open requests{counted}; this would add {adding:,}, "
            f"and the limit is {limit:,}"
        )
        raise TooMany(detail, service.config.schedule.step.total_seconds())
