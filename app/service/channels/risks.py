"""Warning that a request will probably be missed, while something can still be done about it."""

import logging
from datetime import datetime, timedelta
from functools import partial

from ...domain.alerts.notices import News, about, called, said
from ...domain.errors import Refusal
from ...domain.records import Request
from ...domain.statuses import PLANNED, UNFINISHED
from ...store import assignments, families, requests
from ...store.alerts import notices
from ..advice import parent_odds
from ..context import Service
from ..iteration.child_process import is_large, run_in_child_process
from ..snapshot.odds import probabilities

log = logging.getLogger(__name__)

AT_RISK_BELOW = 0.5
_AT_ONCE = 1_000
_CHECKS_IN_THE_TIME_LEFT = 8
_CLAIM = timedelta(minutes=10)
_LIKE_AN_AREA = parent_odds.SAMPLE


def check_some(service: Service) -> bool:
    """Work out the odds of some requests that are due for it. Return whether there were any."""
    now = service.now()
    with service.database.read() as db:
        if not notices.any_check_due(db, now):
            return False
    with service.database.write() as db:
        claimed = notices.claim_checks(db, now, now + _CLAIM, _AT_ONCE)
    with service.database.read() as db:
        found = list(requests.get_many(db, claimed).values())
    step, horizon = service.config.schedule.step, service.config.planning.horizon
    in_time = [r for r in found if r.status in UNFINISHED and r.expires_at > now + step]
    judged = [r for r in in_time if r.status in PLANNED and r.wanted.start <= now + horizon]
    size, work = (
        sum(_LIKE_AN_AREA if r.kind else 1 for r in judged),
        partial(odds_by_id, judged, now),
    )
    odds = run_in_child_process(service, work) if is_large(service, 10 * size) else work(service)
    at_risk = {key for key, chance in odds.items() if chance < AT_RISK_BELOW}
    later = {r.id: _next_check(r, now, step, horizon) for r in in_time if r.id not in at_risk}
    with service.database.write() as db:
        ended = notices.end_checks(db, [key for key in claimed if key not in later])
        notices.plan_checks(db, later)
        fates = requests.fates(db, list(at_risk & ended))
        for each in judged:
            if fates.get(each.id) == (each.status, each.revision):
                notices.add(db, about(each, News.AT_RISK, _warning(each, odds[each.id])))
            elif each.id in fates:
                notices.plan_checks(db, {each.id: now + step})
    return bool(claimed)


def odds_by_id(judged: list[Request], now: datetime, service: Service) -> dict[str, float]:
    """Return the odds by id, or an area's expected share, unless archives are being searched."""
    with service.database.read() as db:
        of_archive = {r.id: families.family(db, r.id) for r in judged if r.body["archive"]}
        searching = {
            key
            for key, family in of_archive.items()
            if any(a.from_archive and a.is_open for a in assignments.of_requests(db, family))
        }
        ready = [each for each in judged if each.id not in searching]
        backlog = requests.backlog_of(db, [each.id for each in ready if each.kind is None])
    found = probabilities(service, now, backlog)
    for area in (each for each in ready if each.kind):
        try:
            family = parent_odds.stored(service, area)
            # A large area seldom gets every last part, so its odds would always raise a warning.
            found[area.id] = parent_odds.odds_of(service, now, family).share
        except Refusal as refusal:
            log.warning("the odds of an area could not be checked: %s", refusal)
    return found


def _next_check(request: Request, now: datetime, step: timedelta, horizon: timedelta) -> datetime:
    if (in_sight_at := request.wanted.start - horizon) > now:
        return in_sight_at
    return now + max(step, (request.expires_at - now) / _CHECKS_IN_THE_TIME_LEFT)


def _warning(request: Request, chance: float) -> str:
    odds = "next to no chance" if chance < 0.01 else f"a {min(chance, 0.49):.0%} chance"
    share = f"about {min(chance, 0.49):.0%} of it is likely to be"
    return (
        f"{called(request)} is at risk: {share if request.kind else f'it has {odds} of being'} "
        "delivered by "
        f"{said(request.expires_at)}. See what would help, such as more time or money:"
    )
