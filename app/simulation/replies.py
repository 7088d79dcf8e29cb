"""How simulated planners answer. This is the only part of a run that looks at the world's truth."""

from collections import Counter, defaultdict
from datetime import datetime

import numpy as np

from ..domain.assignments import Assignment
from ..domain.planners import PlannerBody
from ..domain.reports import CLOUD, Report
from ..domain.statuses import ReportStatus
from .world import World

_REPORTS = {status: Report(status=status) for status in ReportStatus}
_CLOUDED = Report(status=ReportStatus.FAILED, reason=CLOUD)


class SimulatedReplies:
    """The reports that planners will make, by the iteration that first sees them.

    A planner accepts or rejects within an iteration, and reports a result once the phase is over.
    A provider with no cycle delivers as soon as it has collected.
    """

    def __init__(self, world: World, names_cloud: bool) -> None:
        """Unless the planner `names_cloud`, a failure under cloud looks like any other."""
        self._world, self._names_cloud = world, names_cloud
        self._due: dict[int, list[tuple[Assignment, Report, datetime]]] = defaultdict(list)
        self._tries: Counter[int] = Counter()

    def expect(
        self, assignment: Assignment, planner: PlannerBody, row: int, iteration: int
    ) -> None:
        """Decide what becomes of an assignment that was just made for a row of the world."""
        accepted, completed = self._luck(row)
        if not planner.is_systematic:
            answer = _REPORTS[ReportStatus.ACCEPTED if accepted else ReportStatus.REJECTED]
            self._due[iteration + 1].append((assignment, answer, assignment.created_at))
        if not accepted:
            return
        result = _REPORTS[ReportStatus.COMPLETED if completed else ReportStatus.FAILED]
        if self._names_cloud and self._world.truth.cloudy[row]:
            result = _CLOUDED
        over = assignment.best_at if completed and planner.takes_orders else assignment.phase_end
        after = int((over.timestamp() - self._world.start_s) // self._world.step_s) + 1
        self._due[max(after, iteration + 1)].append((assignment, result, assignment.best_at))

    def _luck(self, row: int) -> tuple[bool, bool]:
        """Return whether a send is accepted, and completed. A second order has luck of its own."""
        truth, self._tries[row] = self._world.truth, self._tries[row] + 1
        if self._tries[row] == 1:
            return bool(truth.accepted[row]), bool(truth.completed[row])
        seed = 0 if self._world.own is None else self._world.own.seed
        luck = np.random.default_rng([seed, row, self._tries[row]]).random(2)
        accepted, lucky = luck < [truth.p_accept[row], truth.p_complete[row]]
        return bool(accepted), bool(accepted and lucky and not truth.cloudy[row])

    def next_due(self) -> int | None:
        """Return the first iteration that has reports waiting, if any has."""
        return min(self._due, default=None)

    def take(self, iteration: int) -> list[tuple[Assignment, Report]]:
        """Return an iteration's reports. Work that was withdrawn in time is not done."""
        return [
            (assignment, report)
            for assignment, report, done_at in self._due.pop(iteration, ())
            if not assignment.withdrawn or done_at <= assignment.updated_at
        ]
