"""Following a placed order: its news, the approval of its price, and its cancellation."""

import asyncio
from datetime import timedelta

from ...adapters.linked import CallFailed
from ...adapters.orders import Progress
from ...domain.statuses import AssignmentStatus
from ..records.locked_requests import LockedRequests
from .order_step import OrderStep
from .retries import next_try

_ENDED = (AssignmentStatus.REJECTED, AssignmentStatus.FAILED)
_SOON = timedelta(seconds=10)
_REFUSALS = (400, 403, 409, 422)


class Poll(OrderStep):
    """One look at an order, and whatever answer that calls for."""

    def run(self, order_id: str) -> None:
        claim = self._claim
        if until := self._resting_until():
            with self._writing():
                claim.again(until, teaches=False)
            return
        try:
            progress = asyncio.run(self._progress(order_id))
            if progress.awaits_approval:
                self._review(order_id, progress)
            elif self._needs_cancelling(progress):
                self._cancel(order_id, progress)
            else:
                self._record(progress)
        except CallFailed as failure:
            self._failed(failure)

    async def _progress(self, order_id: str) -> Progress:
        if self._state.url != self._url:
            # At another provider, the same id would be another order.
            order = await self._provider.get(order_id)
            if not self._provider.may_be(order, self._state.body):
                raise CallFailed("its URL has changed, and the order is not at the new one")
        return await self._provider.progress(order_id)

    def _record(self, progress: Progress) -> None:
        claim = self._claim
        with self._writing(news=[progress]) as locked:
            now, before = locked.now, claim.assignment.status
            self._state.url, self._state.failures = self._url, 0
            self._follow(progress, now)
            if progress.over or claim.assignment.status in _ENDED:
                claim.again(None)
            elif self._needs_cancelling(progress):
                claim.again(now)  # It was withdrawn during the call.
            elif progress.is_being_priced:
                waited = now - claim.assignment.created_at
                claim.again(now + min(max(waited / 2, _SOON), claim.poll_gap))
            elif claim.assignment.status is before:
                claim.again(claim.next_poll_at(now + self._gap(now)))
            else:
                claim.again(now + claim.poll_gap)

    def _review(self, order_id: str, progress: Progress) -> None:
        """Approve an order's price if it is wanted and we hold that much, or else reject it.

        An answer that is lost does no harm: the next poll shows whether the order still waits.
        """
        claim = self._claim
        with self._writing() as locked:
            self._state.url = self._url
            self._follow(progress, locked.now)
            approve = self._judge_price(progress, locked)
        reply = asyncio.run(self._provider.review(order_id, approve))
        if not reply.ok:
            verb = "approved" if approve else "rejected"
            raise CallFailed(f"its price could not be {verb}: {reply.error}", reply)
        with self._writing() as locked:
            self._state.failures = 0
            claim.again(locked.now + _SOON if approve else None)

    def _judge_price(self, progress: Progress, locked: LockedRequests) -> bool:
        """Return whether to buy. If not, the assignment ends and costs nothing."""
        assignment = self._claim.assignment
        if assignment.is_open and locked.is_needless(assignment):
            assignment.withdraw()  # Until it is bought, any order can be taken back.
        if not assignment.is_open:
            assignment.never_arrived = True
            return False
        unread = None if progress.quote else "its price cannot be read, so it was not approved"
        if objection := unread or self._too_dear(progress.quote):
            self._warn("an order was not bought: %s", objection)
            self._reject(objection, locked.now)
        return objection is None

    def _needs_cancelling(self, progress: Progress) -> bool:
        """Return whether to ask for a cancellation, as we do once in each of an order's states."""
        delivered = any(each.status == "completed" for each in progress.reports)
        asked = self._state.cancel_answered_in == progress.code
        return self._is_to_be_cancelled and not (progress.over or delivered or asked)

    def _cancel(self, order_id: str, progress: Progress) -> None:
        reply = asyncio.run(self._provider.cancel(order_id))
        if not reply.ok and reply.status not in _REFUSALS:
            raise CallFailed(f"it could not be cancelled: {reply.error}", reply)
        with self._writing(news=[progress]) as locked:
            first = self._state.cancel_answered_in is None
            self._state.url, self._state.failures = self._url, 0
            self._state.cancel_answered_in = progress.code
            self._follow(progress, locked.now)
            if progress.is_being_priced:
                self._claim.assignment.never_arrived = True  # Its price will never be approved.
            elif not reply.ok:
                self._stands(self._provider.objection(reply) or str(reply.error), locked)
            elif not first:
                self._claim.assignment.reason = None
            self._claim.again(locked.now + _SOON)

    def _stands(self, why: str, locked: LockedRequests) -> None:
        """Tell the request's owner that the provider would not cancel."""
        assignment = self._claim.assignment
        assignment.reason = f"it was not cancelled, and may be delivered and billed: {why}"
        locked.note(locked.requests[assignment.request_id], "not_withdrawn")
        self._warn("a provider would not cancel an order: %s", why)

    def _failed(self, failure: CallFailed) -> None:
        """Poll again as usual, or sooner while an approval or a cancellation is owed."""
        claim, service = self._claim, self._claim.service
        self._heed(failure)
        with self._writing() as locked:
            now, assignment = locked.now, claim.assignment
            self._note(failure)
            asked = failure.reply.retry_after(service.real_now())
            due_at = claim.next_poll_at(now + max(self._gap(now), asked))
            unbought = assignment.status is AssignmentStatus.SENT and self._provider.has_review
            if unbought or (self._is_to_be_cancelled and self._state.cancel_answered_in is None):
                self._state.failures += 1
                soon = next_try(service, failure.reply, self._state.failures, now, now)
                due_at = min(due_at, soon)
            claim.again(due_at, teaches=False)
