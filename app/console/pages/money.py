"""The page of value, spending and the wallet over time, with the budget and the ledger."""

from datetime import timedelta

from starlette.responses import Response

from ...domain.values import parse
from ...service.access import accounts
from ...service.budget import approvals, wallet
from ...service.iteration import deciding
from ...service.monitoring import prices, trends
from ...service.month_end import summary
from ...service.paging import Paging
from ..forms import FLAG, MONEY, TIME, Field, table
from ..gate import Pages
from ..visit import Visit

pages = Pages()

_BUDGET = table(
    Field("per_iteration", "Income per iteration", MONEY, required=True),
    Field("max_wallet", "Income stops at", MONEY, "Clear it for a day's worth."),
    Field("reserve", "Reserve", MONEY, "Only urgent requests take the wallet below it."),
    Field(
        "approve_above",
        "Approve above",
        MONEY,
        "A dearer order waits for an operator. Blank: none does.",
    ),
    Field("currency", "Currency", required=True),
    Field("paused", "Pause spending: send nothing that has a fee", FLAG),
)
_CREDIT = table(
    Field("amount", "Amount", MONEY, "Paid into the wallet once.", required=True),
    Field("planner", "Only for", hint="A planner's name. Blank: any.", offers="planners"),
    Field("expires_at", "Lapses at", TIME, "UTC. Blank: never."),
)


@pages.get("/money")
def show(visit: Visit) -> Response:
    service, days = visit.service, visit.query(trends.Lookback).days
    budget = wallet.read_budget(service)
    return visit.page(
        "money",
        days=days,
        budget=budget,
        waiting=approvals.listing(service, approvals.ApprovalQuery()),
        planners=sorted(service.planner_names().values()),
        prices=prices.prices(service),
        balances=trends.balances(service, timedelta(days=days)),
        accounts=accounts.listing(service, visit.query(Paging)),
        budget_form=visit.form("/money/budget", _BUDGET, budget.model_dump(mode="json")),
        credit_form=visit.form("/money/credits", _CREDIT),
    )


@pages.post("/money/budget", back=show)
def change_budget(visit: Visit) -> Response:
    budget = wallet.read_budget(visit.service).model_dump(mode="json")
    wallet.update_budget(visit.service, visit.caller, visit.posted.changes(_BUDGET, budget))
    return visit.go("/money", "saved")


@pages.post("/money/credits", back=show)
def credit(visit: Visit) -> Response:
    body = parse(wallet.Credit, visit.posted.document(_CREDIT.values()))
    wallet.credit(visit.service, visit.caller, body)
    return visit.go("/money", "credited")


@pages.post("/money/approvals/{id}/approve", back=show)
def approve(visit: Visit) -> Response:
    deciding.approve(visit.service, visit.caller, visit.id)
    return visit.go("/money", "approved")


@pages.post("/money/approvals/{id}/decline", back=show)
def decline(visit: Visit) -> Response:
    deciding.decline(visit.service, visit.caller, visit.id, deciding.Declining())
    return visit.go("/money", "declined")


@pages.get("/money/ledger.csv")
def ledger(visit: Visit) -> Response:
    pieces = wallet.ledger_csv(visit.service, visit.caller, visit.query(wallet.LedgerQuery))
    return visit.download("ledger.csv", "text/csv", pieces)


@pages.get("/money/summary.csv")
def summary_table(visit: Visit) -> Response:
    table = summary.read_csv(visit.service, visit.caller, visit.query(summary.SummaryQuery))
    return visit.download("summary.csv", "text/csv", [table])
