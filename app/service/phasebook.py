"""The open phases of the whole fleet in one table, with the room that each has left."""

from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from itertools import accumulate
from typing import Any

import numpy as np

from ..domain.arrays import Ints
from ..domain.phases import Cycle, Schedule
from ..domain.records import Planner
from ..planning.snapshot import Phases

_INSIDE = timedelta(milliseconds=1)


class Phasebook:
    def __init__(self, fleet: Sequence[Planner], numbers_of: Callable[[Cycle], range]) -> None:
        """A planner that is paused or retired has no phases."""
        self._fleet = fleet
        self.position = {planner.id: index for index, planner in enumerate(fleet)}
        self.numbers = [
            numbers_of(p.body.cycle) if p.status == "active" else range(0) for p in fleet
        ]
        *first_rows, self.size = accumulate(map(len, self.numbers), initial=0)
        self._shift = np.array(first_rows, np.intp) - np.array(
            [n.start for n in self.numbers], np.intp
        )

    def rows(self, planner: Ints, number: Ints) -> Ints:
        return self._shift[planner] + number

    def overlapping(self, planner_id: str, start: datetime, end: datetime) -> range:
        """The rows that share time with a phase, which may be one of a cycle since changed."""
        if (index := self.position.get(planner_id)) is None:
            return range(0)
        cycle, numbers, shift = (
            self._fleet[index].body.cycle,
            self.numbers[index],
            self._shift[index],
        )
        first = max(cycle.number_at(start + _INSIDE), numbers.start)
        last = min(cycle.number_at(end - _INSIDE), numbers.stop - 1)
        return range(first + shift, last + shift + 1)

    def room(self, loads: Sequence[Any]) -> Ints:
        capacity = np.array([planner.body.capacity for planner in self._fleet], dtype=np.intp)
        room = np.repeat(capacity, [len(numbers) for numbers in self.numbers])
        for load in loads:
            room[self.overlapping(load.planner_id, load.phase_start, load.phase_end)] -= load.sent
        return np.maximum(room, 0)

    def table(self, schedule: Schedule, now: datetime, loads: Sequence[Any]) -> Phases:
        planner = np.repeat(np.arange(len(self._fleet)), [len(n) for n in self.numbers])
        number = np.arange(self.size) - self._shift[planner]
        cycles = [each.body.cycle for each in self._fleet]
        facts = [
            (c.first_phase.timestamp(), c.phase(0).length_s, c.upload_s, schedule.due(c, now).stop)
            for c in cycles
        ]
        first_s, phase_s, upload_s, first_not_due = np.reshape(facts, (-1, 4))[planner].T
        start_s = first_s + number * phase_s
        due = number < first_not_due
        return Phases(
            planner, start_s, start_s + phase_s, start_s - upload_s, self.room(loads), due
        )
