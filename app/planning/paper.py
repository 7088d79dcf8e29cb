"""The paper's policy, and its myopic baseline."""

import numpy as np

from ..allocation.worth import best_of, headroom
from ..domain.arrays import Floats, Ints
from ..estimation.estimators import SEND_FEATURES, Rows
from .candidates import CandidateSends, ClearSkyChances, next_phases, predict, usable
from .links import links_of
from .snapshot import Snapshot


def paper_candidates(snapshot: Snapshot, clear_sky: ClearSkyChances) -> CandidateSends:
    """Return the candidate sends as the paper values them, in its Eq. 2 and Algorithm 1.

    Next phases, later phases and assignments in flight are kept apart, so none counts twice.
    """
    opportunities, flight = snapshot.opportunities, snapshot.in_flight
    chance = clear_sky.opportunities * (1 - opportunities.cloud)
    ordinary = usable(snapshot) & ~snapshot.queue.urgent[opportunities.request]
    is_next = next_phases(snapshot)[opportunities.phase]
    rows, later = np.flatnonzero(ordinary & is_next), np.flatnonzero(ordinary & ~is_next)
    means = [planner.estimators.send.mean for planner in snapshot.planners]
    p_send = predict(means, opportunities.planner[later], send_features(snapshot, clear_sky, later))
    request, value, missed = _merged(
        opportunities.request[later], opportunities.value[later], 1 - p_send * chance[later]
    )
    links = links_of(snapshot, rows)
    expected, added = headroom(
        len(snapshot.queue),
        np.concatenate([request, flight.request]),
        np.concatenate([value, flight.value]),
        np.concatenate([1 - missed, clear_sky.in_flight * (1 - flight.cloud)]),
        links.request,
        links.value,
    )
    idle = float(expected[~snapshot.queue.urgent].sum())
    return CandidateSends(
        rows, links, best_of(added, chance[links.opportunity]), opportunities.fee[rows], idle
    )


def myopic_candidates(snapshot: Snapshot) -> CandidateSends:
    """Return the candidate sends with each group valued at its best member.

    That is its worth if every send succeeds and no other is made.
    """
    opportunities = snapshot.opportunities
    ordinary = usable(snapshot) & ~snapshot.queue.urgent[opportunities.request]
    rows = np.flatnonzero(ordinary & next_phases(snapshot)[opportunities.phase])
    links = links_of(snapshot, rows)
    return CandidateSends(
        rows, links, best_of(links.value, np.ones(len(links))), opportunities.fee[rows], 0.0
    )


def send_rows(snapshot: Snapshot, clear_sky: ClearSkyChances, sends: Ints) -> dict[int, Rows]:
    """Return the rows that train each planner's send estimator, by the planner's position.

    There is one for each opportunity in a due phase, labelled by whether it was sent.
    """
    opportunities = snapshot.opportunities
    due = np.flatnonzero(snapshot.phases.due[opportunities.phase])
    label = np.zeros(len(due), dtype=bool)
    label[np.searchsorted(due, sends)] = True
    cutoff_s = snapshot.phases.cutoff_s[opportunities.phase[due]]
    rows, planner = (
        Rows(send_features(snapshot, clear_sky, due), label, cutoff_s),
        opportunities.planner[due],
    )
    return {int(own): rows.take(planner == own) for own in np.flatnonzero(np.bincount(planner))}


def send_features(snapshot: Snapshot, clear_sky: ClearSkyChances, rows: Ints) -> Floats:
    """Return the send estimator's features for these opportunities.

    They are a constant, the opportunity's own expected value, and the expected value of the
    request's accepted assignments on all planners and on this one.
    """
    opportunities, flight = snapshot.opportunities, snapshot.in_flight
    features = np.zeros((len(rows), len(SEND_FEATURES)))
    features[:, 0] = 1
    features[:, 1] = (
        clear_sky.opportunities[rows] * (1 - opportunities.cloud[rows]) * opportunities.value[rows]
    )
    held = np.flatnonzero(flight.accepted)
    if len(held):
        request, planners = opportunities.request[rows], len(snapshot.planners)
        value, chance = flight.value[held], clear_sky.in_flight[held] * (1 - flight.cloud[held])
        none = np.zeros(0, dtype=np.intp), np.zeros(0)
        anywhere, _ = headroom(len(snapshot.queue), flight.request[held], value, chance, *none)
        features[:, 2] = anywhere[request]
        keys = flight.request[held] * planners + flight.planner[held]
        pairs, pair = np.unique(keys, return_inverse=True)
        here, _ = headroom(len(pairs), pair, value, chance, *none)
        some = np.flatnonzero(features[:, 2])
        wanted = request[some] * planners + opportunities.planner[rows[some]]
        place = np.minimum(np.searchsorted(pairs, wanted), len(pairs) - 1)
        features[some, 3] = here[place] * (pairs[place] == wanted)
    return features


def _merged(request: Ints, value: Floats, missed: Floats) -> tuple[Ints, Floats, Floats]:
    """Merge neighbouring chances of one request and value, which leaves far fewer to sort."""
    if not len(request):
        return request, value, missed
    first = np.flatnonzero(
        np.append(True, (request[1:] != request[:-1]) | (value[1:] != value[:-1]))
    )
    return request[first], value[first], np.multiply.reduceat(missed, first)
