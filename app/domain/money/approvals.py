"""An order that is too dear to be placed without an operator's word."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime

from ..assignments import Assignment
from ..records import Planner, Request
from ..statuses import PLANNED, ApprovalStatus, RequestStatus
from ..summaries import RequestFate


@dataclass(slots=True)
class Approval:
    """An order as it was drafted, and what an operator has made of it."""

    id: str
    status: ApprovalStatus
    planner_id: str
    iteration_id: str
    drafts: list[Assignment]
    """The order, and then its riders. Once approved they are assignments, with these ids."""
    revisions: dict[str, int]
    """The revision of each request that it is for, by id."""
    created_at: datetime
    expires_at: datetime
    """When it is too late to place the order."""
    decided_at: datetime | None = None
    decided_by: str | None = None
    reason: str | None = None

    @property
    def order(self) -> Assignment:
        return self.drafts[0]

    @property
    def is_pending(self) -> bool:
        return self.status is ApprovalStatus.PENDING

    def is_shaped(self, carrier: Request) -> bool:
        """Return whether the order's outline was drawn around more than its carrier."""
        return bool(self.order.terms["geometry"] != carrier.body["geometry"])

    def close(
        self,
        status: ApprovalStatus,
        now: datetime,
        by: str | None = None,
        reason: str | None = None,
    ) -> None:
        self.status, self.decided_at, self.decided_by, self.reason = status, now, by, reason

    def keep_riders(self, request_ids: set[str]) -> None:
        """Let go of the riders that are not for one of these requests."""
        self.drafts = [self.order, *(a for a in self.drafts[1:] if a.request_id in request_ids)]
        self.revisions = {each.request_id: self.revisions[each.request_id] for each in self.drafts}

    def why_overtaken(
        self, requests: Mapping[str, Request], planner: Planner, now: datetime
    ) -> str | None:
        """Say why the order is not to be placed any more, given how its requests stand.

        A rider that has gone matters only if the order was shaped to hold it.
        """
        first = [each for each in self.drafts if each.iteration_id == self.iteration_id]
        for each in first if self.is_shaped(requests[self.order.request_id]) else first[:1]:
            status, revision = requests[each.request_id].status, requests[each.request_id].revision
            whose = "a request that it is for" if len(self.drafts) > 1 else "its request"
            if status not in PLANNED:
                return f"{whose} is {'paused' if status is RequestStatus.RESERVED else status}"
            if revision != self.revisions[each.request_id]:
                return f"{whose} was changed"
        if planner.status == "retired":
            return "its planner is retired"
        return "its time ran out" if self.expires_at <= now else None


def unchanged(revisions: Mapping[str, int], fates: Mapping[str, RequestFate | Request]) -> set[str]:
    """Return the ids of the requests that are still being planned, at these revisions."""
    return {
        key
        for key, revision in revisions.items()
        if fates[key].status in PLANNED and fates[key].revision == revision
    }
