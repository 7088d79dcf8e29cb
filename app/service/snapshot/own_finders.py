"""Asking the planners that find their own opportunities, all at once and under a deadline."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from pydantic import ValidationError

from ...adapters.outbound import Reply
from ...adapters.webhooks import envelope
from ...domain.arrays import Ints
from ...domain.backlog import Backlog
from ...domain.errors import Invalid
from ...domain.finder_protocol import FinderAnswer, FoundWindow, Wanted, WantedRequest
from ...domain.geo.geometry import Point
from ...domain.records import Planner
from ...domain.requests import Constraints
from ...domain.values import Period, faults_of, instant, printable
from ...opportunities.finder import from_finder, may_serve
from ...opportunities.phasing import span_s
from ...opportunities.tables import Found, Notice, Offer, Quality, Targets
from ..context import Service
from ..dispatch.adapter_kinds import connection_to
from ..dispatch.provider_search import FAILED, Answer
from ..fleet.planners import sign

WINDOW_COLUMNS = ("target", "asset", "sensor", "start_s", "end_s", "difficulty", "coverage")

_ANSWER_BYTES = 64 * 2**20

Ask = Callable[
    [Service, datetime, Backlog, Targets, Quality, Mapping[int, tuple[Planner, Offer]]],
    tuple[list[Found], list[Notice]],
]
"""Gives the windows of the planners that find their own, as `ask_finders` does."""


def ask_finders(
    service: Service,
    now: datetime,
    backlog: Backlog,
    targets: Targets,
    quality: Quality,
    offers: Mapping[int, tuple[Planner, Offer]],
) -> tuple[list[Found], list[Notice]]:
    """Return the opportunities that the planners' own finders give, and notices of any trouble.

    A finder that fails, or answers nonsense, is left out with a notice.
    """
    offered, notices = offered_windows(service, now, backlog, targets, quality, offers)
    return as_opportunities(offered, targets, quality, offers), notices


def as_opportunities(
    offered: Mapping[int, Found],
    targets: Targets,
    quality: Quality,
    offers: Mapping[int, tuple[Planner, Offer]],
) -> list[Found]:
    """Cut the windows that each planner offered to its phases, and to what the requests allow."""
    return [from_finder(targets, quality, offers[n][1], n, own) for n, own in offered.items()]


def offered_windows(
    service: Service,
    now: datetime,
    backlog: Backlog,
    targets: Targets,
    quality: Quality,
    offers: Mapping[int, tuple[Planner, Offer]],
) -> tuple[dict[int, Found], list[Notice]]:
    """Return the windows as the finders give them, by the planner's position, and any notices."""
    asked, request = {}, cache(partial(_request, backlog))
    calls: list[Callable[[], Awaitable[Answer | Reply]]] = []
    for index, (planner, offer) in offers.items():
        rows = np.flatnonzero(may_serve(targets, quality, offer))
        if not len(rows):
            continue
        asked[index] = rows
        if planner.body.adapter.searches:
            calls.append(partial(connection_to(service, planner).search, now, offer, backlog, rows))
        else:
            wanted = _wanted(
                [*map(request, rows.tolist())], targets.preferences_key[rows], quality, offer
            )
            body = envelope("opportunities.wanted", now, wanted)
            url, signed = planner.body.finder_url or "", sign(service, planner, body)
            calls.append(partial(_post, service, url, body, signed))

    async def ask_all() -> list[Answer | Reply]:
        return await asyncio.gather(*(call() for call in calls))

    found, notices = {}, []
    for (index, rows), answer in zip(
        asked.items(), asyncio.run(ask_all()) if calls else [], strict=True
    ):
        offer = offers[index][1]
        try:
            read = _read(answer) if isinstance(answer, Reply) else answer
            found[index] = _windows(read.windows, {backlog.id[r]: int(r) for r in rows}, offer)
            notices += [Notice(index, "", read.trouble)] if read.trouble else []
        except Invalid as failure:
            notices.append(Notice(index, "", f"{FAILED}: {failure}"))
    return found, notices


async def _post(service: Service, url: str, body: str, headers: Mapping[str, str]) -> Reply:
    timeout_s = service.config.finder_timeout_s
    return await service.outbound.call(
        url, body.encode(), headers, timeout_s=timeout_s, guarded=False, read_bytes=_ANSWER_BYTES
    )


def _request(backlog: Backlog, row: int) -> dict[str, Any]:
    place = [backlog.lon_deg[row], backlog.lat_deg[row], backlog.altitude_m[row]]
    return WantedRequest(
        id=backlog.id[row],
        geometry=Point(type="Point", coordinates=place if place[2] else place[:2]),
        window=Period(start=instant(backlog.start_s[row]), end=instant(backlog.end_s[row])),
        duration_s=backlog.duration_s[row],
        sensors=[],
        constraints=Constraints.model_validate(backlog.stated_limits(row)),
    ).model_dump(mode="json")


def _wanted(
    requests: Sequence[dict[str, Any]], preferences: Ints, quality: Quality, offer: Offer
) -> dict[str, Any]:
    types = {sensor.type: sensor.key for asset in offer.planner.assets for sensor in asset.sensors}
    fitting = {
        column: [name for name, key in types.items() if np.isfinite(quality[key][column])]
        for column in set(preferences.tolist())
    }
    first, last = map(instant, span_s(offer))
    edge = timedelta(minutes=30)  # So that a pass that straddles the first or last is seen whole.
    wanted = Wanted(period=Period(start=first - edge, end=last + edge), requests=[])
    listed = [
        each | {"sensors": fitting[column]}
        for each, column in zip(requests, preferences.tolist(), strict=True)
    ]
    return wanted.model_dump(mode="json") | {"requests": listed}


def _read(reply: Reply) -> Answer:
    if reply.error:
        raise Invalid(reply.error)
    try:
        return Answer(FinderAnswer.model_validate_json(reply.body).opportunities, None)
    except ValidationError as error:
        raise Invalid.of(faults_of(error.errors())) from None


def _windows(offered: Sequence[FoundWindow], rows: Mapping[str, int], offer: Offer) -> Found:
    """Return a row for each window and each sensor that it may mean."""
    meant: dict[tuple[str | None, str | None], list[tuple[int, int]]] = {}
    for a, asset in enumerate(offer.planner.assets):
        for s, sensor in enumerate(asset.sensors):
            for names in product((asset.name, None), (sensor.key, None)):
                meant.setdefault(names, []).append((a, s))
    listed = []
    for window in offered:
        sensors = meant.get((window.asset, window.sensor and window.sensor.casefold()))
        if sensors is None:
            raise Invalid(printable(f"it has no asset {window.asset} with sensor {window.sensor}"))
        if window.request_id in rows and window.start < window.end:
            numbers = (
                window.start.timestamp(),
                window.end.timestamp(),
                window.difficulty,
                window.coverage,
            )
            listed += [(rows[window.request_id], *each, *numbers) for each in sensors]
    return windows_of(listed)


def windows_of(listed: Sequence[Sequence[float | None]]) -> Found:
    """Return windows from lines that have the members of `WINDOW_COLUMNS`."""
    columns = np.array(listed, dtype=float).reshape(-1, len(WINDOW_COLUMNS)).T
    target, asset_at, sensor_at = columns[:3].astype(np.intp)
    start_s, end_s, difficulty, coverage = columns[3:]
    unset = np.zeros_like(target)
    return Found(
        target=target,
        offer=unset,
        phase=unset,
        asset=asset_at,
        sensor=sensor_at,
        start_s=start_s,
        end_s=end_s,
        best_s=start_s,
        quality=np.zeros_like(start_s),
        difficulty=difficulty,
        coverage=coverage,
    )
