"""When to try a failed call to a planner, or to a user's callback, again."""

import random
from collections.abc import Sequence
from datetime import datetime, timedelta

from ...adapters.outbound import Reply
from ..context import Service

PLANNER_GAPS_S = (5, 30, 120, 300, 600, 1_800)
CALLBACK_GAPS_S = (5, 300, 1_800, 7_200, 18_000, 36_000, 50_400, 72_000, 86_400)
_LAST_TRY = timedelta(seconds=30)


def next_try(
    service: Service,
    reply: Reply,
    attempts: int,
    now: datetime,
    until: datetime,
    gaps_s: Sequence[int] = PLANNER_GAPS_S,
) -> datetime:
    """Return when to try again. One try falls just before `until`, if the peer allows it."""
    gap_s = float(gaps_s[min(attempts, len(gaps_s)) - 1])
    if service.config.test_clock is None:
        gap_s *= random.uniform(0.8, 1.2)
    due_at, last_try = now + timedelta(seconds=gap_s), until - _LAST_TRY
    if now + timedelta(seconds=gaps_s[0]) <= last_try < due_at:
        due_at = last_try
    return max(due_at, now + reply.retry_after(service.real_now()))
