"""Exporting requests, with their status and odds, as a file."""

from collections.abc import Iterator
from typing import Any, Literal

from ...domain.records import Caller, Request
from ...domain.statuses import UNFINISHED, RequestStatus
from ...formats.requests.write import OUTCOME, requests_csv, requests_geojson
from ...store import requests
from ...store.rows import Span
from ..context import Service
from ..records.views import request_view
from ..requests.read import RequestFilter
from ..snapshot.odds import probabilities
from . import parent_odds

_AT_ONCE = 2_000


class ExportQuery(RequestFilter):
    format: Literal["csv", "geojson"] = "csv"


def export(service: Service, caller: Caller, query: ExportQuery) -> Iterator[str]:
    """Return the matching requests as the pieces of a CSV or GeoJSON file."""
    write = requests_csv if query.format == "csv" else requests_geojson
    return write(_with_odds(service, query.within(caller)))


def _with_odds(service: Service, wanted: requests.Filter) -> Iterator[dict[str, Any]]:
    span: Span | None = Span(_AT_ONCE)
    while span is not None:
        with service.database.read() as db:
            found, after = requests.page(db, wanted, span)
            planned = [r.id for r in found if r.status in UNFINISHED and r.kind is None]
            backlog = requests.backlog_of(db, planned)
        odds = probabilities(service, service.now(), backlog)
        for request in found:
            standing = request_view(request).model_dump(mode="json", include={"id", *OUTCOME})
            probability = odds[request.id] if request.id in odds else _own_odds(service, request)
            yield request.body | standing | {"probability": probability}
        span = None if after is None else Span(_AT_ONCE, after)


def _own_odds(service: Service, request: Request) -> float:
    """Return the odds of a request that is finished, or that is planned through its parts."""
    if request.status not in UNFINISHED:
        return float(request.status is RequestStatus.COMPLETED)
    family = parent_odds.stored(service, request)
    return float(parent_odds.odds_of(service, service.now(), family).probability[0])
