"""The operator's table of how well each sensor serves each type of target."""

import json
from collections.abc import Iterable, Sequence
from typing import Annotated

import numpy as np
from pydantic import Field, RootModel

from ...domain.arrays import Bools, Ints
from ...domain.backlog import Backlog
from ...domain.errors import Invalid
from ...domain.records import Caller, Planner
from ...domain.values import Label, Share
from ...opportunities.tables import Quality
from ...store import state
from .. import audit
from ..context import Service

Row = Annotated[dict[Label, Share], Field(max_length=1_000)]


class QualityTable(RootModel[Annotated[dict[Label, Row], Field(max_length=10_000)]]):
    """By target type, then sensor type. A sensor missing from a row cannot serve that type."""


def read(service: Service) -> QualityTable:
    with service.database.read() as db:
        return QualityTable.model_construct(state.read(db, "quality"))


def replace(service: Service, caller: Caller, table: QualityTable) -> QualityTable:
    for names in (list(table.root), *map(list, table.root.values())):
        if len({name.casefold() for name in names}) < len(names):
            raise Invalid(f"two of these names differ only in case: {', '.join(names)[:500]}")
    with service.database.write() as db:
        state.write(db, "quality", table.root)
        audit.note(service, caller, "quality.replace", target_types=len(table.root))
    return table


class Preferences:
    """The distinct wishes of a backlog, as to sensors and planners."""

    def __init__(self, backlog: Backlog) -> None:
        positions: dict[str, int] = {}
        self.of_request: Ints = np.array(
            [
                positions.setdefault(preferences_key, len(positions))
                for preferences_key in backlog.preferences_key
            ],
            np.intp,
        )
        wishes = [json.loads(preferences_key) for preferences_key in positions]
        self._sensors = [wish[:2] for wish in wishes]
        self._planners = {
            preferences_key: (_folded(wish[2]), _folded(wish[3] if len(wish) > 3 else ()))
            for preferences_key, wish in enumerate(wishes)
            if len(wish) > 2
        }
        self.name_sensors: Bools = np.array([bool(wish[1]) for wish in wishes], dtype=bool)

    def barring(self, planner: Planner) -> Bools | None:
        """The tastes that rule the planner out; None if no taste names any planner."""
        if not self._planners:
            return None
        barred, name = np.zeros(len(self._sensors), dtype=bool), planner.name.casefold()
        for preferences_key, (allowed, excluded) in self._planners.items():
            barred[preferences_key] = name in excluded or (bool(allowed) and name not in allowed)
        return barred

    def quality(self, service: Service, fleet: Iterable[Planner]) -> Quality:
        """For each sensor on offer, its quality by taste."""
        table = {
            target_type.casefold(): {sensor.casefold(): quality for sensor, quality in row.items()}
            for target_type, row in read(service).root.items()
        }

        def quality(sensor: str, target_type: str | None, wanted: list[str]) -> float:
            if wanted and sensor not in wanted:
                return np.nan
            return table[target_type].get(sensor, np.nan) if target_type in table else 1.0

        offered = {s.key for p in fleet for asset in p.body.assets for s in asset.sensors}
        return {key: np.array([quality(key, *wish) for wish in self._sensors]) for key in offered}


def _folded(names: Sequence[str]) -> set[str]:
    return {name.casefold() for name in names}
