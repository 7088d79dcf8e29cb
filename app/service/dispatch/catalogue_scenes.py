"""Confirming a systematic planner's passes in its STAC API."""

import asyncio
import logging
from datetime import datetime, timedelta

from ...adapters.linked import CallFailed
from ...adapters.stac_items import platform_key
from ...domain.adapters import SystematicAdapter
from ...domain.assignments import Assignment
from ...domain.constraints import RADAR_LIMITS
from ...domain.reports import Report
from ...domain.requests import Window
from ...domain.scenes import Cover, Scene, clearest_first, cover_of
from ...domain.statuses import AssignmentStatus, ReportStatus
from ...domain.values import parse
from ...planning.assembly.free_passes import is_slow
from .scene_search import LATE_SCENES, SceneSearch, late_gap, request_awaiting
from .watch import AFTER_TIME_OUT, ClaimedWatch, api_at

log = logging.getLogger(__name__)

_BEFORE_PASS = timedelta(minutes=50)
"""Some catalogues date a scene by the start of its whole strip, which is up to half an orbit."""
_AFTER_PASS = timedelta(minutes=30)
_LONGEST_GAP = timedelta(hours=1)
_SEARCHES_PER_DELAY = 12
"""A slow catalogue is searched this many times within its usual delay."""
_NO_SCENE = Report(status=ReportStatus.FAILED, reason="no scene of the pass is in the catalogue")


def confirm(claim: ClaimedWatch, adapter: SystematicAdapter) -> None:
    """Search once for the scene of a pass. Only a catalogue that answers can fail an assignment."""
    if adapter.url is None or (request := request_awaiting(claim)) is None:
        with claim.writing():
            waits = claim.assignment.is_open and claim.began_at < claim.assignment.report_by
            claim.again(claim.began_at + _LONGEST_GAP if waits else None, teaches=False)
        return
    # Nothing was ordered, so a limit that has been loosened since counts as it is now.
    terms = claim.assignment.terms if claim.assignment.superseded else request.terms
    # But the pass keeps the geometry that its series settled on.
    sent = claim.assignment.terms["constraints"]
    viewed = {name: sent[name] for name in RADAR_LIMITS if sent.get(name) is not None}
    terms = terms | {"constraints": terms["constraints"] | viewed}
    api = api_at(claim.service, adapter.url, adapter)
    search = SceneSearch(api, claim.planner.body, adapter, claim.assignment.sensor, terms)
    try:
        cover = asyncio.run(_cover(search, claim.assignment, parse(Window, request.body["window"])))
    except CallFailed as failure:
        wait = note_failure(claim, failure)
        with claim.writing() as locked:
            _search_again(claim, locked.now + max(wait, _gap(claim)), AFTER_TIME_OUT)
        return
    with claim.writing() as locked:
        assignment, claim.watch.state = claim.assignment, {}
        is_last = assignment.report_by <= claim.began_at
        # The scenes of one pass are not all published at once.
        has_settled = _age(claim).total_seconds() >= claim.planner.body.usual_delay_s or is_last
        if cover.is_whole or (cover.scenes and has_settled and _adds_to(assignment, cover)):
            assignment.terms = terms
            assignment.take_scenes(cover.report(), locked.now, cover.is_whole)
        elif is_last and (assignment.is_open or assignment.status is AssignmentStatus.TIMED_OUT):
            assignment.take(_NO_SCENE, locked.now)
        if cover.is_whole:
            claim.again(None)
        else:
            _search_again(claim, locked.now + _gap(claim), timedelta(0))


def note_failure(claim: ClaimedWatch, failure: CallFailed) -> timedelta:
    """Log a failed search unless it is a repeat, and return the wait that the catalogue asks."""
    if str(failure) != claim.watch.state.get("error"):
        fields = {"assignment_id": claim.assignment.id, "planner_id": claim.planner.id}
        log.warning("a catalogue could not be searched: %s", failure, extra={"fields": fields})
    claim.watch.state = claim.watch.state | {"error": str(failure)}
    return failure.reply.retry_after(claim.service.real_now())


async def _cover(search: SceneSearch, assignment: Assignment, wanted: Window) -> Cover:
    """Return the best that a pass has given, with any scenes of other passes that fill its gaps.

    That is scenes that serve the request, or else cloudy ones of all the place, or else the part
    of it that the usable ones cover.
    """
    place, first, last = search.terms["geometry"], assignment.window_start, assignment.window_end
    listing = await search.between(first - _BEFORE_PASS, last + _AFTER_PASS)
    timed = (_timed(each, search, assignment, wanted) for each in listing.scenes)
    own = clearest_first(filter(None, timed))
    usable = cover_of(place, search.clear_enough(own))
    if usable.scenes and not usable.is_whole:
        start = max(wanted.start or first, first - LATE_SCENES)
        others = await search.between(start, min(wanted.end, last + LATE_SCENES))
        nearest = sorted(others.scenes, key=lambda each: abs(each.taken_at - first))
        usable = cover_of(place, [*usable.scenes, *search.clear_enough(nearest)])
    if usable.is_whole:
        return usable
    cloudy = cover_of(place, own)
    if cloudy.is_whole and not usable.scenes:
        return cloudy
    listing.require_complete()
    return usable if usable.scenes else cloudy


def _timed(scene: Scene, search: SceneSearch, flown: Assignment, wanted: Window) -> Scene | None:
    """Return a scene with its pass's own time. Another satellite's must lie in the window."""
    satellite = next((each for each in search.planner.assets if each.name == flown.asset), None)
    platform = getattr(satellite, "platform", None)
    if platform and not platform_key(platform).startswith(platform_key(scene.platform or "")):
        return scene if (wanted.start or scene.taken_at) <= scene.taken_at <= wanted.end else None
    if flown.window_start <= scene.taken_at <= flown.window_end:
        return scene
    return scene.model_copy(update={"taken_at": flown.best_at})


def _adds_to(assignment: Assignment, cover: Cover) -> bool:
    """Return whether these scenes are not all among the assignment's results already."""
    known = {each["href"] for each in assignment.results}
    is_new = any(each.href not in known for each in cover.report().results)
    return is_new or assignment.status is not AssignmentStatus.COMPLETED


def _age(claim: ClaimedWatch) -> timedelta:
    return claim.began_at - claim.assignment.window_end


def _gap(claim: ClaimedWatch) -> timedelta:
    """Return the time to the next search, which is short only while a scene may come soon."""
    assignment, planner = claim.assignment, claim.planner.body
    if assignment.report_by <= claim.began_at or not assignment.is_open:
        return late_gap(claim)
    if is_slow(planner):
        return timedelta(seconds=planner.usual_delay_s) / _SEARCHES_PER_DELAY
    return max(claim.poll_gap, min(_age(claim) / 4, _LONGEST_GAP))


def _search_again(claim: ClaimedWatch, due_at: datetime, overtime: timedelta) -> None:
    """Keep the watch for late scenes, and for at least `overtime` past its `report_by`."""
    assignment = claim.assignment
    until = max(assignment.window_end + LATE_SCENES, assignment.report_by + overtime)
    claim.again(min(claim.next_poll_at(due_at), until), teaches=False, until=until)
