"""A service without its database: it gathers facts from memory, and assembly does the rest."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from functools import partial

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from ..domain.assignments import Assignment
from ..domain.records import Budget
from ..domain.values import instant
from ..planning import track_record
from ..planning.assembly import sky_grid
from ..planning.assembly.caps import Spending
from ..planning.assembly.facts import Facts, SearchFacts
from ..planning.assembly.long_queue.scope import Scope, scope_of
from ..planning.assembly.plan_input import PlanInput, assemble
from ..planning.assembly.search import query_of
from ..planning.assembly.sends import Proposal, Standing
from ..planning.assembly.series_gaps import SeriesGaps
from ..planning.assembly.settings import Settings
from ..planning.odds import odds
from ..planning.plan import Plan, State
from . import baselines, full_providers
from .baselines import Policy
from .learning import PlannerHistory, SkyHistory
from .records import Records
from .replies import SimulatedReplies
from .setup import setup_of
from .windows import Windows
from .world import World


class Coordinator:
    """Runs one policy in one world, an iteration at a time."""

    def __init__(self, world: World, policy: Policy, settings: Settings) -> None:
        self._world, self._policy, self._settings = world, policy, settings
        self._setup = setup = setup_of(world)
        income, start = Decimal(f"{world.income:.6f}"), instant(world.start_s)
        self.records = Records(setup, Budget(income, None, "", False, Decimal(0), start))
        self.rows: dict[str, int] = {}
        """The world's opportunity for each assignment that is no ride, by id, oldest first."""
        self.odds = np.full(len(world.requests), np.nan)
        """Each request's odds at submission, where they were recorded."""
        self._track = track_record.TrackRecord()
        self._position = {planner.id: index for index, planner in enumerate(setup.fleet)}
        self._windows = Windows(world, setup, policy.offered(world))
        self._replies = SimulatedReplies(world, names_cloud=policy.sky in ("forecast", "reports"))
        self._histories = {planner.id: PlannerHistory() for planner in setup.fleet}
        self._feature = baselines.ForecastFeature(world) if policy.sky == "feature" else None
        self._sky, self._state = SkyHistory(), State()

    def iterate(self, iteration: int, record_odds: bool) -> None:
        """Take the reports that have come in and the slot's income, then plan and send."""
        world, records, now = self._world, self.records, self._time_of(iteration)
        self._take_reports(iteration)
        records.budget.wallet += records.budget.income(self._settings.schedule, slots=1)

        queued = records.queued(now)
        plan_input, rows = self._assemble(now, queued)
        if self._policy.sky in ("forecast", "feature") and len(world.forecast):
            plan_input = self._as_a_baseline_sees(plan_input, rows, now)
        if record_odds:
            self._record_odds(plan_input, queued, world.known_at == iteration)
        self._publish(iteration, plan_input, self._plan(plan_input))

    def finish(self) -> None:
        """Let all that was sent play out."""
        while (iteration := self._replies.next_due()) is not None:
            self._take_reports(iteration)

    def _time_of(self, iteration: int) -> datetime:
        return instant(self._world.start_s + iteration * self._world.step_s)

    def _take_reports(self, iteration: int) -> None:
        reports, now = self._replies.take(iteration), self._time_of(iteration)
        for assignment, report in reports:
            assignment.take(report, now, self.records.requests[assignment.request_id].wanted)
            assignment.updated_at = now
            self._histories[assignment.planner_id].answered(assignment)
            if self._feature:
                self._feature.histories[self._position[assignment.planner_id]].answered(assignment)
        self.records.save((each.request_id for each, _ in reports), now)

    def _assemble(self, now: datetime, queued: Bools) -> tuple[PlanInput, Ints]:
        """Gather the facts and assemble them. Also return the world's row of each window found.

        Requests for which the iteration has no room are taken off `queued`.
        """
        setup, records, settings = self._setup, self.records, self._settings
        parents, simple = records.parents(), self._policy.is_simple
        search_facts = SearchFacts(
            now=now,
            fleet=setup.fleet,
            orbits=setup.orbits,
            backlog=records.backlog(queued),
            quality_table=setup.quality_table,
            allowances={},
            parents=parents,
            series_collections=records.series_collections(),
        )
        due_only = partial(settings.schedule.due, now=now)
        phases_of = due_only if simple else partial(settings.phases_in_sight, now)
        query = query_of(search_facts, settings.schedule, phases_of)
        scope = Scope.whole(query)
        if not simple:
            some = partial(self._windows.find_some, query, queued)
            scope = scope_of(query, some, (), settings, now.timestamp())
        queued[np.delete(np.flatnonzero(queued), scope.rows)] = False
        found, rows = self._windows.find(scope.query, queued)
        if scope.sample is not None:
            found, rows = found.take(held := scope.holds(found)), rows[held]

        has_feed = self._policy.sky == "reports" and self._world.sky_cell_at is not None
        sky = self._sky.facts(now, partial(self._forecast, now) if has_feed else None)
        # Baselines know no climate, and the world of a user's files has none.
        has_prior = self._policy.sky == "reports" and self._world.own is None
        facts = Facts(
            now=now,
            sent=records.current(now),
            scene_owners=records.scene_owners(queued),
            loads=records.loads(now),
            open_orders=records.open_orders(),
            budget=records.budget,
            daily_limits={},
            spent_today={},
            parents=parents,
            sky=replace(sky, has_prior=has_prior),
            estimators={
                key: history.fitted if simple else history.refit(now, settings.half_life)
                for key, history in self._histories.items()
            },
            booked=records.booked(now),
            routine_orders=(
                ()
                if simple
                else full_providers.routine_orders(records, setup.fleet, query.backlog, now)
            ),
        )
        policy = settings.options.policy
        return assemble(facts, scope.answered(found), settings.schedule, policy), rows

    def _forecast(self, now: datetime, cells: list[int]) -> tuple[Floats, list[str]]:
        """Answer as a forecast feed would: for the middle of each grid cell, on each hour."""
        lon_deg, lat_deg = np.reshape([sky_grid.centre_of(cell) for cell in cells], (-1, 2)).T
        at_s = 3600.0 * np.array(sky_grid.hours(now))
        return self._world.forecast_percent(lon_deg[:, None], lat_deg[:, None], at_s), []

    def _as_a_baseline_sees(self, plan_input: PlanInput, rows: Ints, now: datetime) -> PlanInput:
        """Give a baseline the forecast of the world's own cells, in place of the service's sky."""
        built = plan_input.built
        rows = rows[built.found_rows()]
        if self._feature is None:
            snapshot = baselines.with_forecast(self._world, built.snapshot, rows)
        else:
            flying = np.array([self.rows[a.rides_on or a.id] for a in built.in_flight], np.intp)
            half_life = self._settings.half_life
            snapshot = self._feature.added_to(built.snapshot, rows, flying, now, half_life)
        return replace(plan_input, built=replace(built, snapshot=snapshot))

    def _record_odds(self, plan_input: PlanInput, queued: Bools, new: Bools) -> None:
        now_s = plan_input.built.snapshot.now_s
        fates = self.records.fates(track_record.to_look_up(self._track, now_s), instant(now_s))
        self._track = track_record.with_outcomes(self._track, now_s, fates)
        self._state = track_record.with_correction(self._state, self._track)
        self.odds[new] = 0
        if (sample := plan_input.searched.sample) is not None:
            self.odds[unknown := np.flatnonzero(queued)[new[queued] & ~sample.searched]] = np.nan
            new[unknown] = False
        if len(rows := np.flatnonzero(new[queued])):
            own = plan_input.built.snapshot.only(rows)
            chances = odds(own, self._state, self._settings.options, intervals=False)
            self.odds[new & queued] = chances.probability
            entries = track_record.entries_for(now_s, self.records.backlog(new & queued), chances)
            self._track = track_record.with_waiting(self._track, entries)

    def _plan(self, plan_input: PlanInput) -> Plan:
        if self._policy.is_simple:
            return baselines.simple_plan(plan_input.built.snapshot, self._policy)
        planned, self._state = plan_input.plan(self._state, self._settings.options)
        for index, rows in planned.send_rows.items():
            self._histories[self._setup.fleet[index].id].add_sends(rows)
        return planned

    def _publish(self, iteration: int, plan_input: PlanInput, planned: Plan) -> None:
        records, now, searched = self.records, self._time_of(iteration), plan_input.searched
        planners = {planner.id: planner for planner in self._setup.fleet}
        proposal = Proposal(plan_input, planned, planners, now, self._settings.horizon)
        involved = records.with_parents(proposal.request_ids)
        standing = Standing(
            now=now,
            requests=involved,
            assignments=records.assignments,
            wallet=records.budget.spendable,
            reserve=records.budget.reserve,
            room=plan_input.built.snapshot.phases.room,
            spending=Spending(involved, {}),
            gaps=SeriesGaps(searched.backlog, records.parents(), records.series_collections()),
            booked=records.booked(now),
        )
        published, passes = proposal.confirm(str(iteration), standing)
        published = full_providers.make_room(records, plan_input, published, now)
        for assignment in (*published, *passes):
            records.add(assignment)
        records.save((each.request_id for each in (*published, *passes)), now)
        self._hand_out([each for each in (*published, *passes) if not each.rides_on], iteration)

    def _hand_out(self, sent: list[Assignment], iteration: int) -> None:
        """Give new assignments to the simulated planners, and keep them to learn from."""
        places, by_planner = self._world.requests, defaultdict(list)
        for each in sent:
            request, planner = self.records.row_of[each.request_id], self._position[each.planner_id]
            self.rows[each.id] = row = self._windows.row_of(request, planner, each)
            self._replies.expect(each, self._setup.fleet[planner].body, row, iteration)
            self._sky.add(each, places.lon_deg[request], places.lat_deg[request])
            by_planner[each.planner_id].append(each)
        for key, own in by_planner.items():
            self._histories[key].add(own)
            if self._feature:
                self._feature.add(self._position[key], own, [self.rows[each.id] for each in own])
