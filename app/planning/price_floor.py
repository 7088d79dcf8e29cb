"""What a paid send must be worth, however much money there is.

A send is placed only if it is likely enough to be needed. The odds that it is needed must be at
least the request's thrift, and they rise as the send is dearer than the cheapest way to get the
image. So a dear provider is a poor second bet, but any price is paid once nothing else is left.

Prices are compared by what they come to for each image delivered. The rule is expressed as a
charge on each send, in units of request value, which the price of scarce money can only raise.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..domain.arrays import Bools, Columns, Floats, Ints
from ..domain.money.tariffs import PayOn
from .candidates import ClearSkyChances, outcomes, predict, usable
from .snapshot import Opportunities, Snapshot

_THRIFT_AT_LOWEST, _THRIFT_AT_HIGHEST, _THRIFT_IF_URGENT = 1.9, 0.35, 0.15
"""The least odds of being needed at which the cheapest send is placed, by priority."""
_STEEPNESS = 1.5
"""Those odds rise with this power of how much dearer a send is."""
_AT_ANY_PRICE = 0.95
"""A send that is this likely to be needed is placed, whatever it costs."""
_SECOND_STEEPNESS, _SECOND_AT_LEAST = 0.7, 0.6
"""The power for the next cheapest, once a request's only order has had half its window in vain,
and how likely to be needed that second order must be in any case.
"""
_SURE = 0.999
"""No need is asked to be higher, so that a request's only hope is always bought."""
_WEIGHT_OF_A_LOSS = 3
"""What a request has paid in vain adds this many times to the price that is usual for it."""
_BLOCK = 500_000


@dataclass(frozen=True)
class _Sends(Columns):
    """Some opportunities, as far as their prices go."""

    request: Ints
    planner: Ints
    value: Floats
    chance: Floats
    cost: Floats
    """What each is expected to cost its request, given when it is paid for and with whom."""

    @property
    def per_image(self) -> Floats:
        return self.cost / self.chance

    @classmethod
    def of(cls, snapshot: Snapshot, listed: Opportunities, rows: Ints, chance: Floats) -> "_Sends":
        cost = shared_fees(snapshot, listed, rows) * paid_share(snapshot, listed, rows, chance)
        return cls(
            listed.request[rows],
            listed.planner[rows],
            listed.value[rows],
            np.maximum(chance, 1e-9),
            cost,
        )


class PriceFloor:
    """The charge on each send of a snapshot. `able` marks the opportunities that are usable.

    A queue that states no priorities has no floor.
    """

    def __init__(
        self, snapshot: Snapshot, clear_sky: ClearSkyChances, able: Bools, money_price: float = 0
    ) -> None:
        self._snapshot, self._clear_sky, self.money_price = snapshot, clear_sky, money_price
        self._able, queue = able, snapshot.queue
        priority = np.zeros(len(queue)) if queue.priority is None else queue.priority
        ordinary = _THRIFT_AT_LOWEST * (_THRIFT_AT_HIGHEST / _THRIFT_AT_LOWEST) ** priority
        self.thrift = np.where(queue.urgent, _THRIFT_IF_URGENT, ordinary)
        self.thrift *= queue.priority is not None
        self.all_tries = np.zeros(len(queue))
        """What each request would be expected to pay if all of its opportunities were sent."""
        self._on_offer = np.full(len(queue), np.inf)
        paid = able & (snapshot.opportunities.fee > 0)
        for first in range(0, len(paid), _BLOCK):
            sends = self._sends(first + np.flatnonzero(paid[first : first + _BLOCK]))
            np.minimum.at(self._on_offer, sends.request, sends.per_image)
            self.all_tries += np.bincount(sends.request, sends.cost, len(queue))
        if (sample := snapshot.sample) is not None:
            self._on_offer = np.minimum(self._on_offer, sample.typical(self._on_offer))
            self.all_tries = np.maximum(self.all_tries, sample.typical(self.all_tries))
        self._later = later = _listed(snapshot, _payable_later(snapshot))
        np.minimum.at(self._on_offer, later.request, np.where(later.cost, later.per_image, np.inf))

        bought, paying = _listed(snapshot, snapshot.bought), np.full(len(queue), np.inf)
        np.minimum.at(paying, bought.request, bought.per_image)
        least = np.minimum(self._on_offer, paying)
        self.cheapest = np.where(queue.urgent & np.isfinite(paying), paying, least)
        """The least that an image would cost each request, of those that are not free.

        An urgent request did not choose by price alone, so it goes by what it has bought.
        """
        # A cheap planner that keeps failing the request is less of a reason to refuse a dear one.
        self._usual = self.cheapest + (0 if queue.lost is None else _WEIGHT_OF_A_LOSS * queue.lost)
        self._let_down = np.zeros(len(queue), dtype=bool)
        if snapshot.bought:
            self._let_down[bought.request[snapshot.bought.overdue]] = True
            self._let_down &= np.bincount(bought.request, minlength=len(queue)) == 1

    def alone(self) -> Floats:
        """Return the least that an image would cost each request if it shared no scene."""
        unshared = replace(self._snapshot, shared_fee=None)
        return PriceFloor(unshared, self._clear_sky, self._able)._on_offer

    def give_way(self, shortage: float) -> None:
        """Lower the floor as far as the income is short, from 0 to 1, for requests in a hurry.

        What they do not spend then goes to other requests, which the price of money allows for.
        This leaves out any that can wait or that a provider with no cycle could serve.
        """
        snapshot, queue = self._snapshot, self._snapshot.queue
        if not shortage or queue.patient_until_s is None:
            return
        hurried = ~queue.urgent & (snapshot.now_s >= queue.patient_until_s)
        if any(each.takes_orders for each in snapshot.planners):
            hurried[snapshot.opportunities.request[is_order(snapshot, slice(None))]] = False
        self.thrift[hurried] *= 1 - shortage

    def _sends(self, rows: Ints) -> _Sends:
        return _Sends.of(self._snapshot, self._snapshot.opportunities, rows, self.chance(rows))

    def chance(self, rows: Ints) -> Floats:
        """Return the chance that each of these opportunities brings an image."""
        cloud = self._snapshot.opportunities.cloud[rows]
        return np.asarray(self._clear_sky.opportunities[rows] * (1 - cloud))

    def paid_share(self, rows: Ints) -> Floats:
        """Return the chance that each of these opportunities is paid for, if it is sent."""
        return paid_share(self._snapshot, self._snapshot.opportunities, rows, self.chance(rows))

    def _charges(self, sends: _Sends) -> tuple[Floats, Floats]:
        """Return the floor under each send, and what the price of money would charge for it."""
        least = self.least_need(sends.request, sends.planner, sends.per_image)
        return sends.chance * sends.value * least, self.money_price * sends.cost

    def least_need(self, request: Ints, planner: Ints, per_image: Floats) -> Floats:
        """Return how likely to be needed a send must be, if an image by it costs so much."""

        def against(cheapest: Floats, steepness: float = _STEEPNESS) -> Floats:
            dearer = np.maximum(per_image / cheapest[request], per_image > 0)
            odds = self.thrift[request] * dearer**steepness
            return np.asarray(odds / (1 + odds))

        strict = against(self._usual)
        least = np.minimum(strict, _AT_ANY_PRICE)
        if self._let_down.any():
            second = np.maximum(against(self.cheapest, _SECOND_STEEPNESS), _SECOND_AT_LEAST)
            eased = np.maximum(against(self._on_offer), second)
            least = np.where(self._let_down[request], np.minimum(least, eased), least)
        if (last_pass := self._snapshot.last_pass) is None:
            return least
        # A bet on one last pass seldom pays, so it is allowed no more than its price justifies.
        return np.where(last_pass[request, planner], np.minimum(strict, _SURE), least)

    def charge(self, rows: Ints) -> Floats:
        """Return what each of these opportunities must add to be worth its price."""
        if not self._snapshot.opportunities.fee[rows].any():
            return np.zeros(len(rows))
        return np.maximum(*self._charges(self._sends(rows)))

    def beyond_money(self, rows: Ints) -> Floats:
        """Return the part of those charges that the price of money does not account for."""
        if not self._snapshot.opportunities.fee[rows].any():
            return np.zeros(len(rows))
        floor, scarce = self._charges(self._sends(rows))
        return np.maximum(floor - scarce, 0)

    def later_orders(self) -> tuple[Ints, Floats, Floats]:
        """Return the orders that can wait: each one's request, chance, and worth less its charge.

        They are sorted by request, and then with the best bargain first.
        """
        later = self._later
        net = later.chance * later.value - np.maximum(*self._charges(later))
        order = np.lexsort((-net / later.chance, later.request))
        return later.request[order], later.chance[order], net[order]


def _payable_later(snapshot: Snapshot) -> Opportunities | None:
    """Return the later orders that the money would allow, once their providers have room."""
    if not (later := snapshot.later_orders):
        return None
    capacity = np.array([planner.capacity for planner in snapshot.planners])
    emptied = replace(snapshot.phases, room=capacity[snapshot.phases.planner])
    return later.take(usable(replace(snapshot, opportunities=later, phases=emptied)))


def _listed(snapshot: Snapshot, listed: Opportunities | None) -> _Sends:
    if not listed:
        return _Sends(*np.zeros((2, 0), np.intp), *np.zeros((3, 0)))
    accept, complete = outcomes(snapshot, listed)
    chance = accept * complete * (1 - listed.cloud)
    return _Sends.of(snapshot, listed, np.arange(len(listed)), chance)


def paid_share(snapshot: Snapshot, listed: Opportunities, rows: Ints, chance: Floats) -> Floats:
    """Return the chance that each of some sends is paid for, given its chance of an image."""
    planners, share = snapshot.planners, np.ones(len(rows))
    if all(each.pay_on is PayOn.ORDER for each in planners):
        return share
    on_delivery, on_acceptance = (
        np.array([each.pay_on is moment for each in planners])[listed.planner[rows]]
        for moment in (PayOn.DELIVERY, PayOn.ACCEPTANCE)
    )
    means, own = [each.estimators.accept.mean for each in planners], rows[on_acceptance]
    share[on_acceptance] = predict(means, listed.planner[own], listed.features[own])
    return np.where(on_delivery, np.maximum(chance, 1e-9), share)


def shared_fees(snapshot: Snapshot, listed: Opportunities, rows: Ints | slice) -> Floats:
    """Return about what some sends would cost their requests, with neighbours sharing scenes."""
    if snapshot.shared_fee is None:
        return listed.fee[rows]
    shared = snapshot.shared_fee[listed.request[rows], listed.planner[rows]]
    return np.minimum(listed.fee[rows], shared)


def is_order(snapshot: Snapshot, rows: Ints | slice) -> Bools:
    """Mark those of these opportunities that are with a provider that has no cycle."""
    by_planner = np.array([each.takes_orders for each in snapshot.planners], dtype=bool)
    return np.asarray(by_planner[snapshot.opportunities.planner[rows]])


def can_wait(snapshot: Snapshot, rows: Ints) -> Bools:
    """Mark those of these opportunities that are paid, and that the request can put off."""
    opportunities, queue, others = snapshot.opportunities, snapshot.queue, snapshot.later_orders
    request, ordered = opportunities.request[rows], is_order(snapshot, rows)
    waits = np.zeros(len(rows), dtype=bool)
    if queue.patient_until_s is not None:
        waits = ~ordered & (snapshot.now_s < queue.patient_until_s[request])
    if others and ordered.any():
        count = len(snapshot.planners)
        patient = others.request * count + others.planner
        waits |= ordered & np.isin(request * count + opportunities.planner[rows], patient)
    return np.asarray(waits & (opportunities.fee[rows] > 0))
