"""The record of each iteration."""

from datetime import datetime
from decimal import Decimal
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from ..domain.errors import NotFound
from ..domain.values import Amount, Period
from ..store import iterations
from .context import Service
from .paging import Page, Paging, page

IterationStatus = Literal["completed", "failed"]


class PhasePrice(BaseModel):
    planner: str
    phase: Period
    room: int = Field(description="Before this iteration's sends.")
    price: float = Field(description="The expected value that one more place would add.")


class IterationView(BaseModel):
    model_config = ConfigDict(json_schema_serialization_defaults_required=True)

    id: str
    status: IterationStatus = "completed"
    slot: datetime | None = Field(description="Null for an extra iteration.")
    urgent: bool = Field(False, description="True if it planned only new urgent requests.")
    started_at: datetime
    policy: str
    requests: int = 0
    opportunities: int = 0
    sent: int = 0
    rides: int = Field(0, description="Requests that were put on another's scene, at no cost.")
    dropped: int = Field(0, description="Planned, but overtaken by a change or by a cut-off.")
    spent: Amount = Decimal(0)
    objective: float = 0
    bound: float = 0
    gap: float = Field(0, description="Bound less objective, as a share of what sends could add.")
    money_price: float = Field(0, description="The value that one more unit of money would add.")
    prices: list[PhasePrice] = Field([], description="One for each due phase.")
    stage_s: dict[str, float] = {}
    warnings: list[str] = []


class IterationQuery(Paging):
    status: IterationStatus | None = None


def listing(service: Service, query: IterationQuery) -> Page[IterationView]:
    with service.database.read() as db:
        found, after = iterations.page(db, query.status, query.span)
    return page([IterationView(**record) for record in found], after)


def read(service: Service, iteration_id: str) -> IterationView:
    with service.database.read() as db:
        record = iterations.get(db, iteration_id)
    if record is None:
        raise NotFound("there is no such iteration")
    return IterationView(**record)
