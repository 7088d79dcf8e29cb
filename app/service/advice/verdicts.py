"""Why each planner has or has not been asked for a request, as a code and a sentence."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np

from ...domain.arrays import Floats
from ...domain.assignments import Assignment
from ...domain.records import Planner
from ...domain.reports import CLOUD
from ...domain.statuses import AssignmentStatus
from ...domain.values import instant, money_words
from ...opportunities.finder import may_serve
from ...opportunities.pricing import exact_prices
from ...opportunities.reasons import Reason, why_not
from ...opportunities.tiers import TierTable
from ...planning.assembly.build import BuiltSnapshot
from ...planning.assembly.buying.waiting import DECLINED, WAITS
from ...planning.assembly.request_odds import RequestOdds
from ...planning.assembly.search import SearchResult
from ...planning.assembly.timetabling.room import NO_TIME
from ...planning.assembly.timetabling.wind import WINDY
from ...planning.candidates import allowance, dearest_payable, usable, within_reserve
from ...planning.snapshot import Snapshot
from ..context import Service
from ..reader_zone import local, time_of_day
from .rehearsal import RehearsedOutcome

_LIKELY, _SLIGHT = 0.5, 0.02
_RARELY, _SURELY = 0.1, 0.9
_LONGEST_COLLECTION = timedelta(hours=3)
_NAMES_YEAR_FROM_DAYS = 180
_S = AssignmentStatus
_WITHHELD = {WAITS: "awaits_approval", DECLINED: "declined", WINDY: "wind", NO_TIME: "no_time"}


def when(moment: datetime, now: datetime) -> str:
    """Write a time for a sentence, in the reader's zone, with its date unless that is today."""
    moment, now = local(moment), local(now)
    day = "" if moment.date() == now.date() else f" on {moment.day} {moment:%B}"
    year = "" if abs(moment - now).days < _NAMES_YEAR_FROM_DAYS else f" {moment.year}"
    return f"{time_of_day(moment)}{day}{year}"


def _for(fee: Decimal, tier: str | None = None) -> str:
    """Return the end of a sentence that gives a price, or nothing if it is free."""
    return f", for {money_words(fee)}{f' at its {tier} tier' if tier else ''}" if fee else ""


def _cheapest(fees: Floats) -> str:
    return money_words(Decimal(f"{fees.min():.6f}"))


def of_history(own: Sequence[Assignment], now: datetime) -> Reason | None:
    """Say what a planner has made of its assignments for the request; None if it never had one."""
    if not own:
        return None
    last = max(
        own, key=lambda a: (a.meets_request and a.status is _S.COMPLETED, a.is_open, a.created_at)
    )
    if last.is_systematic and (reason := _of_catalogue(last, now)):
        return reason
    at = when(last.planned_at or last.window_start, now)
    # An order spans all that is left of its request's window, so its opening is no time of a scene.
    is_order = not last.planned_at and last.window_end - last.window_start > _LONGEST_COLLECTION
    if is_order and last.is_open and not last.rides_on:
        answer = "has accepted an order" if last.accepted else "has yet to answer an order"
        likely = f", most likely at {when(last.best_at, now)}" if last.best_at > now else ""
        said = f"it {answer} to collect by {when(last.window_end, now)}{likely}"
        return str(last.status), said + _for(last.fee, last.tier)
    if last.status is _S.COMPLETED:
        return _of_image(last, now)
    at = when(last.best_at, now) if is_order else at
    said = f' ("{last.reason}")' if last.reason else ""
    if last.is_open and last.rides_on:
        return "riding", f"it shares another request's scene at {at}, at no cost"
    if last.clouded or (last.rides_on and last.reason == CLOUD):
        return "cloud", f"cloud spoiled its collection at {at}"
    price = _for(last.fee, last.tier)
    return str(last.status), {
        _S.SENT: f"it was asked to collect at {at}{price}, and has not answered yet",
        _S.ACCEPTED: f"it is to collect at {at}{price}",
        _S.REJECTED: f"it rejected the collection at {at}{said}",
        _S.FAILED: f"its collection at {at} failed{said}",
        _S.WITHDRAWN: f"its collection at {at} was withdrawn{_for(last.spent)}",
        _S.TIMED_OUT: f"it never reported on the collection at {at}",
        _S.UNDELIVERABLE: f"it could not be reached in time for the collection at {at}",
    }[last.status]


def _taken(last: Assignment, now: datetime) -> str:
    """Return the words that date an image, which are none unless its time was reported."""
    return f" at {when(last.collected_at, now)}" if last.collected_at else ""


def _of_image(last: Assignment, now: datetime) -> Reason:
    """Say what a completed assignment delivered."""
    at = _taken(last, now)
    if last.clouded:
        return "cloud", f"cloud spoiled its collection{at}"
    if last.superseded:
        return "superseded", f"it collected{at}, but for the request as it was before a change"
    if not last.meets_request:
        return "fell_short", f"it delivered an image, but {last.shortfall}"
    return "completed", f"it collected{at or ', and did not say when'}"


def _of_catalogue(last: Assignment, now: datetime) -> Reason | None:
    """Say how a free pass or an archive's search stands, where an order's words will not do."""
    if last.mismatch:
        return None
    if last.status is _S.COMPLETED and not (last.meets_request or last.superseded):
        return (
            "cloud" if last.clouded else "partial",
            f"it collected{_taken(last, now)}, but {last.shortfall}",
        )
    if not last.from_archive:
        if not last.is_open:
            return None
        if last.window_end >= now:
            return "accepted", f"it passes unasked at {when(last.best_at, now)}"
        passed, until = when(last.best_at, now), when(last.report_by, now)
        return "accepted", f"it passed at {passed}, and its scene is awaited until {until}"
    if last.is_open:
        return "archive", "its archive is being searched, and nothing is ordered meanwhile"
    if last.status is _S.COMPLETED and last.meets_request:
        return "completed", f"its archive has a scene of {last.collected_at:%Y-%m-%d %H:%M} UTC"
    if last.superseded or last.withdrawn:
        return "withdrawn", "the search of its archive was called off"
    if last.status is _S.TIMED_OUT:
        return "timed_out", "its catalogue did not answer in time, and is asked again for 7 days"
    return "not_in_archive", last.reason or "its archive has nothing that suits the request"


class FutureVerdicts:
    """Says what each planner is likely to do for the one request whose odds are in `estimate`."""

    def __init__(self, service: Service, now: datetime, estimate: RequestOdds) -> None:
        self._schedule, self._now, self._estimate = service.config.schedule, now, estimate
        self._snapshot = estimate.built.snapshot
        self._windows = estimate.built.windows(slice(None))

    def decided_at(self, row: int) -> datetime | None:
        """Return the scheduled iteration that can send this opportunity, if any is in time."""
        schedule, phases = self._schedule, self._snapshot.phases
        phase, first = self._snapshot.opportunities.phase[row], schedule.next_slot(self._now)
        if self._estimate.searched.fleet[phases.planner[phase]].body.takes_orders:
            return first
        cutoff = instant(phases.cutoff_s[phase])
        at = max(first, schedule.slot(cutoff - max(schedule.margin, cutoff.resolution)))
        return at if at < cutoff else None

    def first_decisions(self) -> list[datetime]:
        """Return when each planner can first be asked, in order of time."""
        rows, planner = np.flatnonzero(usable(self._snapshot)), self._snapshot.opportunities.planner
        firsts = (
            next(filter(None, map(self.decided_at, rows[planner[rows] == index])), None)
            for index in np.unique(planner[rows])
        )
        return sorted(filter(None, firsts))

    def verdict(self, index: int, tried: Mapping[datetime, RehearsedOutcome]) -> Reason:
        """Say what lies ahead with the planner at this position.

        `tried` is how the request fared in the iterations that were rehearsed.
        """
        searched, built, now = self._estimate.searched, self._estimate.built, self._now
        snapshot, planner = self._snapshot, searched.fleet[index]
        passes = [a for a in built.in_flight if a.planner_id == planner.id and not a.id]
        if rare := rarely_imaged(self._estimate, index):
            return rare
        if passes:
            return "free_pass", f"it passes unasked at {when(passes[0].best_at, now)}"
        rows = np.flatnonzero(snapshot.opportunities.planner == index).tolist()
        if not rows and (later := self._estimate.added_later(index)):
            return "later", (
                "its chances are too far ahead to be dated; by how often it comes by, "
                f"it adds {later:.0%} to the odds"
            )
        if not rows:
            own, position = self._estimate.as_searched(index)
            return no_opportunity(own.searched, own.built, position)
        if obstacle := no_send(snapshot, index):
            return obstacle
        timed = [(row, at) for row in rows if (at := self.decided_at(row))]
        if not timed:
            return TOO_LATE
        rehearsed = (self._rehearsed(planner, own, at, timed) for at, own in tried.items())
        if verdicts := list(filter(None, rehearsed)):
            return next((each for each in verdicts if each[0] == "planned"), verdicts[0])
        if self._estimate.chances.needed[rows[0]] < _SURELY:
            return "waiting", (
                f"it would be ordered{self._price(rows[0])} only if what is free, cheaper or "
                "already ordered does not deliver"
            )
        ahead = [(row, at) for row, at in timed if at not in tried]
        for row, at in ahead:
            if self._estimate.chances.p_send[row] >= _LIKELY:
                times_s = (
                    self._windows.best_s if planner.body.takes_orders else self._windows.start_s
                )
                asked, look = when(at, now), when(instant(times_s[row]), now)
                if row == timed[0][0]:
                    said = f"it is likely to be asked at {asked}, to collect at {look}"
                    return "planned", said + self._price(row)
                return "waiting", f"the request waits for a better pass, at {look}"
        served = any(own.served for own in tried.values())
        return self._passed_over(ahead[0][0] if ahead else timed[0][0], served)

    def _price(self, row: int) -> str:
        """Return the end of a sentence that gives an opportunity's price, if it has one."""
        searched, window = self._estimate.searched, self._windows.take(slice(row, row + 1))
        [fee] = exact_prices(searched.targets, searched.offers, window)
        [(_, tier)] = TierTable(searched.offers).terms(window)
        return _for(fee, tier.name if tier else None)

    def best_chance(self, tried: Mapping[datetime, RehearsedOutcome]) -> str | None:
        """Say which send is likeliest to succeed, of those that no rehearsed iteration refused."""
        chances, fleet = self._estimate.chances, self._estimate.searched.fleet
        success = chances.needed * chances.p_send * chances.p_accept * chances.p_complete
        for row in np.argsort(-success, kind="stable")[: (success >= _SLIGHT).sum()].tolist():
            planner, at = fleet[self._snapshot.opportunities.planner[row]], self.decided_at(row)
            if at and not (at in tried and tried[at].refuses(planner.id)):
                break
        else:
            return None
        look = when(instant(self._windows.best_s[row]), self._now)
        return f"Its best chance is with {planner.name}, at {look}."

    def _rehearsed(
        self,
        planner: Planner,
        tried: RehearsedOutcome,
        moment: datetime,
        timed: Sequence[tuple[int, datetime]],
    ) -> Reason | None:
        """`timed` has the planner's opportunities, each with the iteration that decides on it."""
        at, chances = when(moment, self._now), self._estimate.chances
        row = next((row for row, own in timed if own >= moment), timed[-1][0])
        if_sent = chances.p_accept[row] * chances.p_complete[row]
        served = planner.id in tried.sent_to | tried.rides_with
        if served and chances.probability[0] < _LIKELY * if_sent:
            return "outbid", (
                f"as the queue stands it has a place at {at}, but by then that is likely to go, as "
                "it lately has, to a request that gains more from it"
            )
        if planner.id in tried.sent_to:
            return "planned", f"as the queue stands, it will be asked at {at}{self._price(row)}"
        if planner.id in tried.rides_with:
            return (
                "planned",
                f"as the queue stands, it will share another request's scene from {at}",
            )
        if planner.id in tried.filled:
            price = (
                f", at a price of {p:.2f} each" if (p := tried.filled[planner.id]) >= 0.005 else ""
            )
            return "outbid", f"at {at} its places go to requests that gain more from them{price}"
        if planner.id in tried.paced:
            return "out_of_money", (
                f"at {at} what is left of the credit is kept, so that it lasts until it expires; "
                "an urgent request may spend it"
            )
        if planner.id in tried.short_of_money:
            return "out_of_money", f"at {at} the money goes to requests that gain more from it"
        if planner.id in tried.unfit:
            return "no_time", (
                f"at {at} it does not fit in the timetable, beside the jobs that are sent already "
                "or that gain more from the time"
            )
        return None

    def _passed_over(self, row: int, served: bool) -> Reason:
        snapshot, chances = self._snapshot, self._estimate.chances
        if snapshot.queue.parallel is not None and snapshot.queue.parallel[0] < 1:
            return "max_parallel", "the request has as many open orders as it allows at once"
        if served or len(snapshot.in_flight) or (chances.p_send >= _LIKELY).any():
            return "waiting", "the request waits for a collection that promises more"
        worth = snapshot.opportunities.value[row] * chances.p_accept[row] * chances.p_complete[row]
        return "outbid", (
            f"its places, or the money for them, have lately gone for more than the {worth:.2f} "
            "that this request is expected to earn there"
        )


TOO_LATE = "too_late", "its last cut-off for this comes before the next planning run"
NO_GAP = "min_gap", "all of the window is too soon before or after another image of the series"


def rarely_imaged(estimate: RequestOdds, index: int) -> Reason | None:
    """Say so if a systematic planner passes, but its catalogue shows that it seldom images here."""
    own, position = estimate.as_searched(index)
    flight = own.built.snapshot.in_flight
    rows = np.flatnonzero(flight.planner == position)
    at_s = np.array([own.built.in_flight[row].best_at.timestamp() for row in rows.tolist()])
    imaged = own.built.sky.usual.imaged(flight.request[rows], flight.planner[rows], at_s)
    if len(rows) and (imaged < _RARELY).all():
        return (
            "not_imaged",
            "it passes, but its catalogue shows that such passes seldom give a scene here",
        )
    return None


def no_opportunity(searched: SearchResult, built: BuiltSnapshot, index: int) -> Reason:
    """Say why the planner at this position has no opportunity for the request."""
    planner, offer = searched.fleet[index], searched.offers[index]
    if planner.status == "paused":
        return "paused", "it is paused"
    if why := built.why_withheld(0, index):
        return _WITHHELD.get(why, "held_back"), why
    if index in searched.found.offer[built.too_cloudy]:
        return "cloud", "the forecast is so far over the cloud limit that no pass is worth its fee"
    if index in searched.found.offer:
        return "already_asked", "it was already asked for each phase in which it could collect this"
    if searched.targets.start_s[0] >= searched.targets.end_s[0]:
        return NO_GAP
    if planner.body.finds_its_own and may_serve(searched.targets, searched.quality, offer)[0]:
        if any(notice.offer == index for notice in searched.notices):
            return "finder_failed", "its own finder failed"
        return "not_offered", "its own finder offers nothing"
    return why_not(searched.targets, searched.quality, offer)


def _short_caps(snapshot: Snapshot, fee: float) -> str:
    """Name the caps on the one request of a snapshot that cannot pay a fee now."""
    if snapshot.purses is None or snapshot.queue.purses is None:
        return "its caps"
    own = snapshot.purses.take(snapshot.queue.purses[0][snapshot.queue.purses[0] >= 0])
    return " and ".join(dict.fromkeys(own.name[own.left < fee]))


def no_send(snapshot: Snapshot, index: int) -> Reason | None:
    """Say why none of a planner's opportunities can be sent, if it is for want of money or room."""
    opportunities = snapshot.opportunities
    rows = np.flatnonzero((opportunities.request == 0) & (opportunities.planner == index))
    fee, phase = opportunities.fee[rows], opportunities.phase[rows]
    if snapshot.reserve and within_reserve(snapshot, rows).all():
        return "out_of_money", (
            f"the wallet cannot pay its fee of {_cheapest(fee)} and keep the "
            f"{_cheapest(np.array(snapshot.reserve))} that is for urgent requests "
            "or for orders that await approval"
        )
    if (fee > allowance(snapshot, rows, in_all=False)).all():
        caps = _short_caps(snapshot, fee.min())
        return "over_limit", f"its fee is over what is left of {caps}; it costs {_cheapest(fee)}"
    if (fee > dearest_payable(snapshot)[phase]).all():
        said = f"the wallet cannot pay its fee of {_cheapest(fee)}"
        if (fee <= dearest_payable(replace(snapshot, tied=None))[phase]).any():
            said += ", since the credit in it is for other planners, or lapses before then"
        return "out_of_money", said
    if (snapshot.phases.room[phase] <= 0).all():
        return "outbid", "all of its places have gone to other requests"
    return None
