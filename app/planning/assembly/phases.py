"""The open phases of the whole fleet in one table, with the room that each has left."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from itertools import accumulate

import numpy as np

from ...domain.arrays import Ints
from ...domain.phases import Cycle, Schedule
from ...domain.planners import PlannerBody
from ...domain.records import Planner
from ...domain.summaries import PhaseLoad
from ..snapshot import Phases

ORDER_LOOKOUT = timedelta(days=7)
"""An order is placed once the provider could collect within this much of its earliest start."""
SYSTEMATIC_LOOKOUT = timedelta(days=16)
"""Systematic passes are sought over Landsat's repeat cycle, the longest of the common ones."""

_INSIDE = timedelta(milliseconds=1)


def anything_due(fleet: Iterable[Planner], schedule: Schedule, at: datetime) -> bool:
    """Return whether an iteration at that time could send to any planner."""
    bodies = (planner.body for planner in fleet if planner.status == "active")
    return any(b.takes_orders or (b.cycle and schedule.due(b.cycle, at)) for b in bodies)


class OpenPhases:
    """The phases that are searched, as rows by planner and then time.

    A planner with no cycle has one phase, which is all the time searched for it.
    That is always due if it takes orders. If it is systematic, it is never due and has no room.
    """

    def __init__(
        self,
        fleet: Sequence[Planner],
        numbers_of: Callable[[Cycle], range],
        schedule: Schedule,
        now: datetime,
    ) -> None:
        """`numbers_of` gives a cycle's phases. A paused or retired planner has none."""
        self._fleet, self._schedule, self._now = fleet, schedule, now
        self.position = {planner.id: index for index, planner in enumerate(fleet)}
        self.numbers = [
            range(0) if p.status != "active" else numbers_of(c) if (c := p.body.cycle) else range(1)
            for p in fleet
        ]
        *first_rows, self.size = accumulate(map(len, self.numbers), initial=0)
        self._shift = np.array(first_rows, np.intp) - np.array(
            [n.start for n in self.numbers], np.intp
        )
        # The minutes that the caller would search tell how far ahead it wants to see.
        minutes = Cycle(first_phase=now, phase_s=60)
        self._horizon = minutes.phase(numbers_of(minutes).stop).start

    def ahead_s(self, body: PlannerBody) -> tuple[float, float]:
        """Return the span of time to search for a planner with no cycle."""
        start, lookout = self._now, SYSTEMATIC_LOOKOUT
        if not body.is_systematic:
            lead = timedelta(seconds=round(body.shortest.lead_s, 3))
            start = self._schedule.delivered_by(self._now) + lead
            lookout = ORDER_LOOKOUT + timedelta(seconds=body.longest.lead_s - body.shortest.lead_s)
        return start.timestamp(), max(start + lookout, self._horizon).timestamp()

    def due_numbers(self) -> list[range]:
        """Return each planner's due phases. One with no cycle has its only phase."""
        return [
            range(own.start, min(own.stop, self._schedule.due(cycle, self._now).stop))
            if (cycle := planner.body.cycle)
            else own
            for planner, own in zip(self._fleet, self.numbers, strict=True)
        ]

    def rows(self, planner: Ints, number: Ints) -> Ints:
        """Return the rows of phases, given their planners' positions and their own numbers."""
        return self._shift[planner] + number

    def first_row(self, planner: int) -> int:
        return int(self._shift[planner]) + self.numbers[planner].start

    def overlapping(self, planner_id: str, start: datetime, end: datetime) -> range:
        """Return the rows that share time with a phase, which may be of a cycle since changed."""
        index = self.position.get(planner_id)
        if index is None or (cycle := self._fleet[index].body.cycle) is None:
            return range(0)
        numbers, shift = self.numbers[index], self._shift[index]
        first = max(cycle.number_at(start + _INSIDE), numbers.start)
        last = min(cycle.number_at(end - _INSIDE), numbers.stop - 1)
        return range(first + shift, last + shift + 1)

    def room_left(self, loads: Iterable[PhaseLoad], orders: Mapping[str, int]) -> Ints:
        """Return each phase's capacity less its load, or less its provider's open `orders`."""
        free = [
            0 if p.body.is_systematic else p.body.capacity - orders.get(p.id, 0)
            for p in self._fleet
        ]
        room = np.repeat(np.array(free, np.intp), [len(numbers) for numbers in self.numbers])
        for load in loads:
            room[self.overlapping(load.planner_id, load.phase_start, load.phase_end)] -= load.sent
        return np.maximum(room, 0)

    def table(self, room: Ints) -> Phases:
        planner = np.repeat(np.arange(len(self._fleet)), [len(n) for n in self.numbers])
        number = np.arange(self.size) - self._shift[planner]
        facts = [self._timing(each.body) for each in self._fleet]
        first_s, phase_s, upload_s, first_not_due = np.reshape(facts, (-1, 4))[planner].T
        start_s = first_s + number * phase_s
        due = number < first_not_due
        return Phases(planner, start_s, start_s + phase_s, start_s - upload_s, room, due)

    def _timing(self, body: PlannerBody) -> tuple[float, float, float, int]:
        """Return the start of phase 0, a phase's length and notice, and the first not yet due."""
        if (cycle := body.cycle) is None:
            start_s, end_s = self.ahead_s(body)
            return start_s, end_s - start_s, body.shortest.lead_s, int(body.takes_orders)
        first_not_due = self._schedule.due(cycle, self._now).stop
        return cycle.first_phase.timestamp(), cycle.phase(0).length_s, cycle.upload_s, first_not_due
