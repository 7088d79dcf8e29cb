"""A request sent to a planner for a phase: how it changes, what it teaches and what it costs."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Decimal
from enum import StrEnum
from typing import Any

from pydantic import TypeAdapter

from . import limits
from .errors import Invalid
from .geometry import Area, Geometry
from .reports import CLOUD, Report
from .statuses import OPEN, AssignmentStatus, ReportStatus, after_report

_AREA: TypeAdapter[Any] = TypeAdapter(Area)
_GEOMETRY: TypeAdapter[Any] = TypeAdapter(Geometry)


class Entry(StrEnum):
    """The kinds of line in the ledger."""

    INCOME = "income"
    CREDIT = "credit"
    CHARGE = "charge"
    REFUND = "refund"
    REVERSAL = "reversal"

    @property
    def sign(self) -> int:
        return -1 if self in (Entry.CHARGE, Entry.REVERSAL) else 1


@dataclass(slots=True)
class Assignment:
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
    """Its chance of completion, as estimated when it was sent."""
    created_at: datetime
    updated_at: datetime
    status: AssignmentStatus = AssignmentStatus.SENT
    message_id: str | None = None
    last_entry: Entry | None = None
    meets_request: bool = True
    """False once it cannot complete its request: that was changed, or the image is too cloudy."""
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
    """What is certain of its scene, for others to ride on. A rider's says if it is `foreign`."""
    rides_on: str | None = None

    @property
    def is_open(self) -> bool:
        return self.status in OPEN

    @property
    def spent(self) -> Decimal:
        return Decimal(0) if self.last_entry is Entry.REFUND else self.fee

    def take(self, report: Report, now: datetime) -> None:
        """Apply a report, or raise and change nothing."""
        status = after_report(self.status, report.status, self.accepted)
        if status is AssignmentStatus.COMPLETED and report.status is ReportStatus.COMPLETED:
            self._keep_results(report)
        elif status is self.status and (self.accepted or status is AssignmentStatus.REJECTED):
            return
        if status is not self.status:
            self.reason = report.reason
            if status is AssignmentStatus.FAILED:
                self.cloud_percent = report.cloud_percent
                self.clouded = (report.reason or "").strip().casefold() == CLOUD
        self.status, self.reported_at = status, now
        self.accepted = status is not AssignmentStatus.REJECTED
        self.never_arrived = False
        self._label()

    def _keep_results(self, report: Report) -> None:
        known = {result["href"] for result in self.results}
        added = {r.href: r.model_dump() for r in report.results if r.href not in known}
        if len(known) + len(added) > limits.RESULTS:
            raise Invalid(f"is over the limit of {limits.RESULTS:,} results", "#/results")
        self.results = [*self.results, *added.values()]
        self.collected_at = self.collected_at or report.collected_at
        if self.footprint is None and report.footprint is not None:
            self.footprint = report.footprint.model_dump()
        if self.cloud_percent is None:
            self.cloud_percent = report.cloud_percent
        self._judge_cloud()

    def _judge_cloud(self) -> None:
        if self.status is not AssignmentStatus.COMPLETED and self.needs_clear_sky:
            limit = self.terms["constraints"].get("max_cloud_percent", 100)
            self.clouded = (self.cloud_percent or 0) > limit
            self.meets_request &= not self.clouded

    def ride(self, request_id: str, quality: float, foreign: bool) -> "Assignment":
        """Another request's ride on this open assignment, with no id or terms yet. It is free."""
        return replace(
            self,
            id="",
            request_id=request_id,
            terms={},
            fee=Decimal(0),
            quality=quality,
            message_id=None,
            last_entry=None,
            meets_request=True,
            accept_label=None,
            complete_label=None,
            reported_at=None,
            reason=None,
            scene={"foreign": foreign},
            rides_on=self.id,
        )

    def follow(self, carrier: "Assignment") -> None:
        """As a rider, fare as the carrier does. The planner's words stay with the carrier."""
        if self.withdrawn or self.status in (AssignmentStatus.FAILED, AssignmentStatus.REJECTED):
            return
        status = carrier.status
        if status is AssignmentStatus.COMPLETED and self._is_in(carrier.footprint):
            self.results, self.footprint = carrier.results, carrier.footprint
            self.collected_at, self.cloud_percent = carrier.collected_at, carrier.cloud_percent
            self._judge_cloud()
        elif status is AssignmentStatus.COMPLETED:
            status, self.reason = AssignmentStatus.FAILED, "outside the scene's footprint"
        elif status is AssignmentStatus.FAILED and carrier.clouded:
            self.reason = CLOUD
        self.status, self.accepted = status, carrier.accepted

    def _is_in(self, footprint: dict[str, Any] | None) -> bool:
        if footprint is None or self.status is AssignmentStatus.COMPLETED:
            return True
        own = _GEOMETRY.validate_python(self.terms["geometry"])
        return bool(_AREA.validate_python(footprint).holds(own))

    def withdraw(self) -> None:
        self.status, self.withdrawn = AssignmentStatus.WITHDRAWN, True

    def time_out(self) -> None:
        self.status = AssignmentStatus.TIMED_OUT
        self._label()

    def give_up(self, never_arrived: bool) -> None:
        """Its message was not acknowledged by the cut-off."""
        if self.reported_at is None:
            self.never_arrived = never_arrived
            if self.status is AssignmentStatus.SENT:
                self.status = AssignmentStatus.UNDELIVERABLE

    def mark_unusable(self) -> None:
        """The user could not use the result, which trains as a failure."""
        self.reason, self.complete_label = "unusable", False

    def _label(self) -> None:
        """Set what the estimators learn from it. Once withdrawn, it teaches nothing more."""
        if self.rides_on is not None:
            return
        if self.withdrawn or (self.reason == "unusable" and self.complete_label is False):
            return
        self.accept_label = self.accepted
        ended = self.accepted and not self.is_open and not self.clouded
        self.complete_label = self.status is AssignmentStatus.COMPLETED if ended else None

    def next_entry(self) -> Entry | None:
        """The ledger line that it is owed now, if any. Each kind comes at most once, in order."""
        completed = self.status is AssignmentStatus.COMPLETED
        if not self.fee:
            return None
        if self.last_entry is None:
            return Entry.CHARGE
        if self.last_entry is Entry.CHARGE:
            unfulfilled = self.refundable and not self.is_open and not completed
            return Entry.REFUND if self.never_arrived or unfulfilled else None
        if self.last_entry is Entry.REFUND:
            earned = completed if self.refundable else not self.never_arrived
            return Entry.REVERSAL if earned else None
        return None
