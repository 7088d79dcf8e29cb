"""The `Service`, which holds all that a use case needs from outside."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from ..adapters.outbound import Outbound
from ..domain.errors import Unavailable
from ..domain.records import Planner
from ..estimation.cloud_reports import Attempts
from ..store import state
from ..store.database import Database
from ..store.planners import Roster
from .clock_guard import ClockGuard
from .config import Config
from .group_commit import GroupCommit, Submission
from .heavy_views import HeavyViews


@dataclass(frozen=True)
class Service:
    """The settings, database, HTTP client and clock of one replica, with its caches and signals."""

    config: Config
    database: Database
    outbound: Outbound
    real_now: Callable[[], datetime]
    """The wall clock, which leases and signatures use even under a test clock."""
    rebuild: Callable[[], "Service"]
    """A function that makes the same service in another process, and so must pickle."""
    roster: Roster = field(default_factory=Roster)
    unfinished_counts: dict[str, tuple[int, int]] = field(default_factory=dict)
    """Not used any more. Released programs may pass it."""
    submissions: dict[str, GroupCommit[Submission]] = field(default_factory=dict)
    """The submissions that wait to share a transaction, by account."""
    outbox_changed: threading.Event = field(default_factory=threading.Event)
    """A signal that there may be new messages to deliver."""
    stopping: threading.Event = field(default_factory=threading.Event)
    cloud_attempts: dict[str, tuple[object, Attempts]] = field(default_factory=dict)
    """Each planner's attempts under the sky, with the mark of its latest report when read."""
    past_scenes_wanted: threading.Event = field(default_factory=threading.Event)
    """A signal that there may be new places to look up in the catalogues."""
    clock_guard: ClockGuard = field(default_factory=ClockGuard)
    heavy_views: HeavyViews = field(default_factory=HeavyViews)

    def clock_doubt(self) -> str | None:
        """Return why nothing may be planned or expired by the clock as it stands, if so."""
        return None if self.config.test_clock else self.clock_guard.doubt(self.real_now())

    def now(self) -> datetime:
        """Return the time that planning goes by: the test clock's if set, or the real one."""
        if self.config.test_clock is None:
            return self.real_now()
        with self.database.read() as db:
            return state.read_clock(db)

    def planners(self) -> dict[str, Planner]:
        """Return every planner by id, retired ones too."""
        with self.database.read() as db:
            return self.roster.read(db)

    def planner_names(self) -> dict[str, str]:
        """Return every planner's name, by id."""
        return {key: planner.name for key, planner in self.planners().items()}

    def stop_if_asked(self) -> None:
        """Raise `Unavailable` if the service is stopping."""
        if self.stopping.is_set():
            raise Unavailable("the service is stopping", 5)
