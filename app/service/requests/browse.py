"""Use cases for looking through many requests: a search, counts by status, and a map's clusters."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Annotated

from pydantic import BeforeValidator, Field

from ...domain.records import Caller
from ...domain.statuses import RequestStatus
from ...domain.values import Body, Label, Name
from ...store import browsing
from ...store.browsing import Box, Cell, RequestName
from ..context import Service
from ..paging import Page, Paging, Several, page
from ..records.views import RequestView, request_view, shown_to

_CELL_PX = 56
_TOUCHING = 0.55  # The width of a marker, roughly, as a share of a cell.
_WORLD_PX = 256
_MOST_CELLS_ACROSS = 40


def _corners(value: object) -> object:
    return value.split(",") if isinstance(value, str) else value


_Degrees = Annotated[float, Field(ge=-3600, le=3600, allow_inf_nan=False)]
Corners = Annotated[tuple[_Degrees, _Degrees, _Degrees, _Degrees], BeforeValidator(_corners)]
"""A box as a map gives it: west, south, east and north. Longitudes may run past 180 degrees."""


class Search(Body):
    q: Name = Field("", description="Part of a name or reference, or a whole tag or id.")
    status: Several[RequestStatus] = Field(default_factory=list)
    parent_id: Label | None = None
    box: Corners | None = None

    def within(self, caller: Caller, *views: Corners) -> browsing.SearchFilter:
        """Return the store's filter for this search, among the caller's requests in these views."""
        boxes = [_on_earth(box) for box in (self.box, *views) if box]
        text = self.q.strip()
        return browsing.SearchFilter(caller.only_account, self.status, text, self.parent_id, boxes)


class SearchPage(Paging, Search):
    pass


class MapQuery(Search):
    view: Corners
    zoom: Annotated[float, Field(ge=0, le=24, allow_inf_nan=False)]


@dataclass
class Cluster:
    """One marker on the map: the mean place of some requests, and their count by status."""

    lon_deg: float = 0
    lat_deg: float = 0
    counts: dict[RequestStatus, int] = field(default_factory=dict)
    id: str | None = None
    """The request's id if the cluster is one request. `name` is set likewise."""
    name: str | None = None


def _on_earth(box: Corners) -> Box:
    """Return a map's box with its longitudes brought within 180 degrees."""
    west, south, east, north = box
    if east - west >= 360:
        return -180, south, 180, north
    return (west + 180) % 360 - 180, south, 180 - (180 - east) % 360, north


def newest(service: Service, caller: Caller, query: SearchPage) -> Page[RequestView]:
    """Return a page of the matching requests, newest first."""
    with service.database.read() as db:
        found, after = browsing.newest(db, query.within(caller), query.span)
    return page([request_view(shown_to(caller, each)) for each in found], after)


def counts(service: Service, caller: Caller, query: Search) -> dict[RequestStatus, int]:
    """Count the matching requests of every status, whichever statuses the search asks for."""
    with service.database.read() as db:
        return browsing.counts(db, replace(query.within(caller), statuses=()))


def extent(service: Service, caller: Caller, query: Search) -> Box | None:
    """Return the box that holds the matching requests, or None if there are none."""
    with service.database.read() as db:
        return browsing.extent(db, query.within(caller))


def names(service: Service, request_ids: Sequence[str]) -> dict[str, str | None]:
    """Return the names of these requests, by id."""
    with service.database.read() as db:
        return {row.id: row.name for row in browsing.names(db, "id", request_ids).values()}


def any_exist(service: Service, caller: Caller) -> bool:
    """Return whether the caller can see any request at all."""
    with service.database.read() as db:
        return browsing.any_exist(db, caller.only_account)


def clusters(service: Service, caller: Caller, query: MapQuery) -> list[Cluster]:
    """Return a cluster for each cell of a grid on the screen, so the screen bounds their number."""
    west, south, east, north = query.view
    least_deg = min(max(east - west, north - south), 360) / _MOST_CELLS_ACROSS
    width_deg = max(360 * _CELL_PX / _WORLD_PX / 2**query.zoom, least_deg)
    # Mercator stretches latitudes. Rounding keeps the grid still while the map is dragged.
    middle_deg = min(round(abs(south + north) / 40) * 20, 60)
    height_deg = width_deg * math.cos(math.radians(middle_deg))
    with service.database.read() as db:
        search = query.within(caller, query.view)
        groups: dict[tuple[int, int], list[Cell]] = {}
        for row in browsing.cells(db, search, width_deg, height_deg):
            groups.setdefault((row.x, row.y), []).append(row)
        joined = _joined(groups, width_deg, height_deg)
        alone = [rows[0].seq for rows in joined if len(rows) == rows[0].size == 1]
        named = browsing.names(db, "seq", alone)
    return [_cluster(rows, named.get(rows[0].seq)) for rows in joined]


def _joined(
    groups: dict[tuple[int, int], list[Cell]], width_deg: float, height_deg: float
) -> list[list[Cell]]:
    """Join neighbouring cells whose markers would hide each other. The largest takes the others."""
    centres = {cell: _cluster(rows, None) for cell, rows in groups.items()}
    left, joined = dict(groups), []
    for (x, y), centre in sorted(centres.items(), key=lambda pair: -sum(pair[1].counts.values())):
        if (x, y) not in left:
            continue
        close = [
            cell
            for cell in product((x - 1, x, x + 1), (y - 1, y, y + 1))
            if cell in left
            and abs(centres[cell].lon_deg - centre.lon_deg) < _TOUCHING * width_deg
            and abs(centres[cell].lat_deg - centre.lat_deg) < _TOUCHING * height_deg
        ]
        joined.append([row for cell in close for row in left.pop(cell)])
    return joined


def _cluster(rows: list[Cell], only: RequestName | None) -> Cluster:
    """Return the marker for these cells. `only` is the request, if they hold just one."""
    sizes: Counter[RequestStatus] = Counter()
    for row in rows:
        sizes[row.status] += row.size
    return Cluster(
        lon_deg=round(sum(row.lon_deg * row.size for row in rows) / sizes.total(), 6),
        lat_deg=round(sum(row.lat_deg * row.size for row in rows) / sizes.total(), 6),
        counts={status: sizes[status] for status in RequestStatus if sizes[status]},
        id=only.id if only else None,
        name=only.name if only else None,
    )
