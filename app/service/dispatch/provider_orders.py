"""An assignment as an order with a STAPI provider: placed once, then followed to its end.

To post twice is to pay twice. So a post is recorded before it is made, and one whose outcome is
unknown is repeated only after the provider's whole list of orders has been read without it.

An order whose post had such an unknown outcome is said to be in doubt.
"""

import asyncio
import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from typing import Any

from pydantic import BaseModel

from ...adapters.linked import CallFailed, LinkedApi
from ...adapters.stapi_orders import SAME_TIME, Order, Orders, Progress, was_taken
from ...adapters.stapi_product import Product
from ...domain.adapters import StapiAdapter
from ...domain.assignments import Assignment
from ...domain.errors import Conflict, Invalid
from ...domain.geo.geometry import Polygon
from ...domain.money.tariffs import Tariff, Tier
from ...domain.reports import CALLED_OFF, Report
from ...domain.statuses import AssignmentStatus, ReportStatus
from ...domain.values import money_text
from ...store import watches
from ..records.locked_requests import LockedRequests
from .retries import next_try
from .watch import ClaimedWatch, api_at

log = logging.getLogger(__name__)

_SETTLES_S = (60, 120, 300, 600)
"""Seconds to wait for a timed-out order to be listed before posting again; longer each time."""
_LATEST_START = timedelta(hours=1) + SAME_TIME
"""An order that is placed late starts at most this long after its assignment's window."""
_LONGEST_GAP = timedelta(hours=6)
_ENDED = (AssignmentStatus.REJECTED, AssignmentStatus.FAILED)


class _State(BaseModel):
    """A watch's state. `store.watches` reads `order_id`, `url` and `heard_s`."""

    order_id: str | None = None
    url: str | None = None
    heard_s: float | None = None
    body: dict[str, Any] = {}
    """The order's body, as it was last posted."""
    doubted_until: datetime | None = None
    """When an order in doubt would be listed, if it exists. It is None unless one is in doubt."""
    posting: bool = False
    """Whether a post is under way, whose answer may yet name the order."""
    taken: bool = False
    """Whether the provider said that it took the order, without naming it."""
    doubts: int = 0
    """The number of posts that were in doubt, and turned out to have made no order."""
    failures: int = 0
    error: str | None = None


class Ordering:
    """One step in following an assignment, which places its order, looks for it or polls it."""

    def __init__(
        self, claim: ClaimedWatch, adapter: StapiAdapter, product: Callable[[LinkedApi], Product]
    ) -> None:
        self._claim, self._adapter, self._product = claim, adapter, product
        self._orders = Orders(api_at(claim.service, adapter.url, adapter), adapter)
        self._state = _State.model_validate(claim.watch.state)
        self._timeout = timedelta(seconds=claim.service.config.delivery_timeout_s)

    def run(self) -> None:
        if self._state.order_id is not None:
            self._poll(self._state.order_id)
        elif self._state.doubted_until is not None:
            self._look(self._state.doubted_until)
        else:
            self._place()

    @contextmanager
    def _writing(
        self, claims_order: bool = False, news: Sequence[Progress] = ()
    ) -> Iterator[LockedRequests]:
        reports = [report for progress in news for report in progress.reports]
        with self._claim.writing(claims_order, reports) as locked:
            yield locked
            self._claim.watch.state = self._state.model_dump(mode="json", exclude_defaults=True)

    def _place(self) -> None:
        claim, state, api = self._claim, self._state, self._orders.api
        product = self._described()
        with self._writing() as locked:
            assignment, now = claim.assignment, locked.now
            # Until it is placed, an order can still be taken back.
            if assignment.status is AssignmentStatus.SENT and locked.is_needless(assignment):
                assignment.withdraw()
            if product is None or not _may_be_placed(assignment, now):
                self._abandon()
            elif isinstance(product, CallFailed):
                self._retry(product, now)
            elif api.left_s < api.timeout_s:
                claim.again(now)  # A post that is cut short would only be left in doubt.
            elif objection := self._dearer_as_sent(product):
                self._refused(objection, now)
            else:
                state.body, state.url = self._body(product, now), self._adapter.url
                settles = timedelta(seconds=_SETTLES_S[min(state.doubts, len(_SETTLES_S) - 1)])
                state.posting, state.doubted_until = True, now + self._timeout + settles
        if state.posting:
            self._post()

    def _described(self) -> Product | CallFailed | None:
        if not _may_be_placed(self._claim.assignment, self._claim.began_at):
            return None
        try:
            return self._product(self._orders.api)
        except CallFailed as failure:
            return failure

    def _body(self, product: Product, now: datetime) -> dict[str, Any]:
        assignment, planner, terms = self._claim.assignment, self._claim.planner.body, self._adapter
        start, end = assignment.window_start, assignment.window_end
        if planner.lead_s is not None:
            # Tried late, it gives up the start of its window to keep the provider's lead.
            lead_s, min_window_s = planner.timing_of(self._tariff_and_tier()[1])
            earliest = now + self._timeout + timedelta(seconds=lead_s)
            least = timedelta(seconds=max(min_window_s, assignment.terms["duration_s"], 1))
            start = max(start, min(earliest.replace(microsecond=0), end - least))
        body = product.asking(
            start, end, assignment.terms["geometry"], assignment.terms["constraints"]
        )
        reference = {terms.reference_parameter: assignment.id} if terms.reference_parameter else {}
        chosen = {terms.mode_parameter: assignment.mode, terms.tier_parameter: assignment.tier}
        named = {name: value for name, value in chosen.items() if value is not None}
        return body | {"order_parameters": terms.order_parameters | named | reference}

    def _tariff_and_tier(self) -> tuple[Tariff | None, Tier | None]:
        """Return the order's tariff and tier, as far as its planner still has them."""
        assignment, planner = self._claim.assignment, self._claim.planner.body
        for asset in (each for each in planner.assets if each.name == assignment.asset):
            for sensor in asset.sensors:
                if (sensor.type, sensor.mode) == (assignment.sensor, assignment.mode):
                    tariff = planner.tariff_of(sensor)
                    return tariff, next(
                        (t for t in tariff.tiers if t.name == assignment.tier), None
                    )
        return None, None

    def _dearer_as_sent(self, product: Product) -> str | None:
        """Say so if the product needs an outline around the place, which would cost more."""
        assignment, (tariff, tier) = self._claim.assignment, self._tariff_and_tier()
        place = assignment.terms["geometry"]
        if tariff is None or not tariff.per_km2 or place["type"] != "MultiPolygon":
            return None
        sent = product.fitted(place)
        if sent["type"] != "Polygon":
            return None
        price = tariff.price(Polygon.model_validate(sent).area_km2, tier)
        if price <= assignment.fee:
            return None
        return (
            "it takes no MultiPolygon, and one outline around this would cost "
            f"{money_text(price)}; ask for each polygon by itself"
        )

    def _refused(self, objection: str, now: datetime) -> None:
        """End the assignment as rejected. No order was made, so there is nothing to pay for."""
        assignment = self._claim.assignment
        self._take(Report(status=ReportStatus.REJECTED, reason=objection), now)
        assignment.never_arrived = assignment.status is AssignmentStatus.REJECTED
        self._claim.again(None)

    def _post(self) -> None:
        claim, state = self._claim, self._state
        reply, order = asyncio.run(self._orders.post(state.body))
        objection = self._orders.objection(reply)
        news = [] if order is None else [self._last_of(order)]
        with self._writing(claims_order=order is not None, news=news) as locked:
            now, state.posting, state.taken = locked.now, False, was_taken(reply)
            if reply.refused and not state.taken:
                state.doubted_until = None
            else:
                state.failures = 0  # The first look comes soon, however often it has been tried.
            if order is not None:
                self._keep(order, now, now + claim.poll_gap)
            elif objection is not None:
                self._refused(objection, now)
            else:
                self._retry(CallFailed(reply.error or "its answer names no order", reply), now)

    def _look(self, doubted_until: datetime) -> None:
        claim, state = self._claim, self._state
        listed, failure = asyncio.run(self._candidates())
        with self._writing(claims_order=True, news=[*map(self._last_of, listed)]) as locked:
            now, state.posting = locked.now, False
            try:
                order = self._own(listed)
            except CallFailed as undecided:
                order, failure = None, undecided
            if order is not None:
                self._keep(order, now, now)
            elif failure is not None or state.taken:
                self._retry(failure or CallFailed("it took the order, but does not list it"), now)
            elif claim.began_at < doubted_until:
                self._wait(doubted_until, now)
            else:
                state.doubted_until, state.doubts = None, state.doubts + 1
                self._wait(now, now)

    async def _candidates(self) -> tuple[list[Order], CallFailed | None]:
        """Return the orders that our post could have made, and any reason why there may be more."""
        found, failure = [], None
        try:
            async for page in self._orders.listed():
                for order in page:
                    verdict = order.may_be(self._state.body, self._adapter)
                    if verdict:
                        found.append(order)
                    elif verdict is None:
                        failure = CallFailed("it lists orders without their place or time")
        except CallFailed as failed:
            failure = CallFailed(f"its orders could not be listed: {failed}", failed.reply)
        return found, failure

    def _own(self, listed: Sequence[Order]) -> Order | None:
        """Return the order that no other assignment owns, or raise `CallFailed` if unsure yet."""
        if not listed:
            return None
        with self._claim.service.database.read() as db:
            states = watches.similar_orders(
                db, self._claim.assignment, self._adapter.url, _LATEST_START
            )
        similar_orders = [_State.model_validate(each) for each in states]
        known = {other.order_id for other in similar_orders}
        free = [order for order in listed if order.id not in known]
        undecided = False
        for order in sorted(free, key=lambda each: not each.echoes(self._state.body)):
            rivals = [
                other
                for other in similar_orders
                if other.doubted_until and order.may_be(other.body, self._adapter)
            ]
            if not order.echoes(self._state.body) and any(
                order.echoes(other.body) for other in rivals
            ):
                continue
            if not any(rival.posting for rival in rivals):
                return order
            undecided = True
        if undecided:
            raise CallFailed("an order just like it is being placed")
        return None

    def _last_of(self, order: Order) -> Progress:
        return self._orders.progress_of(order.id, [order.status] if order.status else [])

    def _keep(self, order: Order, now: datetime, first_poll: datetime) -> None:
        self._state = _State(order_id=order.id, url=self._adapter.url, body=self._state.body)
        progress = self._last_of(order)
        self._follow(progress, now)
        # An order shows only its last status, so the history is read even if that is final.
        self._claim.again(now if progress.over else first_poll)

    def _poll(self, order_id: str) -> None:
        claim = self._claim
        try:
            progress = asyncio.run(self._progress(order_id))
        except CallFailed as failure:
            with self._writing() as locked:
                self._note(failure)
                asked = failure.reply.retry_after(claim.service.real_now())
                due_at = claim.next_poll_at(locked.now + max(self._gap(locked.now), asked))
                claim.again(due_at, teaches=False)
            return
        with self._writing(news=[progress]) as locked:
            before, self._state.url = claim.assignment.status, self._adapter.url
            self._follow(progress, locked.now)
            if progress.over or claim.assignment.status in _ENDED:
                claim.again(None)
            elif claim.assignment.status is before:
                claim.again(claim.next_poll_at(locked.now + self._gap(locked.now)))
            else:
                claim.again(locked.now + claim.poll_gap)

    async def _progress(self, order_id: str) -> Progress:
        if self._state.url != self._adapter.url:
            # At another provider, the same id would be another order.
            order = await self._orders.get(order_id)
            if not order.may_be(self._state.body, self._adapter):
                raise CallFailed("its URL has changed, and the order is not at the new one")
        return await self._orders.progress(order_id)

    def _follow(self, progress: Progress, now: datetime) -> None:
        assignment = self._claim.assignment
        self._state.heard_s, self._state.error = now.timestamp(), None
        assignment.order_id = assignment.order_id or self._state.order_id
        for report in progress.reports:
            self._take(report, now)
        if progress.called_off and assignment.is_open:
            assignment.withdraw()
            assignment.reason = CALLED_OFF

    def _take(self, report: Report, now: datetime) -> None:
        """Apply a report, unless it is refused or repeats a completion.

        Each poll gives the whole history again, and an operator's report may contradict it.
        """
        assignment = self._claim.assignment
        new = {each.href for each in report.results} - {r["href"] for r in assignment.results}
        if new or assignment.status is not AssignmentStatus.COMPLETED:
            with suppress(Conflict, Invalid):
                assignment.take(report, now, self._claim.wanted)

    def _gap(self, now: datetime) -> timedelta:
        """Return the time to the next poll, which grows once only late news can come."""
        assignment = self._claim.assignment
        quiet = timedelta(0) if assignment.is_open else now - assignment.updated_at
        return max(self._claim.poll_gap, min(quiet / 4, _LONGEST_GAP))

    def _retry(self, failure: CallFailed, now: datetime) -> None:
        claim, assignment = self._claim, self._claim.assignment
        self._note(failure)
        self._state.failures += 1
        due_at = next_try(
            claim.service, failure.reply, self._state.failures, now, assignment.cutoff
        )
        if now >= assignment.cutoff:
            due_at = claim.next_poll_at(max(due_at, now + self._gap(now)))
        self._wait(due_at, now)

    def _wait(self, due_at: datetime, now: datetime) -> None:
        """Schedule the next step for an unconfirmed order. One in doubt is sought past cut-off."""
        claim = self._claim
        if now < claim.assignment.cutoff:
            claim.again(min(due_at, claim.assignment.cutoff))
        elif self._state.doubted_until is None:
            self._abandon()
        else:
            self._give_up("the order may have been placed", never_arrived=False)
            claim.again(due_at, teaches=False)

    def _abandon(self) -> None:
        """Give the assignment up and end its watch, since no order was made and none will be."""
        self._give_up("the order was not placed", never_arrived=True)
        self._claim.again(None)

    def _give_up(self, why: str, never_arrived: bool) -> None:
        assignment = self._claim.assignment
        assignment.give_up(never_arrived)
        if assignment.status is AssignmentStatus.UNDELIVERABLE:
            assignment.reason = ": ".join(filter(None, [why, self._state.error]))

    def _note(self, failure: CallFailed) -> None:
        if str(failure) != self._state.error:
            fields = {
                "assignment_id": self._claim.assignment.id,
                "planner_id": self._claim.planner.id,
            }
            log.warning("a call to a provider failed: %s", failure, extra={"fields": fields})
        self._state.error = str(failure)


def _may_be_placed(assignment: Assignment, now: datetime) -> bool:
    return assignment.status is AssignmentStatus.SENT and now < assignment.cutoff
