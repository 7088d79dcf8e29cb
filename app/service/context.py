"""What every use case is handed."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime

from ..adapters.outbound import Outbound
from ..domain.errors import Unavailable
from ..domain.records import Planner
from ..store import state
from ..store.database import Database
from ..store.planners import Roster
from .config import Config
from .group_commit import GroupCommit, Submission


@dataclass(frozen=True)
class Service:
    config: Config
    database: Database
    outbound: Outbound
    real_now: Callable[[], datetime]
    """The wall clock, for leases and signatures."""
    rebuild: Callable[[], "Service"]
    """Makes the same service in another process, so it must pickle."""
    roster: Roster = field(default_factory=Roster)
    unfinished_counts: dict[str, tuple[int, int]] = field(default_factory=dict)
    """By account: its last count of unfinished requests, and the newest request of any by then."""
    submissions: dict[str, GroupCommit[Submission]] = field(default_factory=dict)
    """By account."""
    outbox_changed: threading.Event = field(default_factory=threading.Event)
    stopping: threading.Event = field(default_factory=threading.Event)

    def now(self) -> datetime:
        if self.config.test_clock is None:
            return self.real_now()
        with self.database.read() as db:
            return state.read_clock(db)

    def planners(self) -> dict[str, Planner]:
        with self.database.read() as db:
            return self.roster.read(db)

    def planner_names(self) -> dict[str, str]:
        return {key: planner.name for key, planner in self.planners().items()}

    def stop_if_asked(self) -> None:
        if self.stopping.is_set():
            raise Unavailable("the service is stopping", 5)
