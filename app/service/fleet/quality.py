"""The operator's table of how well each sensor serves each type of target."""

from typing import Annotated

from pydantic import Field, RootModel

from ...domain.errors import Invalid
from ...domain.records import Caller
from ...domain.values import Label, Share
from ...store import state
from .. import audit
from ..context import Service

Row = Annotated[dict[Label, Share], Field(max_length=1_000)]


class QualityTable(RootModel[Annotated[dict[Label, Row], Field(max_length=10_000)]]):
    """How well each sensor serves each type of target, by target type and then sensor type.

    A sensor that is missing from a row cannot serve that type.
    """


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
