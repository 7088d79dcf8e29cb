"""What placing an order and following it share: its stored state, and the provider's news."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from decimal import Decimal
from functools import cached_property
from typing import Any

from pydantic import BaseModel

from ...adapters.linked import CallFailed
from ...adapters.orders import OrderApi, Progress
from ...domain.errors import Conflict, Invalid
from ...domain.money.quotes import Quote
from ...domain.reports import CALLED_OFF, Report
from ...domain.statuses import AssignmentStatus, ReportStatus
from ...store import money
from ..records.locked_requests import LockedRequests
from .rests import Rest
from .watch import ClaimedWatch

log = logging.getLogger(__name__)

_LONGEST_GAP = timedelta(hours=6)


class OrderState(BaseModel):
    """A watch's state. `store.watches` reads `order_id`, `url` and `heard_s`."""

    order_id: str | None = None
    url: str | None = None
    heard_s: float | None = None
    body: dict[str, Any] = {}
    """The order's body, as it was last posted."""
    notes: dict[str, Any] = {}
    """What the provider's adapter remembers while it prepares the order."""
    quote: Quote | None = None
    """The provider's latest price for it."""
    doubted_until: datetime | None = None
    """When an order in doubt would be listed, if it exists. It is None unless one is in doubt."""
    posting: bool = False
    """Whether a post is under way, whose answer may yet name the order."""
    taken: bool = False
    """Whether the provider said that it took the order, without naming it."""
    doubts: int = 0
    """The number of posts that were in doubt, and turned out to have made no order."""
    cancel_answered_in: str | None = None
    """The provider's word for how the order stood when it last answered a cancellation."""
    failures: int = 0
    error: str | None = None


class OrderStep:
    """One step in following an assignment that is an order through a provider's API."""

    def __init__(self, claim: ClaimedWatch, provider: OrderApi[Any]) -> None:
        self._claim, self._provider, self._url = claim, provider, provider.api.url
        self._state = OrderState.model_validate(claim.watch.state)
        self._rest = Rest(claim.service, f"order_calls:{claim.planner.id}", self._url)

    @contextmanager
    def _writing(
        self, claims_order: bool = False, news: Sequence[Progress] = ()
    ) -> Iterator[LockedRequests]:
        reports = [report for progress in news for report in progress.reports]
        with self._claim.writing(claims_order, reports) as locked:
            yield locked
            self._claim.watch.state = self._state.model_dump(mode="json", exclude_defaults=True)

    def _resting_until(self) -> datetime | None:
        """Return until when the provider has asked not to be called about any order, if it has."""
        return self._rest.until(self._claim.began_at)

    def _heed(self, failure: CallFailed | None) -> None:
        """After a 429, keep every replica from calling for as long as the provider asked."""
        if failure is not None and failure.reply.status == 429:
            self._rest.begin(failure.reply.retry_after(self._claim.service.real_now()))

    @cached_property
    def _currency(self) -> str:
        with self._claim.service.database.read() as db:
            return money.read(db).currency

    @property
    def _rates(self) -> dict[str, Decimal]:
        return getattr(self._claim.planner.body.adapter, "exchange_rates", {})

    def _too_dear(self, quote: Quote | None) -> str | None:
        """Return why the order must not be bought at a price, if it must not."""
        if quote is None:
            return None
        return quote.objection(self._claim.assignment.fee, self._currency, self._rates)

    @property
    def _is_to_be_cancelled(self) -> bool:
        claim = self._claim
        withdrawn = claim.assignment.status is AssignmentStatus.WITHDRAWN
        return withdrawn and claim.planner.body.adapter.can_cancel

    def _follow(self, progress: Progress, now: datetime) -> None:
        assignment, state = self._claim.assignment, self._state
        state.heard_s, state.error = now.timestamp(), None
        state.quote = progress.quote or state.quote
        assignment.order_id = assignment.order_id or state.order_id
        for report in progress.reports:
            self._take(report, now)
        if progress.called_off and assignment.is_open:
            assignment.withdraw()
            assignment.reason = CALLED_OFF
        if state.quote and assignment.charged is None:
            self._note_price(state.quote, progress)

    def _note_price(self, quote: Quote, progress: Progress) -> None:
        """Keep the price for month end once it is owed, or at once if it is a bad surprise."""
        assignment = self._claim.assignment
        is_bought = assignment.is_open and not (
            progress.awaits_approval or progress.is_being_priced
        )
        surprise = self._too_dear(quote) if is_bought else None
        if surprise or assignment.status is AssignmentStatus.COMPLETED:
            assignment.charged = quote.worth(self._currency, self._rates)
        if surprise:
            self._warn("an order was taken at more than was held for it: %s", surprise)

    def _take(self, report: Report, now: datetime) -> None:
        """Apply a report, unless it is refused or repeats a completion.

        Each poll gives the whole history again, and an operator's report may contradict it. A file
        with a name is known by that, since its link may be signed afresh each time.
        """
        assignment = self._claim.assignment
        hrefs = {each["href"] for each in assignment.results}
        names = {(r.get("scene_id"), r["name"]) for r in assignment.results if r.get("name")}
        kept = [each for each in report.results if (each.scene_id, each.name) not in names]
        is_new = any(each.href not in hrefs for each in kept)
        if is_new or assignment.status is not AssignmentStatus.COMPLETED:
            with suppress(Conflict, Invalid):
                assignment.take(
                    report.model_copy(update={"results": kept}), now, self._claim.wanted
                )

    def _reject(self, objection: str, now: datetime) -> None:
        """End the assignment as rejected. Nothing was bought, so there is nothing to pay for."""
        assignment = self._claim.assignment
        self._take(Report(status=ReportStatus.REJECTED, reason=objection), now)
        assignment.never_arrived = assignment.status is AssignmentStatus.REJECTED

    def _gap(self, now: datetime) -> timedelta:
        """Return the time to the next poll, which grows once only late news can come."""
        assignment = self._claim.assignment
        quiet = timedelta(0) if assignment.is_open else now - assignment.updated_at
        return max(self._claim.poll_gap, min(quiet / 4, _LONGEST_GAP))

    def _note(self, failure: CallFailed) -> None:
        if str(failure) != self._state.error:
            self._warn("a call to a provider failed: %s", str(failure))
        self._state.error = str(failure)

    def _warn(self, message: str, detail: str) -> None:
        fields = {"assignment_id": self._claim.assignment.id, "planner_id": self._claim.planner.id}
        log.warning(message, detail, extra={"fields": fields})
