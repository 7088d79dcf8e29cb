"""The settings on which planning depends. Their defaults are the service's and the simulator's."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ...domain.phases import Cycle, Schedule
from ..plan import Options


@dataclass(frozen=True)
class Settings:
    """What an operator may set that changes a plan."""

    schedule: Schedule = Schedule(step=timedelta(minutes=30), margin=timedelta(minutes=5))
    horizon: timedelta = timedelta(hours=48)
    """How far ahead an iteration looks."""
    half_life: timedelta = timedelta(hours=168)
    """The time in which a planner's reply loses half of its weight in the estimators."""
    options: Options = Options("lookahead")
    memory_gb: float = 4
    """What an iteration may use."""
    later_opportunities: float = 1_000_000
    """With more than this in the phases that are not due, those are searched for a sample only."""

    def phases_in_sight(self, now: datetime, cycle: Cycle) -> range:
        """Return the phases that an iteration plans: the due ones, and all within the horizon."""
        due = self.schedule.due(cycle, now)
        return range(due.start, max(due.stop, cycle.number_at(now + self.horizon) + 1))


DEFAULTS = Settings()
