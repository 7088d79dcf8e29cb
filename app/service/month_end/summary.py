"""What was asked for, delivered and spent in a period."""

from datetime import datetime
from decimal import Decimal

from pydantic import BaseModel, Field

from ...domain.money.tariffs import rounded
from ...domain.records import Caller
from ...domain.values import Amount
from ...store import money, summary
from ..context import Service
from .periods import PeriodQuery, as_csv


class SummaryQuery(PeriodQuery):
    by: summary.Grouping = "planner"


class SummaryRow(BaseModel):
    """By planner, the counts are of orders. Otherwise they are of requests, or of their parts."""

    key: str | None = Field(description="The group's name; null for no project, or no tag.")
    asked: int
    delivered: int
    late: int = Field(description="Images that were taken, or that came, after the deadline.")
    missed: int
    spent: Amount = Field(
        description="What left the wallet, less what came back. Shared scenes are apportioned."
    )
    paid: Amount = Field(description="The same without money that is only held.")
    delivered_km2: float = Field(description="The ground of the completed areas. A point has none.")
    cost_per_km2: Amount | None = Field(description="What was spent on areas, over that ground.")
    mean_time_to_delivery_h: float | None = Field(
        description="From the asking, or from the opening of the window if that was later."
    )


class Summary(BaseModel):
    since: datetime | None
    until: datetime | None
    by: summary.Grouping
    currency: str
    items: list[SummaryRow] = Field(description="In the order of their keys.")
    total: SummaryRow = Field(description="Each request counts once, however many tags it has.")


def read(service: Service, caller: Caller, query: SummaryQuery) -> Summary:
    """Return the sums of a period. A user gets those of their own account."""
    scope = query.scope(caller)
    with service.database.read() as db:
        (groups, total), currency = summary.sums(db, scope, query.by), money.read(db).currency
    names = service.planner_names() if query.by == "planner" else {}
    items = [_row(names.get(key or "", key), sums) for key, sums in groups.items()]
    return Summary(
        since=query.since,
        until=query.until,
        by=query.by,
        currency=currency,
        items=sorted(items, key=lambda each: (each.key is None, each.key)),
        total=_row(None, total),
    )


def read_csv(service: Service, caller: Caller, query: SummaryQuery) -> str:
    """Return the same as a table. It has no row for the total, so that its columns can be added."""
    found = read(service, caller, query)
    return as_csv(SummaryRow, found.items, found.currency)


def _row(key: str | None, sums: summary.Sums) -> SummaryRow:
    km2, delivered = sums.delivered_km2, sums.delivered
    return SummaryRow(
        key=key,
        asked=sums.asked,
        delivered=delivered,
        late=sums.late,
        missed=sums.missed,
        spent=sums.spent,
        paid=sums.paid,
        delivered_km2=round(km2, 6),
        cost_per_km2=rounded(sums.spent_on_areas / Decimal(km2)) if round(km2, 6) else None,
        mean_time_to_delivery_h=round(sums.waited_s / delivered / 3600, 2) if delivered else None,
    )
