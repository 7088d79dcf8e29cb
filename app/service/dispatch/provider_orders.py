"""An assignment as an order through a provider's API: placed once, then followed to its end.

To post twice is to pay twice. So a post is recorded before it is made, and one whose outcome is
unknown is repeated only after the provider's whole list of orders has been read without it.

An order whose post had such an unknown outcome is said to be in doubt.
"""

import asyncio
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from ...adapters.linked import CallFailed
from ...adapters.orders import Declined, Draft, Named, NotReady, OrderApi, was_taken
from ...adapters.stapi_orders import SAME_TIME
from ...domain.assignments import Assignment
from ...domain.statuses import AssignmentStatus
from ...store import watches
from .order_polls import Poll
from .order_step import OrderState, OrderStep
from .order_step import log as log
from .order_terms import order_terms
from .retries import next_try
from .watch import ClaimedWatch

_SETTLES_S = (60, 120, 300, 600)
"""Seconds to wait for a timed-out order to be listed before posting again; longer each time."""
_LATEST_START = timedelta(hours=1) + SAME_TIME
"""An order that is placed late starts at most this long after its assignment's window."""
_ASK_AGAIN = timedelta(seconds=10)


def follow_order(claim: ClaimedWatch, provider: OrderApi[Any]) -> None:
    """Take one step with an assignment, which places its order, looks for it or polls it."""
    if order_id := claim.watch.state.get("order_id"):
        Poll(claim, provider).run(order_id)
    else:
        Placing(claim, provider).run()


class Placing(OrderStep):
    """One try at placing an order, or one search for an order that is in doubt."""

    def run(self) -> None:
        claim, doubted_until = self._claim, self._state.doubted_until
        calls = doubted_until is not None or _may_be_placed(claim.assignment, claim.began_at)
        if calls and (until := self._resting_until()):
            with self._writing() as locked:
                self._state.error = self._state.error or "it asked not to be called for a while"
                self._wait(until, locked.now)
        elif doubted_until is not None:
            self._look(doubted_until)
        else:
            self._place()

    def _place(self) -> None:
        claim, state, api = self._claim, self._state, self._provider.api
        draft = self._drafted()
        with self._writing() as locked:
            assignment, now = claim.assignment, locked.now
            # Until it is placed, an order can still be taken back.
            if assignment.status is AssignmentStatus.SENT and locked.is_needless(assignment):
                assignment.withdraw()
            if draft is None or not _may_be_placed(assignment, now):
                self._abandon()
            elif isinstance(draft, CallFailed):
                self._retry(draft, now)
            elif isinstance(draft, NotReady):
                self._wait(now + _ASK_AGAIN, now)
            elif isinstance(draft, Declined):
                self._warn("an order was not bought: %s", str(draft))
                self._refused(str(draft), now)
            elif api.left_s < api.timeout_s:
                claim.again(now)  # A post that is cut short would only be left in doubt.
            else:
                state.body, state.url, state.quote = draft.body, self._url, draft.quote
                settles_s = _SETTLES_S[min(state.doubts, len(_SETTLES_S) - 1)]
                state.posting = True
                state.doubted_until = now + timedelta(seconds=api.timeout_s + settles_s)
        if state.posting and isinstance(draft, Draft):
            self._post(draft)

    def _drafted(self) -> Draft | CallFailed | Declined | NotReady | None:
        """Return the order ready to post, what stands in its way, or None if it is too late."""
        claim, provider = self._claim, self._provider
        if not _may_be_placed(claim.assignment, claim.began_at):
            return None
        posted_by = claim.began_at + timedelta(seconds=provider.api.timeout_s)
        terms = order_terms(claim.assignment, claim.planner.body, posted_by)
        try:
            draft = asyncio.run(provider.draft(terms, self._state.notes))
        except CallFailed as failure:
            self._heed(failure)
            return failure
        except (Declined, NotReady) as obstacle:
            return obstacle
        return Declined(objection) if (objection := self._too_dear(draft.quote)) else draft

    def _refused(self, objection: str, now: datetime) -> None:
        self._reject(objection, now)
        self._claim.again(None)

    def _post(self, draft: Draft) -> None:
        claim, state = self._claim, self._state
        reply, order = asyncio.run(self._provider.place(draft))
        objection = self._provider.objection(reply)
        failure = CallFailed(reply.error or "its answer names no order", reply)
        self._heed(failure)
        news = [] if order is None else [self._provider.at_a_glance(order)]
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
                self._retry(failure, now)

    def _look(self, doubted_until: datetime) -> None:
        claim, state = self._claim, self._state
        listed, failure = asyncio.run(self._candidates())
        self._heed(failure)
        with self._writing(
            claims_order=True, news=[*map(self._provider.at_a_glance, listed)]
        ) as locked:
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

    async def _candidates(self) -> tuple[list[Named], CallFailed | None]:
        """Return the orders that our post could have made, and any reason why there may be more."""
        found, failure = [], None
        try:
            async for page in self._provider.candidates(self._state.body):
                for order in page:
                    verdict = self._provider.may_be(order, self._state.body)
                    if verdict:
                        found.append(order)
                    elif verdict is None:
                        failure = CallFailed("it lists orders without their place or time")
        except CallFailed as failed:
            failure = CallFailed(f"its orders could not be listed: {failed}", failed.reply)
        return found, failure

    def _own(self, listed: Sequence[Named]) -> Named | None:
        """Return the order that no other assignment owns, or raise `CallFailed` if unsure yet."""
        if not listed:
            return None
        with self._claim.service.database.read() as db:
            states = watches.similar_orders(db, self._claim.assignment, self._url, _LATEST_START)
        similar_orders = [OrderState.model_validate(each) for each in states]
        known = {other.order_id for other in similar_orders}
        free = [order for order in listed if order.id not in known]
        body, echoes, undecided = self._state.body, self._provider.echoes, False
        for order in sorted(free, key=lambda each: not echoes(each, body)):
            rivals = [
                other
                for other in similar_orders
                if other.doubted_until and self._provider.may_be(order, other.body)
            ]
            if not echoes(order, body) and any(echoes(order, other.body) for other in rivals):
                continue
            if not any(rival.posting for rival in rivals):
                return order
            undecided = True
        if undecided:
            raise CallFailed("an order just like it is being placed")
        return None

    def _keep(self, order: Named, now: datetime, first_poll: datetime) -> None:
        body, quote = self._state.body, self._state.quote
        self._state = OrderState(order_id=order.id, url=self._url, body=body, quote=quote)
        progress = self._provider.at_a_glance(order)
        self._follow(progress, now)
        # An order shows only its last status, so the history is read even if that is final.
        at_once = progress.over or self._provider.has_review or self._is_to_be_cancelled
        self._claim.again(now if at_once else first_poll)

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


def _may_be_placed(assignment: Assignment, now: datetime) -> bool:
    return assignment.status is AssignmentStatus.SENT and now < assignment.cutoff
