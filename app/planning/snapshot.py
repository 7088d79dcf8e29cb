"""All that an iteration knows, as plain data and arrays. Rows refer to each other by position."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..domain.arrays import Bools, Columns, Floats, Ints
from ..domain.money.tariffs import PayOn
from ..estimation.estimators import Estimators
from .sample import Sample


@dataclass(frozen=True)
class Planner:
    """What planning needs to know of a planner."""

    key: str
    """A name that stays the same between iterations, under which a policy can remember things."""
    capacity: int
    estimators: Estimators
    pay_on: PayOn = PayOn.ORDER
    """When a send becomes a cost. A refundable one does so on delivery."""
    takes_orders: bool = False
    """Whether it has no cycle, so that what is not ordered now may be ordered later."""
    is_systematic: bool = False
    is_slow: bool = False
    """Whether it is systematic, and its scenes come too late for a paid order to wait on them."""


@dataclass(frozen=True)
class Phases(Columns):
    """Every phase whose cut-off is still ahead, as far as the horizon, by planner and then time."""

    planner: Ints
    start_s: Floats
    end_s: Floats
    cutoff_s: Floats
    room: Ints
    """The phase's capacity, less what has been sent for it."""
    due: Bools
    """Whether this is the last scheduled iteration that can send for the phase. Only due phases are
    sent to. A planner may have none, or several.
    """


@dataclass(frozen=True)
class Queue(Columns):
    """The open requests, in the order in which they came."""

    known_s: Floats
    """When the request joined the queue."""
    urgent: Bools
    parallel: Floats | None = None
    """How many more sends the request may open now, rides aside; infinite for any number."""
    purses: Ints | None = None
    """The rows of the snapshot's purses that each request draws on, padded with -1.

    The whole fee of each of its sends comes out of every one of them. A rider pays nothing.
    """
    priority: Floats | None = None
    patient_until_s: Floats | None = None
    """Until then, a paid send to a planner with a cycle can be put off without harm."""
    lost: Floats | None = None
    """What the request has paid to planners with a cycle, for sends that came to nothing."""

    def take(self, rows: Ints | Bools | slice) -> Self:
        columns = vars(self).items()
        return type(self)(**{name: own[rows] for name, own in columns if own is not None})


@dataclass(frozen=True)
class Purses(Columns):
    """The money under each cap on spending: a request's own, a parent's, and so on."""

    left: Floats
    """What may still be spent now."""
    per_day: Floats
    """What the purse holds again at `refill_s` and each day after; 0 if it is never refilled."""
    refill_s: Floats
    per_month: Floats = field(default_factory=lambda: np.zeros(0))
    """The same for one that is refilled at `refill_s` and at the start of each month after."""
    name: NDArray[np.object_] = field(default_factory=lambda: np.full(0, None))
    """The words for it in a sentence."""

    def __post_init__(self) -> None:
        for name, absent in (("per_month", 0.0), ("name", "a cap")):
            if np.size(getattr(self, name)) != np.size(self.left):
                column = np.full(len(self.left), absent, getattr(self, name).dtype)
                object.__setattr__(self, name, column)

    def holds(self, purse: Ints, at_s: Floats, *, in_all: bool) -> Floats:
        """Return what some purses hold, each at its time.

        With `in_all`, it is the most that they can have paid by then, over every refill.
        """
        left, refill_s = np.maximum(self.left[purse], 0), self.refill_s[purse]
        refills = np.where(at_s >= refill_s, np.maximum(at_s - refill_s, 0) // 86_400 + 1, 0)
        if (monthly := (self.per_month[purse] > 0) & (refills > 0)).any():
            months = np.array([at_s[monthly], refill_s[monthly]]).astype("M8[s]").astype("M8[M]")
            refills[monthly] = (months[0] - months[1]).astype(int) + 1
        refill = self.per_day[purse] + self.per_month[purse]
        return left + refill * refills if in_all else np.maximum(left, refill * (refills > 0))


@dataclass(frozen=True)
class TiedMoney(Columns):
    """The parts of the wallet that only one planner can be paid with, or that lapse."""

    planner: Ints
    """-1 if any planner can be paid with it. A position past the last is a planner left out."""
    left: Floats
    expires_s: Floats
    """It is infinite for credit that never lapses."""


@dataclass(frozen=True)
class Chances(Columns):
    """Ways in which requests may be collected."""

    request: Ints
    planner: Ints
    value: Floats
    """What the request earns if this completes, after any decay with time."""
    features: Floats
    """What the planner's accept and complete estimators see."""
    cloud: Floats
    """The chance that cloud spoils it, which the complete estimator leaves out; 0 for radar."""
    sky_cell: Ints
    """The cell of sky, whose chances are spoiled together; -1 for a chance that shares none."""


_AnyChances = TypeVar("_AnyChances", bound=Chances)


@dataclass(frozen=True)
class Opportunities(Chances):
    """The sends that could be made.

    There is at most one for each request and phase, and none where the request was already sent.
    """

    phase: Ints
    fee: Floats


@dataclass(frozen=True)
class Bought(Opportunities):
    """The paid assignments in flight, sorted by request, as they were when they were sent.

    A `fee` is the request's share of its scene's price, and `phase` means nothing.
    """

    overdue: Bools
    """Whether it is an order that has had half of its window."""


@dataclass(frozen=True)
class InFlight(Chances):
    """Assignments that are sent or accepted."""

    accepted: Bools


@dataclass(frozen=True)
class Rides(Columns):
    """Requests that a send would serve besides its own, which is their carrier.

    Only rides on the opportunities that `links.possible_sends` names are looked at. A ride on an
    assignment that is already made is a row of the rider's in `InFlight`.
    """

    opportunity: Ints
    request: Ints
    """The rider. It is named at most once for an opportunity."""
    value: Floats
    """What the rider earns if the send completes."""


@dataclass(frozen=True)
class Snapshot:
    """The input of one plan: the planners, their phases, the open requests and the money."""

    now_s: float
    step_s: float
    """The time between scheduled iterations."""
    wallet: float
    """The most that this iteration may spend."""
    income: float
    """What the wallet gains with each scheduled iteration."""
    planners: Sequence[Planner]
    phases: Phases
    queue: Queue
    opportunities: Opportunities
    in_flight: InFlight
    max_wallet: float = math.inf
    """Income is lost while the wallet holds this much."""
    rides: Rides | None = None
    """The rides that sends could carry. The odds leave these out."""
    purses: Purses | None = None
    """The caps on spending, which must be given if the queue names any."""
    tied: TiedMoney | None = None
    settled: Floats | None = None
    """For the odds, 1 for each opportunity that is known to be sent, 0 for one that is known not to
    be, and NaN for the rest.
    """
    reserve: float = 0
    """Only urgent requests take the wallet below this."""
    displaceable: Ints | None = None
    """The part of each phase's room that routine orders would give up, to urgent requests only."""
    later_orders: Opportunities | None = None
    """The orders that could be placed later with about the same chance, sorted by request. Their
    providers may be full or be left alone for now, or have passes beyond the horizon.
    """
    bought: Bought | None = None
    last_pass: Bools | None = None
    """By request and planner, whether an order would have a pass on only one or two days."""
    shared_fee: NDArray[np.float32] | None = None
    """By request and planner, about what the request would cost in a scene with its neighbours. It
    is infinite where there are none.
    """
    unfit: Opportunities | None = None
    """While a plan is made, the opportunities for which a timetable has turned out too full."""
    sample: Sample | None = None
    """Set if only some requests have their opportunities in the phases that are not due."""

    def only(self, rows: Ints) -> "Snapshot":
        """Return the snapshot of some of its requests, given in rising order, without rides.

        Its opportunities, and its assignments in flight, must be sorted by request.
        """

        def of(chances: _AnyChances) -> _AnyChances:
            span = chances.take(slice(*np.searchsorted(chances.request, [rows[0], rows[-1] + 1])))
            own = span.take(np.isin(span.request, rows))
            return replace(own, request=np.searchsorted(rows, own.request))

        return replace(
            self,
            queue=self.queue.take(rows),
            opportunities=of(self.opportunities),
            in_flight=of(self.in_flight),
            rides=None,
            settled=None,
            sample=None,
            later_orders=self.later_orders and of(self.later_orders),
            bought=self.bought and of(self.bought),
            last_pass=None if self.last_pass is None else self.last_pass[rows],
            shared_fee=None if self.shared_fee is None else self.shared_fee[rows],
        )
