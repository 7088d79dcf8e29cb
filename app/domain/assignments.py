"""A request sent to a planner for a phase: how it changes, what it teaches and what it costs."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from decimal import Decimal
from enum import StrEnum
from typing import Any

from . import limits
from .adapters import ADAPTERS
from .completions import Completion, Delivery, Wanted, completions_in, judge, merged
from .errors import Invalid
from .geo.geometry import Area
from .money.credits import Credits
from .money.tariffs import PayOn, rounded
from .reports import CLOUD, UNUSABLE, Report
from .sky import DEFAULT_CLOUD_LIMIT_PERCENT
from .statuses import OPEN, AssignmentStatus, ReportStatus, after_report

_OUTSIDE = "outside the scene's footprint"
NOWHERE = {"type": "Point", "coordinates": [0.0, 0.0]}
"""What stands for a place that has been erased."""
_STATED = ("collected_at", "cloud_percent", "footprint")


class Entry(StrEnum):
    """The kinds of line in the ledger."""

    INCOME = "income"
    CREDIT = "credit"
    CHARGE = "charge"
    REFUND = "refund"
    REVERSAL = "reversal"
    HOLD = "hold"
    RELEASE = "release"
    CANCELLATION = "cancellation"
    LAPSE = "lapse"
    CORRECTION = "correction"
    """The one kind whose amount may be negative."""

    @property
    def sign(self) -> int:
        return -1 if self in (*PAYMENTS, Entry.HOLD, Entry.LAPSE) else 1


PAYMENTS = (Entry.CHARGE, Entry.REVERSAL, Entry.CANCELLATION)
"""The lines by which a planner is paid."""
RETURNS = (Entry.REFUND, Entry.RELEASE)
"""The lines that give back all that an assignment's line before them took."""


@dataclass(slots=True)
class Assignment:
    """A request that was sent to a planner for a phase, and all that has become of it."""

    id: str
    request_id: str
    planner_id: str
    iteration_id: str
    phase_start: datetime
    phase_end: datetime
    cutoff: datetime
    report_by: datetime
    window_start: datetime
    window_end: datetime
    best_at: datetime
    asset: str
    sensor: str
    needs_clear_sky: bool
    terms: dict[str, Any]
    """What the planner was told of the request. A later update does not change it."""
    fee: Decimal
    refundable: bool
    quality: float
    features: list[float]
    features_version: int
    probability: float
    """The assignment's chance of completion, as estimated when it was sent."""
    created_at: datetime
    updated_at: datetime
    status: AssignmentStatus = AssignmentStatus.SENT
    message_id: str | None = None
    last_entry: Entry | None = None
    meets_request: bool = True
    """Whether it can complete its request. `shortfall` says why not."""
    accepted: bool = False
    withdrawn: bool = False
    never_arrived: bool = False
    clouded: bool = False
    accept_label: bool | None = None
    complete_label: bool | None = None
    reported_at: datetime | None = None
    reason: str | None = None
    collected_at: datetime | None = None
    cloud_percent: float | None = None
    footprint: dict[str, Any] | None = None
    results: list[dict[str, Any]] = field(default_factory=list)
    scene: dict[str, Any] | None = None
    """What is certain of its scene, for other requests to ride on. A rider's holds `foreign`,
    which says whether its carrier is another account's. One that began on delivery also has the
    area that was `ordered`, which is believed while no footprint is reported.
    """
    rides_on: str | None = None
    """The id of the assignment whose scene this one shares, if it is a rider."""
    inputs: dict[str, float] | None = None
    """The estimators' raw inputs by name. Without them, they are worked out from `features`."""
    adapter_kind: str | None = None
    """The kind of adapter through which it is sent, which its planner may since have given up."""
    superseded: bool = False
    """Whether its request was changed so that this assignment cannot serve it."""
    from_archive: bool = False
    """Whether it is a search of a catalogue for scenes that were taken before it was made."""
    usual_cloud: float | None = None
    """The chance of cloud for its place and season, as estimated when it was sent."""
    expected_cloud: float | None = None
    """That chance given the forecast and nearby reports. Its report is held against both."""
    completions: list[dict[str, Any]] | None = None
    """What its reports have stated of their images, each a `Completion` as JSON."""
    mismatch: str | None = None
    """Why its image is not what was ordered, if the place or the time is at fault."""
    delivered_at: datetime | None = None
    """When we learned of the image that meets its order."""
    order_id: str | None = None
    """The planner's own number for it."""
    charged: Decimal | None = None
    """What the planner last said that it invoices."""
    corrected: Decimal = Decimal(0)
    """The sum of its corrections in the ledger, which is positive in the wallet's favour."""
    mode: str | None = None
    tier: str | None = None
    area_km2: float | None = None
    """The ground that was ordered, if it is an order."""
    pay_on: PayOn = PayOn.ORDER
    cancellation: list[tuple[float, float]] | None = None
    """Its tariff's steps when it was sent: hours before its window, and the share that is kept."""
    withdrawn_at: datetime | None = None
    entry_count: int = 0
    """How many numbered lines it has in the ledger."""
    paid_from: Credits = ()
    """What it has taken of credit that is one planner's, or that expires."""
    cost_moved: Decimal = Decimal(0)
    """Its share of a shared scene's cost, less what it has `spent`. A carrier's is negative."""
    planned_at: datetime | None = None
    """When its asset is to begin collecting, if its planner has a timetable."""
    erased: bool = False
    """Whether its places, links and words are gone. Only its money can still change."""

    @property
    def apportioned_cost(self) -> Decimal:
        """What it has cost, once a shared scene's cost is divided by ground."""
        return self.spent + self.cost_moved

    @property
    def began_on_delivery(self) -> bool:
        """Whether it is a ride that began only once its carrier's image had come."""
        return self.rides_on is not None and "ordered" in (self.scene or {})

    @property
    def believed_area(self) -> dict[str, Any] | None:
        """For such a ride, the area that stands for a footprint while none is reported."""
        return (self.scene or {})["ordered"] if self.began_on_delivery else None

    @property
    def is_systematic(self) -> bool:
        """Whether it is a free pass or a search of an archive, for which nobody was asked."""
        return self.adapter_kind is not None and not ADAPTERS[self.adapter_kind].is_tasked

    @property
    def cloud_limit_percent(self) -> float:
        """The most cloud with which its image serves its request."""
        unstated = DEFAULT_CLOUD_LIMIT_PERCENT if self.is_systematic else 100
        return float(self.terms["constraints"].get("max_cloud_percent", unstated))

    @property
    def shortfall(self) -> str | None:
        """Why its image does not serve its request, if it does not."""
        if self.meets_request:
            return None
        if self.superseded:
            return "it is for the request as it was before a change"
        if self._leaves_out_request:
            return "its footprint leaves out some or all of this request's ground"
        if not self.clouded:
            return self.mismatch or self.reason
        said = f"it has {self.cloud_percent or 0:g}% cloud, over the limit of "
        said += f"{self.cloud_limit_percent:g}%"
        if "max_cloud_percent" in self.terms["constraints"]:
            return said
        return f"{said} that holds for a free scene unless max_cloud_percent is given"

    @property
    def _leaves_out_request(self) -> bool:
        """Whether it met an order over several requests, and still missed its own."""
        missed = not (self.meets_request or self.superseded or self.is_systematic)
        return missed and self.meets_order and self.footprint is not None

    @property
    def meets_order(self) -> bool:
        """Whether it delivered what was ordered, even if its request has changed since."""
        return self.status is AssignmentStatus.COMPLETED and not (self.clouded or self.mismatch)

    @property
    def is_for_request(self) -> bool:
        """Whether it was a try at its request as that is now, whatever it delivered."""
        missed = bool(self.mismatch and not self.superseded) or self._leaves_out_request
        return self.meets_request or missed

    @property
    def is_open(self) -> bool:
        return self.status in OPEN

    @property
    def spent(self) -> Decimal:
        """What it has taken from the wallet, whether that is paid or only held."""
        return self.billed - self.corrected

    @property
    def billed(self) -> Decimal:
        """What it has taken by its tariff, before any correction."""
        if self.last_entry is Entry.CANCELLATION:
            return self.cancellation_charge(self.withdrawn_at)
        return Decimal(0) if self.last_entry in RETURNS else self.fee

    @property
    def held(self) -> Decimal:
        """The part of `spent` that the planner is not yet owed."""
        return self.fee if self.last_entry is Entry.HOLD else Decimal(0)

    def take(self, report: Report, now: datetime, wanted: Wanted | None = None) -> None:
        """Apply a report, or raise and change nothing.

        An image is held against what its request `wanted`; by default, against the order's window.
        """
        if not self.erased:
            self._take_outcome(report, now, wanted)
        elif self.status is not AssignmentStatus.COMPLETED:
            # With no place to hold it against, an image is taken to be of what was ordered.
            self._take_outcome(report.model_copy(update={"footprint": None}), now, None)
        self.order_id = report.order_id or self.order_id
        self.charged = self.charged if report.charged is None else report.charged

    def _take_outcome(self, report: Report, now: datetime, wanted: Wanted | None) -> None:
        status = after_report(self.status, report.status, self.accepted)
        if status is AssignmentStatus.COMPLETED and report.status is ReportStatus.COMPLETED:
            completions = merged([*self._completions(), *completions_in(report)])
            self._keep_results(report)
            for each in completions if report.wrong_links else ():
                each.links = [e for e in each.links if e in {r["href"] for r in self.results}]
            self._check(completions, wanted)
        elif status is AssignmentStatus.FAILED and report.status is not ReportStatus.ACCEPTED:
            if status is self.status and (self.clouded or not self._blames_cloud(report)):
                return
            self.reason, self.cloud_percent = report.reason, report.cloud_percent
            self.clouded = self._blames_cloud(report)
        elif status is self.status and (self.accepted or status is AssignmentStatus.REJECTED):
            return
        self._move_to(status, report.reason, now)

    def _move_to(self, status: AssignmentStatus, reason: str | None, now: datetime) -> None:
        if status is not self.status:
            self.reason = reason
        self.status, self.reported_at = status, now
        self.accepted = status is not AssignmentStatus.REJECTED
        self.never_arrived = False
        self._date_delivery(now)
        self._label()

    def _date_delivery(self, now: datetime | None) -> None:
        self.delivered_at = (self.delivered_at or now) if self.meets_order else None

    def check_again(self, wanted: Wanted, now: datetime) -> None:
        """Hold its image against a request whose window or share has changed."""
        if self.completions and not self.superseded:
            self._check(self._completions(), wanted)
            self._date_delivery(now)
            self._label()

    def take_scenes(self, report: Report, now: datetime, whole: bool) -> None:
        """Complete it with a catalogue's scenes, in place of what earlier searches found.

        Unless they cover the `whole` place, they do not serve the request.
        """
        self.status, self.results, self.completions = AssignmentStatus.ACCEPTED, [], None
        self._keep_results(report)
        stated = Completion(collected_at=report.collected_at, footprint=report.footprint)
        # The search has held each scene against the place and the window.
        self._keep(Delivery([stated], report.cloud_percent))
        self.meets_request &= whole
        self._move_to(AssignmentStatus.COMPLETED, report.reason, now)
        self.delivered_at = self.delivered_at if whole else None

    def _blames_cloud(self, report: Report) -> bool:
        """Return whether a report blames cloud, which cannot excuse a sensor that sees through."""
        return self.needs_clear_sky and report.blames_cloud

    def _keep_results(self, report: Report) -> None:
        """Add a report's links to those that came earlier, less any that it takes back."""
        kept = [each for each in self.results if each["href"] not in (report.wrong_links or ())]
        known = {result["href"] for result in kept}
        added = {r.href: r.model_dump(mode="json") for r in report.results if r.href not in known}
        if len(known) + len(added) > limits.RESULTS:
            raise Invalid(f"is over the limit of {limits.RESULTS:,} results", "#/results")
        self.results = [*kept, *added.values()]

    def _completions(self) -> list[Completion]:
        """Return what was stated of its images. Where only the sum was kept, that is one."""
        if self.completions is not None:
            return [Completion.model_validate(each) for each in self.completions]
        stated = {name: getattr(self, name) for name in _STATED}
        return [Completion(**stated)] if any(v is not None for v in stated.values()) else []

    def _check(
        self, completions: list[Completion], wanted: Wanted | None, beside: Sequence[Area] = ()
    ) -> Delivery:
        """Judge some completions together, and keep them with what they amount to."""
        wanted = wanted or Wanted(self.window_start, self.window_end)
        if self.superseded:
            # A change to the request is not held against a planner that did as it was told.
            start, end = min(wanted.start, self.window_start), max(wanted.end, self.window_end)
            wanted = wanted._replace(start=start, end=end)
        is_wider = not self.superseded and wanted.geometry not in (None, self.terms.get("geometry"))
        holds_own = not is_wider or self._judge(completions, wanted, wanted.geometry).holds_place
        of_order = wanted._replace(share=1.0) if is_wider else wanted
        delivery = self._judge(completions, of_order, self.terms.get("geometry"), beside)
        self.completions = [each.model_dump(mode="json") for each in completions] or None
        self._keep(delivery)
        self.meets_request &= holds_own
        return delivery

    def _judge(
        self, completions: list[Completion], wanted: Wanted, place: Any, beside: Sequence[Area] = ()
    ) -> Delivery:
        limit = self.cloud_limit_percent if self.needs_clear_sky else 100
        return judge(completions, {"geometry": place}, wanted, limit, self.believed_area, beside)

    def pieces(self, wanted: Wanted) -> Sequence[Area]:
        """Return its image's footprints, if they serve some of its request's area but not all."""
        if self.status is not AssignmentStatus.COMPLETED or self.superseded or self.is_systematic:
            return ()
        place = wanted.geometry or self.terms["geometry"]
        return self._judge(self._completions(), wanted, place).pieces

    def check_beside(self, others: Sequence[Area], wanted: Wanted, at: datetime) -> None:
        """Hold this rider's piece of an area, with the `others`, against the whole area."""
        self._check(self._completions(), wanted, others)
        self.delivered_at = at if self.meets_order else None

    def _keep(self, delivery: Delivery) -> None:
        self.collected_at, self.footprint = delivery.collected_at, delivery.footprint
        self.cloud_percent, self.mismatch = delivery.cloud_percent, delivery.mismatch
        cloudy = self.needs_clear_sky and (self.cloud_percent or 0) > self.cloud_limit_percent
        self.clouded = cloudy and not self.mismatch
        self.meets_request = not (self.clouded or self.mismatch or self.superseded)

    def erase(self) -> None:
        """Forget its places, links and words. What it costs, and what it teaches, stay."""
        self.terms = self.terms | {"geometry": NOWHERE, "instructions": None}
        self.results, self.footprint, self.completions = [], None, None
        self.scene = {"foreign": bool((self.scene or {}).get("foreign"))} if self.rides_on else None
        self.reason = self.reason if self.reason in (CLOUD, UNUSABLE) else None
        self.mismatch, self.erased = self.mismatch and "it was not what was ordered", True

    def supersede(self) -> None:
        """Note that its request was changed, so that it can never serve it."""
        self.superseded, self.meets_request = True, False

    def ride(self, request_id: str, quality: float, foreign: bool) -> "Assignment":
        """Return another request's free ride on this assignment, with no id or terms yet."""
        return replace(
            self,
            id="",
            request_id=request_id,
            terms={},
            fee=Decimal(0),
            quality=quality,
            message_id=None,
            last_entry=None,
            area_km2=None,
            entry_count=0,
            paid_from=(),
            meets_request=True,
            superseded=False,
            withdrawn=False,
            withdrawn_at=None,
            delivered_at=None,
            accept_label=None,
            complete_label=None,
            reported_at=None,
            reason=None,
            order_id=None,
            charged=None,
            corrected=Decimal(0),
            cost_moved=Decimal(0),
            scene={"foreign": foreign},
            rides_on=self.id,
        )

    def follow(self, carrier: "Assignment", wanted: Wanted | None = None) -> None:
        """Give this rider its carrier's outcome. The planner's reason stays with the carrier."""
        ended = self.status in (AssignmentStatus.FAILED, AssignmentStatus.REJECTED)
        if self.erased or carrier.erased or self.withdrawn or (ended and self.reason != _OUTSIDE):
            return
        status = carrier.status
        if status is AssignmentStatus.COMPLETED and self._shares_image(carrier, wanted):
            self.reason = None if self.reason == _OUTSIDE else self.reason
            self.results = carrier.results
        elif status is AssignmentStatus.COMPLETED:
            status, self.reason = AssignmentStatus.FAILED, _OUTSIDE
            self.results, self.completions = [], None
            self._keep(Delivery([], None))
        elif status is AssignmentStatus.FAILED and carrier.clouded:
            self.reason = CLOUD
        self.status, self.accepted = status, carrier.accepted
        self._date_delivery(carrier.reported_at)

    def _shares_image(self, carrier: "Assignment", wanted: Wanted | None) -> bool:
        """Hold its carrier's image against this rider's terms. Return whether it is of use."""
        if self.status is AssignmentStatus.COMPLETED and carrier.completions is None:
            return True  # Nothing has been stated since it was judged.
        delivery = self._check(carrier._completions(), wanted)
        return delivery.holds_place or bool(delivery.pieces)

    def withdraw(self) -> None:
        self.status, self.withdrawn = AssignmentStatus.WITHDRAWN, True

    def time_out(self) -> None:
        self.status = AssignmentStatus.TIMED_OUT
        self._label()

    def give_up(self, never_arrived: bool) -> None:
        """Note that the assignment's message was not acknowledged by the cut-off."""
        if self.reported_at is None:
            self.never_arrived = never_arrived
            if self.status is AssignmentStatus.SENT:
                self.status = AssignmentStatus.UNDELIVERABLE

    def mark_unusable(self) -> None:
        """Note that the user could not use the result. The estimators learn it as a failure."""
        self.reason, self.complete_label = UNUSABLE, False

    def _label(self) -> None:
        """Set what the estimators learn from it. Once withdrawn, it teaches nothing more."""
        if self.rides_on is not None or self.from_archive:
            return
        if self.withdrawn or (self.reason == UNUSABLE and self.complete_label is False):
            return
        self.accept_label = self.accepted
        ended = self.accepted and not self.is_open and not self.clouded
        self.complete_label = self.meets_order if ended else None

    def cancellation_charge(self, at: datetime | None) -> Decimal:
        """Return what its tariff's steps let the planner keep if it is withdrawn at that time."""
        if at is None:
            return Decimal(0)
        notice_h = (self.window_start - at) / timedelta(hours=1)
        shares = (share for within_h, share in self.cancellation or () if notice_h <= within_h)
        return rounded(self.fee * Decimal(str(max(shares, default=0))))

    def is_better_left(self, now: datetime) -> bool:
        """Return whether to withdraw it would cost as much as it is likely to cost if it stands."""
        needs_image = self.refundable or self.pay_on is PayOn.DELIVERY
        likely = float(self.fee) * (self.probability if needs_image else 1)
        charge = self.cancellation_charge(now)
        return charge > 0 and float(charge) >= likely

    def next_entry(self) -> Entry | None:
        """Return the ledger line now due, if any. Ask again after each, as another may follow.

        Lines that take money alternate with lines that give it back, so what an assignment costs
        in the end depends only on how it stands, and not on how it got there.
        """
        if not self.fee:
            return None
        last = self.last_entry
        if last is None:
            return Entry.CHARGE if self.pay_on is PayOn.ORDER else Entry.HOLD
        due = self._due()
        if last in RETURNS:
            return Entry.REVERSAL if due is Entry.CHARGE and last is Entry.REFUND else due
        if due is (Entry.CHARGE if last is Entry.REVERSAL else last):
            return None
        return Entry.RELEASE if last is Entry.HOLD else Entry.REFUND

    def _due(self) -> Entry | None:
        """Return what it should cost as it stands: a charge, a hold, a cancellation or nothing."""
        if self.never_arrived:
            return None
        completed = self.status is AssignmentStatus.COMPLETED
        if self.pay_on is PayOn.DELIVERY:
            earned = self.meets_order
        else:
            ordered = self.pay_on is PayOn.ORDER or self.accepted
            # Once refunded, a refundable order is paid for again only when it is completed.
            runs = self.is_open and self.last_entry is not Entry.REFUND
            earned = ordered and (completed or runs or not self.refundable)
        if self.withdrawn and self.cancellation and not (completed and earned):
            # To withdraw an order that the planner turns down costs no more than its refusal.
            refused = self.status is AssignmentStatus.REJECTED and not earned
            is_free = refused or not self.cancellation_charge(self.withdrawn_at)
            return None if is_free else Entry.CANCELLATION
        if earned:
            return Entry.CHARGE
        return Entry.HOLD if self.is_open and self.pay_on is not PayOn.ORDER else None
