"""A timeline of every planner's phases, beside the iterations that fill them."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ...domain.phases import Schedule
from ...domain.records import Planner
from ...store import workload
from ..context import Service

_MOST_MARKS = 150
"""The most phases or iterations in one row of the timeline. More could not be told apart."""


@dataclass(frozen=True)
class PhaseLoad:
    """One phase, and how many assignments were sent for it."""

    start: datetime
    end: datetime
    cutoff: datetime
    sent: int
    due: bool = False
    """Whether the phase has room, and the next iteration is the last that can fill it."""


@dataclass(frozen=True)
class Lane:
    """One planner's row of the timeline."""

    planner: Planner
    phases: list[PhaseLoad]
    """The planner's phases or, if it has no cycle, the windows of its orders."""
    open: int
    """The number of open orders of a planner with no cycle. It is 0 for any other."""


@dataclass(frozen=True)
class Run:
    """An iteration that has run."""

    id: str
    status: str
    started_at: datetime


@dataclass(frozen=True)
class Cycles:
    """The whole timeline: past and coming iterations, and a row for each planner."""

    start: datetime
    end: datetime
    now: datetime
    runs: list[Run]
    slots: list[datetime]
    """The times of the iterations to come. The first is listed even if it is past the end."""
    lanes: list[Lane]


def around_now(service: Service, span: timedelta) -> Cycles:
    """Return the timeline of a span whose middle is now."""
    now, schedule = service.now(), service.config.schedule
    start, end = now - span / 2, now + span / 2
    fleet = [each for each in service.planners().values() if each.status != "retired"]
    loads: dict[str, list[workload.Load]] = {}
    with service.database.read() as db:
        for load in workload.loads(db, start, end):
            loads.setdefault(load.planner_id, []).append(load)
        runs = [Run(*row) for row in workload.runs(db, start, _MOST_MARKS)]
        lanes = [
            Lane(
                planner,
                _phases(planner, loads.get(planner.id, []), schedule, now, span),
                0 if planner.body.cycle else workload.count_waiting(db, planner.id),
            )
            for planner in fleet
        ]
    slots = [schedule.next_slot(now)]
    while len(slots) < _MOST_MARKS and (slot := schedule.next_slot(slots[-1])) < end:
        slots.append(slot)
    return Cycles(start, end, now, runs, slots, lanes)


def _phases(
    planner: Planner, loads: list[workload.Load], schedule: Schedule, now: datetime, span: timedelta
) -> list[PhaseLoad]:
    """Return the phases that were sent anything, and the cycle's others if they are few enough."""
    used = {
        (load.phase_start, load.phase_end): PhaseLoad(
            load.phase_start, load.phase_end, load.cutoff, load.sent
        )
        for load in loads[-_MOST_MARKS:]
    }
    if (cycle := planner.body.cycle) is not None:
        first, last = cycle.number_at(now - span / 2), cycle.number_at(now + span / 2)
        due = schedule.due(cycle, schedule.next_slot(now))
        for number in range(max(first, 0), last + 1) if last - first < _MOST_MARKS else ():
            phase = cycle.phase(number)
            sent = used[key].sent if (key := (phase.start, phase.end)) in used else 0
            is_due = number in due and planner.status == "active" and sent < planner.body.capacity
            used[key] = PhaseLoad(phase.start, phase.end, phase.cutoff, sent, is_due)
    return [used[key] for key in sorted(used)]
