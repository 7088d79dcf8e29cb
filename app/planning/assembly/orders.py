"""When a provider with no cycle may be given another order for the same request."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from math import inf

from ...domain.assignments import Assignment
from ...domain.money.tariffs import PayOn
from ...domain.reports import CALLED_OFF, CLOUD
from ...domain.statuses import AssignmentStatus
from ...domain.values import time_text

RESTS = (timedelta(hours=6), timedelta(hours=24))
"""The wait after a first order that came to nothing, and after a second. There is no fourth."""
_AFTER_A_LOSS = 0.4
"""What is left of a provider's chance with a request after a loss, whose cause may well last."""


def held_back(orders: Iterable[Assignment], now: datetime) -> dict[tuple[str, str], str]:
    """Return why no new order may be placed, by request id and planner id."""
    return {pair: why for pair, own in _tried(orders, now).items() if (why := _objection(own, now))}


def next_tries(
    orders: Iterable[Assignment], now: datetime
) -> dict[tuple[str, str], tuple[float, float]]:
    """Return when each provider may be asked again, and the share of its usual chance it has then.

    An open order is followed by another only once its window is over. The time is infinite if the
    provider is never to be asked again.
    """
    found = {}
    for pair, own in _tried(orders, now).items():
        hope = _AFTER_A_LOSS ** sum(map(_was_a_loss, own))
        if ends := [each.window_end for each in own if each.is_open]:
            found[pair] = max(ends).timestamp(), hope
        else:
            found[pair] = inf if len(own) > len(RESTS) else _rested(own).timestamp(), hope
    return found


def _was_a_loss(order: Assignment) -> bool:
    """Return whether an order failed after its price fell due, with the sky not to blame."""
    charged = order.pay_on is PayOn.ORDER or (order.pay_on is PayOn.ACCEPTANCE and order.accepted)
    return charged and not (order.is_open or order.clouded or order.reason == CLOUD)


def _tried(orders: Iterable[Assignment], now: datetime) -> dict[tuple[str, str], list[Assignment]]:
    earlier = defaultdict(list)
    for order in orders:
        if _was_tried(order) and (order.is_open or order.phase_end > now):
            earlier[order.request_id, order.planner_id].append(order)
    return earlier


def _rested(orders: Sequence[Assignment]) -> datetime:
    return max(order.updated_at for order in orders) + RESTS[len(orders) - 1]


def _was_tried(order: Assignment) -> bool:
    """Return whether an order reached the provider, and was for the request as it is now."""
    unseen = order.never_arrived and order.status is not AssignmentStatus.REJECTED
    taken_back = order.withdrawn and order.reason != CALLED_OFF
    return (order.is_for_request or order.clouded) and not (unseen or taken_back)


def _objection(orders: Sequence[Assignment], now: datetime) -> str | None:
    if any(order.is_open for order in orders):
        return "it has an open order for this"
    if len(orders) > len(RESTS):
        return f"{len(orders)} orders for this came to nothing, so it is not asked again"
    if now < (until := _rested(orders)):
        return (
            f"its last order for this came to nothing, so it is left alone until {time_text(until)}"
        )
    return None
