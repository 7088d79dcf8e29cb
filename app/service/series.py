"""Creating the occurrences of series as they come within the horizon."""

from datetime import timedelta

from ..domain.records import Request
from ..domain.requests import RequestBody
from ..domain.statuses import PLANNED
from ..domain.values import parse
from ..store import families
from ..store.database import Connection
from . import parts
from .context import Service
from .docket import Docket

_AT_ONCE = 200


def horizon(service: Service) -> timedelta:
    return timedelta(hours=service.config.horizon_h)


def open_due(service: Service) -> None:
    """Each is created once, since its series is locked and moves on in the same transaction."""
    by = service.now() + horizon(service)
    while True:
        with service.database.read() as db:
            due = families.series_due(db, by, _AT_ONCE)
        if not due:
            return
        with service.database.write() as db:
            docket = Docket(service, db, due)
            for key in due:
                extend(service, db, docket, docket.requests[key])
            docket.save()
        service.stop_if_asked()


def extend(service: Service, db: Connection, docket: Docket, series: Request) -> None:
    if series.status in PLANNED:
        body, before = parse(RequestBody, series.body), families.count_parts(db, series.id)
        parts.store(db, parts.occurrences(series, body, docket.now, horizon(service), before))
