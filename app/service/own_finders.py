"""Asking the planners that find their own opportunities, all at once and under a deadline."""

import asyncio
import math
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from functools import cache, partial
from itertools import product
from typing import Any

import numpy as np
from pydantic import ValidationError

from ..adapters.outbound import Reply
from ..adapters.webhooks import envelope
from ..domain.arrays import Ints
from ..domain.backlog import Backlog
from ..domain.errors import Invalid
from ..domain.finding import FinderAnswer, Wanted, WantedRequest
from ..domain.geometry import Point
from ..domain.records import Planner
from ..domain.requests import Constraints
from ..domain.values import Period, faults_of, instant, printable
from ..opportunities.finder import from_finder, may_serve
from ..opportunities.phasing import span_s
from ..opportunities.tables import Found, Notice, Offer, Quality, Targets
from .context import Service
from .planners import sign

_ANSWER_BYTES = 64 * 2**20


def ask_finders(
    service: Service,
    now: datetime,
    backlog: Backlog,
    targets: Targets,
    quality: Quality,
    offers: Mapping[int, tuple[Planner, Offer]],
) -> tuple[list[Found], list[Notice]]:
    """A finder that fails, or answers nonsense, is left out with a notice."""
    asked, calls, request = {}, [], cache(partial(_request, backlog))
    for index, (planner, offer) in offers.items():
        rows = np.flatnonzero(may_serve(targets, quality, offer))
        if len(rows):
            wanted = _wanted([*map(request, rows.tolist())], targets.taste[rows], quality, offer)
            body = envelope("opportunities.wanted", now, wanted)
            asked[index] = rows
            calls.append(
                (planner.body.finder_url or "", body.encode(), sign(service, planner, body))
            )

    async def ask_all() -> list[Reply]:
        timeout_s, call = service.config.finder_timeout_s, service.outbound.call
        return await asyncio.gather(
            *(
                call(*each, timeout_s=timeout_s, guarded=False, read_bytes=_ANSWER_BYTES)
                for each in calls
            )
        )

    found, notices = [], []
    for (index, rows), reply in zip(
        asked.items(), asyncio.run(ask_all()) if calls else [], strict=True
    ):
        offer = offers[index][1]
        try:
            windows = _windows(reply, {backlog.id[row]: int(row) for row in rows}, offer)
            found.append(from_finder(targets, quality, offer, index, windows))
        except Invalid as failure:
            notices.append(Notice(index, "", f"its finder failed, so it was left out: {failure}"))
    return found, notices


def _request(backlog: Backlog, row: int) -> dict[str, Any]:
    place = [backlog.lon_deg[row], backlog.lat_deg[row], backlog.altitude_m[row]]
    limits = {name: getattr(backlog, name)[row] for name in Constraints.model_fields}
    return WantedRequest(
        id=backlog.id[row],
        geometry=Point(type="Point", coordinates=place if place[2] else place[:2]),
        window=Period(start=instant(backlog.start_s[row]), end=instant(backlog.end_s[row])),
        duration_s=backlog.duration_s[row],
        sensors=[],
        constraints=Constraints(**{k: v for k, v in limits.items() if math.isfinite(v)}),
    ).model_dump(mode="json")


def _wanted(
    requests: Sequence[dict[str, Any]], tastes: Ints, quality: Quality, offer: Offer
) -> dict[str, Any]:
    types = {sensor.type: sensor.key for asset in offer.planner.assets for sensor in asset.sensors}
    fitting = {
        taste: [name for name, key in types.items() if np.isfinite(quality[key][taste])]
        for taste in set(tastes.tolist())
    }
    first, last = map(instant, span_s(offer))
    edge = timedelta(minutes=30)  # So that a pass that straddles the first or last is seen whole.
    wanted = Wanted(period=Period(start=first - edge, end=last + edge), requests=[])
    listed = [
        each | {"sensors": fitting[t]} for each, t in zip(requests, tastes.tolist(), strict=True)
    ]
    return wanted.model_dump(mode="json") | {"requests": listed}


def _windows(reply: Reply, rows: Mapping[str, int], offer: Offer) -> Found:
    """A row for each window and each sensor that it may mean."""
    if reply.error:
        raise Invalid(reply.error)
    try:
        answer = FinderAnswer.model_validate_json(reply.body)
    except ValidationError as error:
        raise Invalid.of(faults_of(error.errors())) from None
    meant: dict[tuple[str | None, str | None], list[tuple[int, int]]] = {}
    for a, asset in enumerate(offer.planner.assets):
        for s, sensor in enumerate(asset.sensors):
            for names in product((asset.name, None), (sensor.key, None)):
                meant.setdefault(names, []).append((a, s))
    listed = []
    for window in answer.opportunities:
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
    columns = np.array(listed, dtype=float).reshape(-1, 7).T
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
