"""Which planners and sensors each request will take, and how highly it rates each sensor."""

import json
from collections.abc import Iterable, Sequence

import numpy as np

from ...domain.arrays import Bools, Ints
from ...domain.backlog import Backlog
from ...domain.records import Planner
from ...opportunities.tables import Quality
from .facts import QualityTable


class Preferences:
    """The distinct preferences in a backlog. Requests that have the same are judged only once.

    A request's preferences are its target type, its sensors, and the planners that it allows or
    excludes. The arrays here have an entry for each distinct set of them.
    """

    def __init__(self, backlog: Backlog) -> None:
        positions: dict[str, int] = {}
        self.of_request: Ints = np.array(
            [positions.setdefault(key, len(positions)) for key in backlog.preferences_key], np.intp
        )
        """The position of each request's preferences."""
        wishes = [json.loads(key) for key in positions]
        self._sensors = [wish[:2] for wish in wishes]
        self._planners = {
            position: (_folded(wish[2]), _folded(wish[3] if len(wish) > 3 else ()))
            for position, wish in enumerate(wishes)
            if len(wish) > 2
        }
        self.name_sensors: Bools = np.array([bool(wish[1]) for wish in wishes], dtype=bool)
        """Whether the preferences name the sensors that will do."""

    def barring(self, planner: Planner) -> Bools | None:
        """Return which preferences rule the planner out, or None if none names any planner."""
        if not self._planners:
            return None
        barred, name = np.zeros(len(self._sensors), dtype=bool), planner.name.casefold()
        for position, (allowed, excluded) in self._planners.items():
            barred[position] = name in excluded or (bool(allowed) and name not in allowed)
        return barred

    def sensor_quality(self, table: QualityTable, fleet: Iterable[Planner]) -> Quality:
        """Return the quality of each type of sensor in the fleet; NaN where it will not do."""
        rows = {
            target_type.casefold(): {sensor.casefold(): quality for sensor, quality in row.items()}
            for target_type, row in table.items()
        }

        def quality(sensor: str, target_type: str | None, wanted: list[str]) -> float:
            if wanted and sensor not in wanted:
                return np.nan
            return rows[target_type].get(sensor, np.nan) if target_type in rows else 1.0

        offered = {s.key for p in fleet for asset in p.body.assets for s in asset.sensors}
        return {key: np.array([quality(key, *wish) for wish in self._sensors]) for key in offered}


def _folded(names: Sequence[str]) -> set[str]:
    return {name.casefold() for name in names}
