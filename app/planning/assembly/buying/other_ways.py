"""What a send's price is held against: what is bought already, and what may come into sight."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from ....domain.arrays import Bools, Floats
from ....domain.assignments import Assignment
from ....domain.money.tariffs import PayOn
from ....domain.planners import PlannerBody, Satellite
from ....domain.requests import pairing_value
from ....domain.sky import DAY_S
from ....estimation import features
from ....opportunities import fit
from ....opportunities.finder import may_serve
from ...snapshot import Bought, InFlight, Opportunities
from ..search import SearchResult
from ..weather import Weather

_LONGEST_REVISIT_S = 8 * DAY_S


def pay_on(body: PlannerBody) -> PayOn:
    """Return when a planner's sends become a cost. If its tariffs differ, it is the earliest."""
    moments = {PayOn.DELIVERY} if body.refundable else {each.pay_on for each in body.tariffs}
    return next(each for each in PayOn if each in moments)


def bought(
    in_flight: InFlight,
    flying: Sequence[Assignment],
    sent: Sequence[Assignment],
    takes_orders: Bools,
    now: datetime,
) -> Bought:
    """Return the paid ones of the assignments in flight."""
    fees = {each.id: float(each.fee) for each in sent if each.fee}
    sharers = Counter(each.rides_on or each.id for each in sent if each.is_open)
    scenes = [each.rides_on or each.id for each in flying]
    fee = np.array([fees.get(key, 0) / max(sharers[key], 1) for key in scenes])
    rows = np.flatnonzero(fee)
    columns = {name: own for name, own in vars(in_flight.take(rows)).items() if name != "accepted"}
    overdue = np.array([now - a.window_start > a.window_end - now for a in flying], dtype=bool)
    overdue &= takes_orders[in_flight.planner]
    return Bought(**columns, phase=np.zeros_like(rows), fee=fee[rows], overdue=overdue[rows])


def out_of_sight(
    searched: SearchResult, weather: Weather, patient_until_s: Floats, now_s: float
) -> list[Opportunities]:
    """Return a send for each patient request with each planner whose next pass is too far to see.

    It is counted on for half of the request's window, and no longer than a revisit takes.
    """
    backlog, targets, found = searched.backlog, searched.targets, searched.found
    begin_s = np.maximum(targets.start_s, backlog.known_s)
    until_s = np.minimum((begin_s + targets.end_s) / 2, begin_s + _LONGEST_REVISIT_S)
    patient = (now_s < np.minimum(until_s, patient_until_s)) & ~backlog.urgent
    if not patient.any():
        return []
    seen = np.zeros((len(backlog), len(searched.fleet)), dtype=bool)
    seen[found.target, found.offer] = True
    if (sample := searched.sample) is not None:
        seen[~sample.searched] |= seen[sample.alike].any(axis=1)
    doubtful, sends = {notice.offer for notice in searched.notices}, []
    for index, offer in enumerate(searched.offers):
        body = offer.planner
        orbiting = [each for each in body.assets if isinstance(each, Satellite)]
        if (
            not (body.cycle and offer.phases and orbiting)
            or body.finds_its_own
            or index in doubtful
        ):
            continue
        rows = np.flatnonzero(patient & ~seen[:, index])
        rows = rows[may_serve(targets.take(rows), searched.quality, offer)]
        for sensor in {fit.sensor_kind(s): s for a in orbiting for s in a.sensors}.values():
            quality = fit.sensor_quality(targets.take(rows), searched.quality, sensor)
            own, quality = rows[~np.isnan(quality)], quality[~np.isnan(quality)]
            planner, tariff = np.full(len(own), index), body.tariff_of(sensor)
            optical = np.full(len(own), sensor.needs_clear_sky)
            at_s = until_s[own]
            worth = pairing_value(
                backlog.priority[own], quality, at_s - begin_s[own], backlog.half_life_s[own]
            )
            sends.append(
                Opportunities(
                    request=own,
                    planner=planner,
                    value=worth * backlog.weight[own],
                    features=np.tile(features.MID_RANGE, (len(own), 1)),
                    cloud=weather.at(own, planner, at_s, optical)[0],
                    sky_cell=np.full(len(own), -1),
                    phase=np.full(len(own), searched.open_phases.first_row(index)),
                    fee=np.maximum(
                        float(tariff.least), float(tariff.per_km2) * backlog.area_km2[own]
                    ),
                )
            )
    return sends
