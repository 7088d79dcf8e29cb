"""One policy in one world, iteration by iteration, through the service's own `plan`."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from ..estimation.estimators import Rows
from ..planning.odds import odds
from ..planning.plan import Options, State, plan
from ..planning.snapshot import InFlight, Opportunities, Phases, Planner, Queue, Rides, Snapshot
from .baselines import home_opportunities, most_valuable
from .learning import Learner
from .seats import Seats
from .world import HORIZON_S, World


@dataclass(frozen=True)
class Policy:
    rule: str
    """A policy that `plan` knows, or one of `_SIMPLE_RULES`."""
    sky: Literal["unseen", "feature", "forecast", "reports"] = "unseen"
    """The forecast may be a feature of the complete estimator, or multiply a clear-sky chance.

    With `reports`, any result from a sky cell also replaces that cell's forecast.
    """


POLICIES = {
    "stovepiped": Policy("stovepiped"),
    "send-to-all": Policy("send-to-all"),
    "broker": Policy("broker"),
    "broker+forecast": Policy("broker", "forecast"),
    "myopic": Policy("myopic"),
    "paper": Policy("paper"),
    "paper+forecast": Policy("paper", "feature"),
    "paper+reports": Policy("paper", "reports"),
    "lookahead": Policy("lookahead", "reports"),
}
_SIMPLE_RULES = ("stovepiped", "send-to-all", "broker")


@dataclass(frozen=True)
class Run:
    world: World
    sends: Ints
    """Rows of the world's opportunities, in the order in which they were sent."""
    sent_s: Floats
    odds: Floats
    """Each request's odds at submission; NaN where they were not recorded."""
    rides: Rides
    """Those of the world's that were taken."""

    @property
    def _served(self) -> tuple[Ints, Ints, Floats]:
        """The opportunity, the request and the value of each result, riders' included."""
        rides = self.rides.take(self.world.truth.completed[self.rides.opportunity])
        own = Rides(
            self.results,
            self.world.opportunities.request[self.results],
            self.world.value[self.results],
        )
        every = Rides.join([own, rides])
        return every.opportunity, every.request, every.value

    @property
    def results(self) -> Ints:
        return self.sends[self.world.truth.completed[self.sends]]

    @property
    def value(self) -> Floats:
        """What each request earned: its best result."""
        value = np.zeros(len(self.world.requests))
        np.maximum.at(value, *self._served[1:])
        return value

    @property
    def wait_s(self) -> Floats:
        """From the start of each request's window to its first collection; infinite if none."""
        found, first_s = self.world.opportunities, np.full(len(self.world.requests), np.inf)
        rows, request, _ = self._served
        np.minimum.at(first_s, request, found.best_s[rows])
        return np.asarray(first_s - self.world.requests.start_s)

    @property
    def completed(self) -> Bools:
        return np.isfinite(self.wait_s)

    def by_planner(self) -> dict[str, dict[str, int]]:
        """By name, how many assignments each planner was sent, and completed."""
        planner = self.world.opportunities.planner
        sent, completed = planner[self.sends], planner[self.results]
        return {
            own.name: {"sends": int((sent == n).sum()), "completed": int((completed == n).sum())}
            for n, own in enumerate(self.world.planners)
        }

    def summary(self) -> dict[str, float | None]:
        completed, count = self.completed, max(1, len(self.world.requests))
        return {
            "value_per_request": float(self.value.sum() / count),
            "completed_share": float(completed.sum() / count),
            "requests": len(completed),
            "completed": int(completed.sum()),
            "sends": len(self.sends),
            "rides": len(self.rides),
            "spent": float(self.world.opportunities.fee[self.sends].sum()),
            "mean_wait_h": float(self.wait_s[completed].mean() / 3600) if completed.any() else None,
        }


def simulate(
    world: World,
    policy: str,
    max_planners: int = 3,
    record_odds: bool = False,
    iterations: int | None = None,
    refit_always: bool = False,
) -> Run:
    """Run the world to its end, or for so many `iterations`; all that was sent then plays out.

    An estimator is refitted when it has new rows or, with `refit_always`, at every iteration.
    """
    coordinator = _Coordinator(world, POLICIES[policy], max_planners, refit_always)
    stated = np.full(len(world.requests), np.nan)
    for iteration in range(world.iterations if iterations is None else iterations):
        coordinator.take_reports(iteration)
        new = world.known_at == iteration
        if record_odds and new.any():
            stated[new] = coordinator.odds(iteration, new)
        coordinator.send(iteration)
    sends = np.concatenate([np.zeros(0, dtype=np.intp), *coordinator.sends])
    sent_s = world.start_s + world.step_s * world.due_at[world.opportunities.phase[sends]]
    return Run(world, sends, sent_s, stated, coordinator.seats.taken())


class _Coordinator:
    """What the service keeps in its database. Only `take_reports` looks at the truth."""

    def __init__(self, world: World, policy: Policy, max_planners: int, refit_always: bool) -> None:
        found = world.opportunities
        self.sends: list[Ints] = []
        self.seats = Seats(world)
        self._world, self._policy, self._refit_always = world, policy, refit_always
        self._options = Options(policy.rule, max_planners)
        self._state: State = {}
        self._wallet = 0.0
        self._done = np.zeros(len(world.requests), dtype=bool)
        self._flight = np.zeros(0, dtype=np.intp)
        self._capacity = np.array([own.capacity for own in world.planners], dtype=np.intp)
        # The last entry is for cell -1.
        self._cloud = np.append(world.forecast * (policy.sky in ("forecast", "reports")), 0.0)
        self._features = world.features
        if policy.sky == "feature":
            forecast = np.append(world.forecast - 0.4, 0.0)[found.sky_cell]
            self._features = np.column_stack([world.features, forecast])
        self._learners = [Learner(policy.sky == "feature") for _ in world.planners]

        self._simple = policy.rule in _SIMPLE_RULES
        in_sight = np.ceil((world.phases.start_s - HORIZON_S - world.start_s) / world.step_s)
        # A phase with a long upload comes into sight when it is due, at the latest.
        self._shown_at = world.due_at if self._simple else np.minimum(in_sight, world.due_at)
        offered = home_opportunities(world) if policy.rule == "stovepiped" else world.in_time
        shown_at = np.maximum(self._shown_at[found.phase], world.known_at[found.request])
        self._from = np.where(offered, shown_at, world.iterations).astype(np.int32)
        self._until = world.due_at[found.phase].astype(np.int32)

    def take_reports(self, iteration: int) -> None:
        world, flight = self._world, self._flight
        found, truth = world.opportunities, world.truth
        self._wallet += world.income
        answered = flight[self._until[flight] == iteration - 1]
        flight = flight[truth.accepted[flight]]
        over = world.result_at[found.phase[flight]] <= iteration
        ended, self._flight = flight[over], flight[~over]
        self._done[found.request[ended[truth.completed[ended]]]] = True
        self._done[self.seats.riders_of(ended[truth.completed[ended]])] = True
        if self._simple:
            return
        if self._policy.sky == "reports":
            optical = ended[found.sky_cell[ended] >= 0]
            self._cloud[found.sky_cell[optical]] = truth.cloudy[optical]
        if self._policy.sky in ("forecast", "reports"):
            ended = ended[~truth.cloudy[ended]]
        for planner in set(found.planner[answered].tolist()):
            own = answered[found.planner[answered] == planner]
            rows = Rows(world.features[own], truth.accepted[own], self._now_s(self._until[own]))
            self._learners[planner].accept.add(rows)
        for planner in set(found.planner[ended].tolist()):
            own = ended[found.planner[ended] == planner]
            rows = Rows(self._features[own], truth.completed[own], self._now_s(self._until[own]))
            self._learners[planner].complete.add(rows)

    def odds(self, iteration: int, requests: Bools) -> Floats:
        snapshot, _ = self._snapshot(iteration, requests)
        return odds(snapshot, self._state, self._options, intervals=False).probability

    def send(self, iteration: int) -> None:
        world, now_s = self._world, self._world.start_s + iteration * self._world.step_s
        waiting = (world.known_at <= iteration) & (world.requests.end_s > now_s) & ~self._done
        self.seats.board(self._flight, waiting)
        snapshot, rows = self._snapshot(iteration, waiting)
        snapshot = replace(snapshot, rides=self.seats.possible(rows, waiting))
        if self._simple:
            sends = most_valuable(snapshot, one_at_a_time=self._policy.rule == "broker")
        elif (
            self._policy.rule != "lookahead"
            and not snapshot.phases.due[snapshot.opportunities.phase].any()
        ):
            return  # Nothing can be sent, and these policies keep no prices.
        else:
            decision, self._state = plan(snapshot, self._state, self._options)
            sends = decision.sends
            for planner, new in decision.send_rows.items():
                self._learners[planner].send.add(new)
        self._wallet -= float(snapshot.opportunities.fee[sends].sum())
        self.sends.append(rows[sends])
        self._flight = np.concatenate([self._flight, rows[sends]])
        self.seats.board(self._flight, waiting)

    def _now_s(self, iteration: Ints) -> Floats:
        return self._world.start_s + self._world.step_s * iteration

    def _snapshot(self, iteration: int, queued: Bools) -> tuple[Snapshot, Ints]:
        """The snapshot of these requests, and the world's row for each of its opportunities."""
        world, found = self._world, self._world.opportunities
        now_s = world.start_s + iteration * world.step_s
        open_phases = (self._shown_at <= iteration) & (iteration <= world.due_at)
        phases = world.phases.take(open_phases)
        place = np.cumsum(queued) - 1
        rows = np.flatnonzero((self._from <= iteration) & (iteration <= self._until))
        rows = rows[queued[found.request[rows]]]
        flight = self._flight[queued[found.request[self._flight]]]

        def chances(own: Ints) -> tuple[Ints, Ints, Floats, Floats, Floats, Ints]:
            cell = found.sky_cell[own]
            request, features = place[found.request[own]], self._features.take(own, axis=0)
            return request, found.planner[own], world.value[own], features, self._cloud[cell], cell

        # Every answer comes within an iteration, so whatever is in flight was accepted.
        in_flight = InFlight(*chances(flight), np.ones(len(flight), dtype=bool))
        if len(rides := self.seats.on(self._flight, queued)):
            riding = InFlight(*chances(rides.opportunity), np.ones(len(rides), dtype=bool))
            riding = replace(riding, request=place[rides.request], value=rides.value)
            in_flight = InFlight.join([in_flight, riding])
        snapshot = Snapshot(
            now_s=now_s,
            step_s=world.step_s,
            wallet=self._wallet,
            income=world.income,
            planners=[
                Planner(own.name, own.capacity, learner.at(now_s, self._refit_always))
                for own, learner in zip(world.planners, self._learners, strict=True)
            ],
            phases=Phases(
                phases.planner,
                phases.start_s,
                phases.end_s,
                phases.cutoff_s,
                room=self._capacity[phases.planner],
                due=world.due_at[open_phases] == iteration,
            ),
            queue=Queue(world.requests.known_s[queued], world.requests.urgent[queued]),
            opportunities=Opportunities(
                *chances(rows), (np.cumsum(open_phases) - 1)[found.phase[rows]], found.fee[rows]
            ),
            in_flight=in_flight,
        )
        return snapshot, rows
