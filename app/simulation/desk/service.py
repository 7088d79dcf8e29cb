"""The service as a buyer in world C: it gathers facts from memory, and assembly does the rest."""

import heapq
import math
from collections.abc import Iterator
from copy import copy
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import partial
from itertools import count

import numpy as np

from ...domain import splitting
from ...domain.arrays import Bools
from ...domain.assignments import Assignment
from ...domain.geo.geometry import Point
from ...domain.money.credits import TiedCredit
from ...domain.records import Budget
from ...domain.reports import CLOUD, Report
from ...domain.statuses import Kind, ReportStatus
from ...domain.values import instant
from ...planning.assembly.caps import Spending
from ...planning.assembly.facts import Facts, SearchFacts
from ...planning.assembly.plan_input import PlanInput, assemble
from ...planning.assembly.search import query_of
from ...planning.assembly.sends import Proposal, Standing
from ...planning.assembly.series_gaps import SeriesGaps
from ...planning.assembly.settings import DEFAULTS, Settings
from ...planning.assembly.tile_size import TileSizes
from ...planning.plan import Plan, State
from .. import full_providers
from ..learning import PlannerHistory, SkyHistory
from ..records import Records
from ..setup import ACCOUNT, Setup, backlog_of
from . import passes
from .feeds import Feeds
from .market import Deal, Image, Market, Order
from .plane import GEOMETRY, Plane
from .world import DeskWorld


class Intake:
    """A world's requests as the service stores them, with their passes. Runs can share it."""

    def __init__(self, world: DeskWorld) -> None:
        made = [*_records(world)]
        planned = [(request, body) for request, body in made if request.kind is None]
        known_s = np.array([request.created_at.timestamp() for request, _ in planned])
        self._world, self._requests = world, [request for request, _ in made]
        self._backlog = replace(backlog_of(planned), known_s=known_s)
        self.windows = passes.all_windows(
            world.fleet, world.orbits, self._backlog, world.start, world.end
        )
        self.feeds = Feeds(world)

    def setup(self) -> Setup:
        """Return records that one run may change."""
        own, none = [copy(each) for each in self._requests], np.zeros(0, np.intp)
        planned, parents = [r for r in own if not r.kind], [r for r in own if r.kind]
        world = self._world
        return Setup(world.fleet, world.orbits, {}, planned, parents, self._backlog, none, none)


def _records(world: DeskWorld) -> Iterator[splitting.New]:
    """Yield each request with its parts. An occurrence is created as it enters the horizon."""
    tile_sizes = TileSizes(world.fleet, {})
    for submission in world.submissions:
        body, _ = tile_sizes.sized(submission.body)
        now = body.window.start or world.start
        family = splitting.family(ACCOUNT, body, now, DEFAULTS.horizon)
        yield from family
        series = family[0][0]
        for before in count(len(family) - 1):
            if series.kind is not Kind.SERIES or series.next_at is None:
                break
            now = series.next_at - DEFAULTS.horizon
            yield from splitting.occurrences(series, body, now, DEFAULTS.horizon, before)


class ServiceBuyer:
    """Runs the service's iterations, and passes its assignments on to the market."""

    def __init__(
        self, world: DeskWorld, market: Market, credit: Decimal, intake: Intake, settings: Settings
    ) -> None:
        self._world, self._market, self._intake, self._settings = world, market, intake, settings
        credits = (TiedCredit(None, world.end, credit),) if credit else ()
        budget = Budget(Decimal(0), None, "", False, credit, world.start, credits=credits)
        self.records = Records(intake.setup(), budget)
        self._histories = {planner.id: PlannerHistory() for planner in world.fleet}
        self._sky, self._state = SkyHistory(), State()
        self._deals: dict[str, Deal] = {}
        self._due: list[tuple[float, int, Assignment, Report | Image]] = []
        self._numbers = count()

    def act(self, now_s: float) -> None:
        """Take the reports that have come in, then plan and send."""
        now = instant(now_s)
        self._take_reports(now_s)
        queued = self.records.queued(now)
        if queued.any():
            plan_input = self._assemble(now, queued)
            planned, self._state = plan_input.plan(self._state, self._settings.options)
            for index, rows in planned.send_rows.items():
                self._histories[self._world.fleet[index].id].add_sends(rows)
            self._publish(now, plan_input, planned)
            self._withdraw(now_s)

    def finish(self) -> None:
        """Let all that was sent play out."""
        self._take_reports(math.inf)

    def _take_reports(self, until_s: float) -> None:
        """Take each report at its own time, as the service does between iterations."""
        records = self.records
        while self._due and self._due[0][0] <= until_s:
            at_s, _, assignment, news = heapq.heappop(self._due)
            now, deal = instant(at_s), self._deals.get(assignment.id)
            if isinstance(news, Image) and deal is None:
                if assignment.withdrawn:
                    continue
                self._market.free_images.append(news)
                assignment.take_scenes(_completion(news), now, whole=True)
            elif not assignment.withdrawn or (isinstance(news, Image) and deal and deal.image):
                report = _completion(news) if isinstance(news, Image) else news
                assignment.take(report, now, records.requests[assignment.request_id].wanted)
            else:
                continue
            assignment.updated_at = now
            self._histories[assignment.planner_id].answered(assignment)
            records.save([assignment.request_id], now)
            self._withdraw(at_s)

    def _withdraw(self, now_s: float) -> None:
        """Tell providers of the orders that the service has just withdrawn."""
        for key, deal in self._deals.items():
            if deal.withdrawn_s > now_s and self.records.assignments[key].withdrawn:
                deal.withdraw(now_s)

    def _assemble(self, now: datetime, queued: Bools) -> PlanInput:
        world, records, settings = self._world, self.records, self._settings
        parents, feeds = records.parents(), self._intake.feeds
        backlog = records.backlog(queued)
        search_facts = SearchFacts(now, world.fleet, world.orbits, backlog, {}, {}, parents, [])
        query = query_of(search_facts, settings.schedule, partial(settings.phases_in_sight, now))
        sky = self._sky.facts(now, partial(feeds.forecast, now))
        facts = Facts(
            now=now,
            sent=records.current(now),
            scene_owners=records.scene_owners(queued),
            loads=records.loads(now),
            open_orders=records.open_orders(),
            routine_orders=full_providers.routine_orders(records, world.fleet, backlog, now),
            budget=records.budget,
            daily_limits={},
            spent_today={},
            parents=parents,
            sky=replace(sky, past_scenes=feeds.past_scenes),
            estimators={
                k: own.refit(now, settings.half_life) for k, own in self._histories.items()
            },
        )
        found = passes.find(self._intake.windows, query, queued)
        return assemble(facts, query.answered(found), settings.schedule, settings.options.policy)

    def _publish(self, now: datetime, plan_input: PlanInput, planned: Plan) -> None:
        records, planners = self.records, {each.id: each for each in self._world.fleet}
        proposal = Proposal(plan_input, planned, planners, now, self._settings.horizon)
        involved, budget = records.with_parents(proposal.request_ids), records.budget.as_of(now)
        standing = Standing(
            now=now,
            requests=involved,
            assignments=records.assignments,
            wallet=budget.spendable,
            credits=budget.credits,
            reserve=budget.reserve,
            room=plan_input.built.snapshot.phases.room,
            spending=Spending(involved, {}),
            gaps=SeriesGaps(plan_input.searched.backlog, {}, []),
        )
        published, free_passes = proposal.confirm(now.isoformat(), standing)
        published = full_providers.make_room(records, plan_input, published, now)
        for assignment in (made := [*published, *free_passes]):
            records.add(assignment)
        records.save((each.request_id for each in made), now)
        for assignment in made:
            if not assignment.rides_on:
                self._hand_out(assignment)

    def _hand_out(self, assignment: Assignment) -> None:
        """Give a new assignment to its provider, and keep it to learn from."""
        provider, terms = self._world.providers[assignment.planner_id], assignment.terms
        geometry = GEOMETRY.validate_python(terms["geometry"])
        middle = Plane.about(geometry)
        self._histories[provider.name].add([assignment])
        self._sky.add(assignment, middle.lon_deg, middle.lat_deg)
        if provider.is_systematic:
            scene = self._market.free_scene(provider, middle, assignment.best_at.timestamp())
            self._expect(scene.delivered_s, assignment, scene)
            return
        times = assignment.created_at, assignment.window_start, assignment.window_end
        placed_s, start_s, end_s = (each.timestamp() for each in times)
        limit = terms["constraints"].get("max_cloud_percent", 100)
        names = assignment.mode, assignment.tier
        order = Order(provider, geometry, limit, placed_s, start_s, end_s, *names)
        urgent = self.records.requests[assignment.request_id].body["urgent"]
        self._deals[assignment.id] = deal = self._market.place(order, urgent)
        answer = ReportStatus.ACCEPTED if deal.accepted else ReportStatus.REJECTED
        self._expect(deal.answered_s, assignment, Report(status=answer))
        if deal.accepted:
            failure = Report(status=ReportStatus.FAILED, reason=CLOUD if deal.clouded else None)
            self._expect(deal.closed_s, assignment, deal.image or failure)

    def _expect(self, at_s: float, assignment: Assignment, news: Report | Image) -> None:
        heapq.heappush(self._due, (at_s, next(self._numbers), assignment, news))


def _completion(image: Image) -> Report:
    assert not isinstance(image.footprint, Point)
    return Report(
        status=ReportStatus.COMPLETED,
        collected_at=instant(image.taken_s),
        cloud_percent=image.cloud_percent,
        footprint=image.footprint,
    )
