"""A request's odds, before and after it is submitted."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from pydantic import BaseModel, Field

from ..adapters.open_meteo import CREDIT
from ..domain.backlog import Backlog
from ..domain.phases import Cycle
from ..domain.planners import PlannerBody
from ..domain.records import Caller
from ..domain.requests import RequestBody
from ..domain.statuses import UNFINISHED, RequestStatus
from ..domain.values import Amount, instant, optional
from ..opportunities.finder import may_serve
from ..opportunities.reasons import why_not
from ..opportunities.tables import Found
from ..planning.odds import Odds, odds
from ..planning.plan import Options
from ..store import assignments, requests, state
from .admitting import check_callback
from .context import Service
from .learning import recall
from .reading import find_request
from .search import Search, search
from .survey import Survey, survey

LOOKOUT = timedelta(days=7)
"""Odds count the opportunities in this much of a request's window."""

_PATIENCE_S = 3


class OpportunityOdds(BaseModel):
    start: datetime
    end: datetime
    asset: str
    sensor: str
    fee: Amount
    p_send: float = Field(description="That it is sent, if the request is still open by then.")
    p_accept: float
    p_complete: float = Field(description="Once accepted, with cloud taken in.")
    p_cloud: float
    assignment_id: str | None = optional("Set if it has been sent.")


class PlannerOdds(BaseModel):
    planner: str
    probability: float = Field(description="That this planner is the first to complete it.")
    prior_only: bool = Field(description="True until this planner has reported an outcome.")
    opportunities: list[OpportunityOdds]


class OddsView(BaseModel):
    probability: float
    interval: tuple[float, float] = Field(description="Holds the true chance with 90% confidence.")
    prior_only: bool = Field(False, description="True if no planner here has reported an outcome.")
    planners: list[PlannerOdds] = []
    reasons: list[str] = Field([], description="Why planners have no opportunity, or get no send.")
    warnings: list[str] = []
    credit: str | None = optional("To be shown with these odds, when they use a forecast.")


def options(service: Service) -> Options:
    config = service.config
    return Options(
        config.policy, config.max_planners, config.solver_time_limit_s, config.solver_whole_program
    )


def feasibility(service: Service, body: RequestBody) -> OddsView:
    now = service.now()
    check_callback(service, body)
    return _view(service, now, Backlog.of_one(body.opened(now), now))


def probability(service: Service, caller: Caller, request_id: str) -> OddsView:
    status = find_request(service, caller, request_id).status
    if status not in UNFINISHED:
        done = float(status is RequestStatus.COMPLETED)
        return OddsView(probability=done, interval=(done, done), reasons=[f"it is {status}"])
    with service.database.read() as db:
        backlog = requests.backlog_of(db, [request_id])
    return _view(service, service.now(), backlog)


def probabilities(service: Service, now: datetime, backlog: Backlog) -> dict[str, float]:
    """The odds of many stored requests, by id. Those of one starting day share a search."""
    found: dict[str, float] = {}
    day = np.maximum(backlog.start_s - now.timestamp(), 0) // 86_400
    for group in (backlog.take(day == each) for each in np.unique(day)):
        *_, chances = _reckon(service, now, group, intervals=False)
        found.update(zip(group.id, chances.probability.tolist(), strict=True))
    return found


def _reckon(
    service: Service, now: datetime, backlog: Backlog, intervals: bool
) -> tuple[Search, Survey, Odds]:
    start_s = np.maximum(backlog.start_s, now.timestamp())
    backlog = replace(backlog, end_s=np.minimum(backlog.end_s, start_s + LOOKOUT.total_seconds()))
    start, end = instant(start_s.min()), instant(backlog.end_s.max())

    def phases_of(cycle: Cycle) -> range:
        first = max(cycle.first_open(now), cycle.number_at(start - LOOKOUT))
        return range(first, max(first, cycle.number_at(end) + 1))

    fleet = list(service.planners().values())
    searched = search(service, now, fleet, backlog, phases_of)
    with service.database.read() as db:
        sent, remembered = assignments.of_requests(db, backlog.id), state.read(db, "policy")
    surveyed = survey(service, now, searched, recall(service, fleet, now), sent, _PATIENCE_S)
    return searched, surveyed, odds(surveyed.snapshot, remembered, options(service), intervals)


def _view(service: Service, now: datetime, backlog: Backlog) -> OddsView:
    searched, surveyed, chances = _reckon(service, now, backlog, intervals=True)
    shares, planners, reasons = chances.by_planner(0), [], []
    found = surveyed.windows(slice(None))
    for index, planner in enumerate(searched.fleet):
        listed = _opportunities(planner.body, surveyed, found, chances, index)
        if listed:
            learned = surveyed.snapshot.planners[index].estimators
            planners.append(
                PlannerOdds(
                    planner=planner.name,
                    probability=shares.get(index, 0.0),
                    prior_only=not learned.accept.weight,
                    opportunities=listed,
                )
            )
        if reason := _reason(searched, surveyed, index, listed):
            reasons.append(f"{planner.name}: {reason}")
    warnings = [*searched.warnings, *surveyed.sky.warnings]
    if searched.backlog.end_s[0] < backlog.end_s[0]:
        warnings.append(
            f"only the first {LOOKOUT.days} days that are left of the window are counted"
        )
    return OddsView(
        probability=chances.probability[0],
        interval=(chances.low[0], chances.high[0]),
        prior_only=bool(planners) and all(each.prior_only for each in planners),
        planners=sorted(planners, key=lambda each: -each.probability),
        reasons=reasons if planners or reasons else ["there are no planners yet"],
        warnings=warnings,
        credit=CREDIT if surveyed.sky.forecast_used else None,
    )


def _opportunities(
    body: PlannerBody, surveyed: Survey, found: Found, chances: Odds, index: int
) -> list[OpportunityOdds]:
    snapshot = surveyed.snapshot
    listed = [
        OpportunityOdds(
            start=sent.window_start,
            end=sent.window_end,
            asset=sent.asset,
            sensor=sent.sensor,
            fee=sent.fee,
            p_send=1,
            p_accept=chances.flight_p_accept[row],
            p_complete=chances.flight_p_complete[row],
            p_cloud=snapshot.in_flight.cloud[row],
            assignment_id=sent.id,
        )
        for row, sent in enumerate(surveyed.in_flight)
        if snapshot.in_flight.planner[row] == index
    ]
    for row in np.flatnonzero(found.offer == index):
        asset = body.assets[found.asset[row]]
        sensor = asset.sensors[found.sensor[row]]
        listed.append(
            OpportunityOdds(
                start=instant(found.start_s[row]),
                end=instant(found.end_s[row]),
                asset=asset.name,
                sensor=sensor.type,
                fee=body.fee_of(sensor),
                p_send=chances.p_send[row],
                p_accept=chances.p_accept[row],
                p_complete=chances.p_complete[row],
                p_cloud=snapshot.opportunities.cloud[row],
            )
        )
    return listed


def _reason(
    searched: Search, surveyed: Survey, index: int, listed: Sequence[OpportunityOdds]
) -> str | None:
    """Why a planner offers no chance, if it does not."""
    planner, snapshot = searched.fleet[index], surveyed.snapshot
    if any(each.p_send > 0 for each in listed) or planner.status == "retired":
        return None
    if listed:
        if not snapshot.income and all(each.fee > snapshot.wallet for each in listed):
            return "the wallet cannot pay its fee"
        return "its places, or the money for them, are likely to go to other requests"
    if planner.status == "paused":
        return "it is paused"
    if index in searched.found.offer[surveyed.too_cloudy]:
        return "the forecast is over the cloud limit at each of its opportunities"
    if index in searched.found.offer:
        return "it was already asked for each phase in which it could collect this"
    if (
        planner.body.finder_url
        and may_serve(searched.targets, searched.quality, searched.offers[index])[0]
    ):
        failed = any(notice.offer == index for notice in searched.notices)
        return "its own finder failed" if failed else "its own finder offers nothing"
    return why_not(searched.targets, searched.quality, searched.offers[index])[1]
