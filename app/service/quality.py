"""The operator's table of how well each sensor serves each type of target."""

import json
from collections.abc import Iterable
from typing import Annotated

import numpy as np
from pydantic import Field, RootModel

from ..domain.arrays import Ints
from ..domain.backlog import Backlog
from ..domain.errors import Invalid
from ..domain.records import Caller, Planner
from ..domain.values import Label, Share
from ..opportunities.tables import Quality
from ..store import state
from . import audit
from .context import Service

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


def by_taste(service: Service, backlog: Backlog, fleet: Iterable[Planner]) -> tuple[Ints, Quality]:
    """Each request's taste, and the quality for it of each sensor on offer."""
    table = {
        target_type.casefold(): {sensor.casefold(): quality for sensor, quality in row.items()}
        for target_type, row in read(service).root.items()
    }
    positions: dict[str, int] = {}
    tastes = np.array([positions.setdefault(t, len(positions)) for t in backlog.taste], np.intp)
    wishes = [json.loads(taste)[:2] for taste in positions]

    def quality(sensor: str, target_type: str | None, wanted: list[str]) -> float:
        if wanted and sensor not in wanted:
            return np.nan
        return table[target_type].get(sensor, np.nan) if target_type in table else 1.0

    offered = {s.key for planner in fleet for asset in planner.body.assets for s in asset.sensors}
    return tastes, {key: np.array([quality(key, *wish) for wish in wishes]) for key in offered}
