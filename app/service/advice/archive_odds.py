"""What the archives add to the odds of a request with `archive`."""

import asyncio
from dataclasses import dataclass, field
from datetime import datetime
from statistics import mean
from typing import cast

from ...adapters.linked import CallFailed, LinkedApi
from ...domain.adapters import SystematicAdapter
from ...domain.records import Request
from ...domain.requests import RequestBody
from ...domain.statuses import RequestStatus
from ...domain.values import parse
from ...planning.assembly.archive import UNKNOWN_CHANCE, past_of
from ...planning.assembly.free_sensors import FreeSensor
from ...store import assignments, families
from ..access.tokens import tokens_of
from ..context import Service
from ..dispatch.archive_scenes import Progress, is_exhausted, search_back, why_none
from ..dispatch.scene_search import SceneSearch
from ..requests.archive import free_sensors
from ..snapshot.odds import PATIENCE_S

_OCCURRENCES_SEARCHED = 3
"""Of a series, the latest occurrences that have begun stand for all of those."""


@dataclass
class ArchiveOdds:
    """The chance that scenes which exist complete a request, and the reasons for it."""

    chance: float = 0.0
    share: float = 0.0
    """The share of an area or a series that they are expected to serve."""
    reasons: list[str] = field(default_factory=list)

    def or_else(self, later: float) -> float:
        """Return the chance of completion, given the chance if the archives do not serve."""
        return self.chance + (1 - self.chance) * later


def of_draft(service: Service, body: RequestBody, now: datetime) -> ArchiveOdds:
    """Search the archives for a request that is not submitted, for as long as a user can wait."""
    if not (past := past_of(body, now)):
        return ArchiveOdds()
    spans, past_share = [past], 1.0
    if body.repeat is not None:
        series = body.recurrence()
        begun = series.first_starting_from(now)
        latest = range(max(begun - _OCCURRENCES_SEARCHED, 0), begun)
        spans = [(series.start(n), min(series.end(n), now)) for n in latest]
        past_share = begun / series.count
    sensors = free_sensors(service).in_archives(body)

    async def search_all() -> list[list[ArchiveOdds]]:
        of_span = ((_search(service, body, free, *span) for free in sensors) for span in spans)
        return await asyncio.gather(*(asyncio.gather(*each) for each in of_span))

    if not sensors:
        return ArchiveOdds()
    found = asyncio.run(search_all())
    chances = [max(each.chance for each in own) for own in found]
    share = past_share * mean(max(each.share for each in own) for own in found)
    chance = max(chances)
    if body.repeat and body.geometry.type == "Point" and share < (body.min_completed_share or 0):
        chance = 0
    return ArchiveOdds(chance, share, [reason for each in found[-1] for reason in each.reasons])


async def _search(
    service: Service, body: RequestBody, free: FreeSensor, start: datetime, end: datetime
) -> ArchiveOdds:
    planner = free.planner.body
    adapter = cast(SystematicAdapter, planner.adapter)
    api = LinkedApi(
        service.outbound,
        str(adapter.url),
        adapter.credentials,
        PATIENCE_S,
        PATIENCE_S,
        tokens=tokens_of(service, adapter),
    )
    terms = body.model_dump(mode="json", include={"geometry", "constraints"})
    search = SceneSearch(api, planner, adapter, free.sensor.type, terms)
    try:
        cover, progress = await search_back(search, start, end, Progress(reached=end))
        answered = cover.is_whole or is_exhausted(progress, start)
    except CallFailed:
        answered = False
    if not answered:
        reason = f"{planner.name}: its archive did not answer at once, so it is given even odds"
        return ArchiveOdds(UNKNOWN_CHANCE, UNKNOWN_CHANCE, [reason])
    if not cover.scenes:
        return ArchiveOdds(0, 0, [f"{planner.name}: {why_none(search, progress)}"])
    report = cover.report()
    cloud = "" if report.cloud_percent is None else f", with {report.cloud_percent:.3g}% cloud"
    said = report.reason or f"its archive has a scene of {report.collected_at:%Y-%m-%d}{cloud}"
    enough = body.repeat is None and cover.share >= (body.min_completed_share or 1)
    return ArchiveOdds(float(cover.is_whole or enough), cover.share, [f"{planner.name}: {said}"])


def of_stored(service: Service, request: Request, now: datetime) -> ArchiveOdds:
    """Return the odds of the searches that a submitted request still has ahead of it."""
    if not request.body.get("archive"):
        return ArchiveOdds()
    if request.status is RequestStatus.RESERVED:
        return of_draft(service, parse(RequestBody, request.body), now)
    with service.database.read() as db:
        own = assignments.of_requests(db, families.family(db, request.id))
    if not any(each.from_archive and each.is_open and each.meets_request for each in own):
        return ArchiveOdds()
    reason = "the archives are being searched, and are given even odds until they answer"
    return ArchiveOdds(UNKNOWN_CHANCE, UNKNOWN_CHANCE, [reason])
