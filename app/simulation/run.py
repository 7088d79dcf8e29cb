"""One policy in one world, planned by the service's own code with its default settings."""

from dataclasses import dataclass, field, replace
from datetime import timedelta

import numpy as np

from ..domain.arrays import Bools, Columns, Floats, Ints
from ..domain.statuses import AssignmentStatus, RequestStatus
from ..domain.values import instant
from ..planning.assembly.settings import DEFAULTS, Settings
from ..planning.snapshot import Rides
from .baselines import POLICIES as POLICIES
from .coordinator import Coordinator
from .world import World


@dataclass(frozen=True)
class Images(Columns):
    """The results that requests got, from their own sends or from rides."""

    request: Ints
    value: Floats
    at_s: Floats


@dataclass(frozen=True)
class Run:
    """What a policy sent in a world, and what came of it."""

    world: World
    sends: Ints
    """Rows of the world's opportunities, in the order in which they were sent or passed unasked."""
    sent_s: Floats
    odds: Floats
    """Each request's odds at submission; NaN where they were not recorded."""
    rides: Rides
    """The rides that were taken, on rows of the world's opportunities."""
    succeeded: Bools | None = None
    """Whether each send was completed. By default, as the world's truth has it."""
    paid: Floats | None = None
    """What each send cost, less any refund. By default, its fee."""
    images: Images | None = None
    """The results as they were recorded. By default, as the world's opportunities have them."""
    targets: list[RequestStatus] = field(default_factory=list)
    """For a user's own files, how each point, area and series in them ended."""

    @property
    def results(self) -> Ints:
        """The sends that were completed."""
        by_truth = self.world.truth.completed[self.sends]
        return self.sends[by_truth if self.succeeded is None else self.succeeded]

    @property
    def _served(self) -> Images:
        if self.images is not None:
            return self.images
        results, found = self.results, self.world.opportunities
        own = Rides(results, found.request[results], self.world.value[results])
        every = Rides.join([own, self.rides.take(np.isin(self.rides.opportunity, results))])
        return Images(every.request, every.value, found.best_s[every.opportunity])

    @property
    def value(self) -> Floats:
        """What each request earned, which is the value of its best result."""
        value, served = np.zeros(len(self.world.requests)), self._served
        np.maximum.at(value, served.request, served.value)
        return value

    @property
    def expected_value(self) -> float:
        """What the sends were expected to add, each at its true chance under the real sky.

        It has the same mean as the sum of `value` if no scene is shared, and far less luck in it.
        """
        truth, found, value = self.world.truth, self.world.opportunities, self.world.value
        chance = truth.p_accept * truth.p_complete * ~truth.cloudy
        best, total = np.zeros(len(self.world.requests)), 0.0
        for row in self.sends.tolist():
            added = max(0.0, value[row] - best[found.request[row]])
            total += chance[row] * added
            best[found.request[row]] += truth.completed[row] * added
        return float(total)

    @property
    def wait_s(self) -> Floats:
        """The time from the start of each request's window to its first result, or infinity."""
        first_s, served = np.full(len(self.world.requests), np.inf), self._served
        np.minimum.at(first_s, served.request, served.at_s)
        return np.asarray(first_s - self.world.requests.start_s)

    @property
    def completed(self) -> Bools:
        return np.isfinite(self.wait_s)

    def by_planner(self) -> dict[str, dict[str, int]]:
        """Count each planner's sends and results, by name. A systematic one has passes instead."""
        planner, counts = self.world.opportunities.planner, {}
        for index, own in enumerate(self.world.planners):
            made = int((planner[self.sends] == index).sum())
            tried = {"sends": 0, "passes": made} if own.is_systematic else {"sends": made}
            counts[own.name] = tried | {"completed": int((planner[self.results] == index).sum())}
        return counts

    def summary(self) -> dict[str, float | None]:
        """Return the run's figures. Each part of an area or a series counts as a request."""
        completed, count = self.completed, max(1, len(self.world.requests))
        paid = self.world.opportunities.fee[self.sends] if self.paid is None else self.paid
        targets = {
            "targets": len(self.targets),
            "targets_completed": self.targets.count(RequestStatus.COMPLETED),
        }
        return {
            "value_per_request": float(self.value.sum() / count),
            "completed_share": float(completed.sum() / count),
            "requests": len(completed),
            "completed": int(completed.sum()),
            "sends": sum(own["sends"] for own in self.by_planner().values()),
            "rides": len(self.rides),
            "spent": float(paid.sum()),
            "mean_wait_h": float(self.wait_s[completed].mean() / 3600) if completed.any() else None,
            **(targets if self.targets else {}),
        }


def simulate(
    world: World,
    policy: str,
    max_planners: int = DEFAULTS.options.max_planners,
    record_odds: bool = False,
    iterations: int | None = None,
    refit_always: bool = False,
    settings: Settings = DEFAULTS,
) -> Run:
    """Run the world to its end, or for so many `iterations`; all that was sent then plays out.

    As in the service, the estimators are refitted in every iteration, whatever `refit_always` is.
    """
    settings = replace(
        settings,
        schedule=replace(settings.schedule, step=timedelta(seconds=world.step_s)),
        options=replace(settings.options, policy=POLICIES[policy].rule, max_planners=max_planners),
    )
    coordinator = Coordinator(world, POLICIES[policy], settings)
    count = world.iterations if iterations is None else iterations
    for iteration in range(count):
        coordinator.iterate(iteration, record_odds)
    coordinator.finish()

    records, rows = coordinator.records, coordinator.rows
    sent = [records.assignments[key] for key in rows]
    riders = [each for each in records.assignments.values() if each.rides_on]
    completed = [each for each in (*sent, *riders) if each.status is AssignmentStatus.COMPLETED]
    targets = []
    if world.own is not None:
        records.save(records.row_of, instant(world.start_s + count * world.step_s))
        targets = [each.status for each in records.requests.values() if each.parent_id is None]
    return Run(
        world,
        sends=np.array([*rows.values()], np.intp),
        sent_s=np.array([each.created_at.timestamp() for each in sent]),
        odds=coordinator.odds,
        rides=Rides(
            opportunity=np.array([rows[each.rides_on or ""] for each in riders], np.intp),
            request=np.array([records.row_of[each.request_id] for each in riders], np.intp),
            value=np.array([records.requests[each.request_id].worth(each) for each in riders]),
        ),
        succeeded=np.array([each.status is AssignmentStatus.COMPLETED for each in sent], bool),
        paid=np.array([float(each.spent) for each in sent]),
        images=Images(
            request=np.array([records.row_of[each.request_id] for each in completed], np.intp),
            value=np.array([records.requests[each.request_id].worth(each) for each in completed]),
            at_s=np.array([each.best_at.timestamp() for each in completed]),
        ),
        targets=targets,
    )
