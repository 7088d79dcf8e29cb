"""Buying for neighbours together: the scenes that cover what is needed now, at the least cost.

A request is crowded if a scene of a due phase could hold it with another. Such a request is sent
only in a scene that the cover chooses. It is needy if, on its own and at about its share of a
scene's price, a send would be worth making. The cover must hold the needy, and takes in their
neighbours where that is cheap. The allocator then weighs the chosen scenes against all other sends.

Paid scenes cover a request once between them. Each phase of a free planner has a cover of its own,
with the fewest scenes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Protocol

import numpy as np

from ..allocation.cover import CoverProgram, cheapest_cover
from ..allocation.program import ranks
from ..domain.arrays import Bools, Floats, Ints
from ..opportunities.row_runs import heads
from .candidates import CandidateSends, ClearSkyChances
from .links import links_of
from .outlook import Outlook
from .price_floor import can_wait, is_order
from .shared_sky import Results
from .snapshot import Rides, Snapshot

_MOST_NEEDY, _NEEDY_FOR_A_PLACE = 2_000, 4
"""Scenes are placed for so many requests at a time, or more if the phases have the room."""
_NO_DEARER = 1.25
"""A first order may cost this many times what its requests would pay apart."""
_FOR_A_NEIGHBOUR = 0.8
"""Taking in a neighbour is worth this share of what its own image is likely to cost."""


@dataclass(frozen=True)
class Scene:
    """One order for several requests, or for one."""

    rows: Ints
    """The opportunities in one phase of the requests that it holds, the carrier's first."""
    fee: float
    sensor: int | None = None
    """Its sensor's position on its asset; None if it is the carrier's own send."""
    area_km2: float = 0
    """The most ground that it is charged for."""
    window_s: tuple[float, float] = (0, 0)


class Layout(Protocol):
    """Where the requests of some opportunities lie, and the scenes that could hold them."""

    @property
    def cluster(self) -> Ints:
        """A number for each opportunity, which is the same for any that could share a scene."""

    def scenes(self, rows: Ints, needy: Bools) -> list[Scene]:
        """Return the scenes worth weighing for the opportunities of one cluster."""

    def narrowed(self, scene: Scene, rows: Ints) -> Scene:
        """Return a scene as it would be for only some of its opportunities."""


Ground = Callable[[Snapshot, Ints], Layout]
"""Gives the layout of some opportunities, in rising order."""


@dataclass(frozen=True)
class Covered:
    """The sends to choose among once scenes are placed, and the snapshot with their fees."""

    snapshot: Snapshot
    candidates: CandidateSends
    scenes: Sequence[Scene] = ()


def covered(
    snapshot: Snapshot,
    clear_sky: ClearSkyChances,
    outlook: Outlook,
    ground: Ground | None,
    open_rows: Ints,
    limits: tuple[int, float],
) -> Covered:
    """Return an outlook's candidate sends, with scenes in place of those of crowded requests.

    `open_rows` are the due opportunities that a scene may hold. `limits` are the most sends for a
    request, and the seconds that the solver may take.
    """
    opportunities, offered = snapshot.opportunities, outlook.offered(snapshot)
    request, due = opportunities.request, snapshot.phases.due
    crowded = np.zeros(len(snapshot.queue), dtype=bool)
    if ground is not None and due[opportunities.phase[offered]].any():
        layout = ground(snapshot, open_rows)
        crowded[request[open_rows[np.bincount(layout.cluster)[layout.cluster] > 1]]] = True
    if not crowded[request[offered]].any():
        return Covered(snapshot, outlook.candidates(snapshot, clear_sky, offered))

    gain = _gains(snapshot, clear_sky, outlook, offered[crowded[request[offered]]], limits[0])
    cover = _Cover(snapshot, outlook, layout, open_rows, gain)
    scenes = cover.solve(limits[1])
    held = np.concatenate([np.zeros(0, np.intp), *(each.rows for each in scenes)])
    bought = np.zeros(len(crowded), dtype=bool)
    bought[request[held[opportunities.fee[held] > 0]]] = True
    # A crowded request is paid for only through the cover. Its later phases may still be weighed.
    asking = request[offered]
    barred = np.where(due[opportunities.phase[offered]], crowded[asking], bought[asking])
    kept = offered[~(barred & (opportunities.fee[offered] > 0)) & ~np.isin(offered, held)]
    rows = np.union1d(kept, np.array([each.rows[0] for each in scenes], np.intp))
    laid = _with_scenes(snapshot, scenes)
    candidates = outlook.candidates(laid, clear_sky, rows)
    return Covered(laid, _charged(laid, outlook, candidates, scenes, gain), scenes)


def _gains(
    snapshot: Snapshot, clear_sky: ClearSkyChances, outlook: Outlook, rows: Ints, most: int
) -> Floats:
    """Return what each request gains from the paid and due sends in its best group of these rows.

    That is its gain in the first column. The second has the most that a free and due one adds.
    """
    opportunities, gain = snapshot.opportunities, np.zeros((len(snapshot.queue), 2))
    links = links_of(replace(snapshot, rides=None), rows)
    place = np.where(is_order(snapshot, rows), 0, outlook.prices[opportunities.phase[rows]])
    due, paid = snapshot.phases.due[opportunities.phase[rows]], links.fee > 0
    place[due & paid] = 0  # Its place would be shared, and the allocator will weigh that.
    results = Results.of(snapshot, clear_sky, links, outlook.carry_on, 0)
    results = results.charged(outlook.floor.charge(rows))
    alone = results(np.arange(len(rows))[:, None])
    np.maximum.at(gain[:, 1], links.request[due & ~paid], alone[due & ~paid])

    group, earned = np.zeros((len(gain), 0), np.intp), np.zeros(len(gain))
    left = np.flatnonzero(np.isin(links.request, links.request[due & paid]) & (alone > 0))
    while len(left) and group.shape[1] < most:
        request = links.request[left]
        added = results(np.column_stack([group[request], left])) - earned[request]
        order = np.lexsort((place[left] - added, request))
        best = order[heads(request[order])]
        best = best[added[best] > place[left[best]]]
        earned[request[best]] += added[best]
        gain[request[best], 0] += (added * (due & paid)[left])[best]
        group = np.column_stack([group, np.zeros(len(gain), np.intp)])
        group[request[best], -1] = left[best]
        left = np.setdiff1d(left[np.isin(request, request[best]) & (added > 0)], left[best])
    return gain


class _Cover:
    """The program of one cover. A request is a place for paid scenes, and for each free phase."""

    def __init__(
        self, snapshot: Snapshot, outlook: Outlook, layout: Layout, rows: Ints, gain: Floats
    ) -> None:
        self._snapshot, self._outlook, self._layout, self._rows = snapshot, outlook, layout, rows
        opportunities = snapshot.opportunities
        self._request, self._paid = opportunities.request[rows], opportunities.fee[rows] > 0
        own_gain = gain[self._request, (~self._paid).astype(np.intp)]
        self._needy = _foremost(snapshot, rows, own_gain)
        # A request that is needy with one provider may be covered by any.
        paid_for = np.isin(self._request, self._request[self._needy & self._paid])
        self._needy |= self._paid & paid_for
        lane = np.where(self._paid, 0, 1 + opportunities.phase[rows])
        self._place = np.unique(lane * len(gain) + self._request, return_inverse=True)[1]

    def solve(self, time_limit_s: float) -> list[Scene]:
        """Return the chosen scenes, with each request in only one of those that hold it."""
        scenes = self._candidates()
        members = [np.searchsorted(self._rows, each.rows) for each in scenes]
        worthwhile = self._worthwhile(scenes, members) if scenes else []
        scenes, members = [*compress(scenes, worthwhile)], [*compress(members, worthwhile)]
        if not scenes:
            return []
        chosen = cheapest_cover(self._program(scenes, members), time_limit_s).tolist()
        taken = np.zeros(len(self._rows), dtype=bool)
        taken[[self._place[members[n][0]] for n in chosen]] = True
        kept = []
        for n in sorted(chosen, key=lambda n: -len(members[n])):
            own = ~taken[self._place[members[n]]]
            own[0], taken[self._place[members[n]]] = True, True
            rows = scenes[n].rows
            kept.append(scenes[n] if own.all() else self._layout.narrowed(scenes[n], rows[own]))
        return kept

    def _candidates(self) -> list[Scene]:
        rows, cluster, fee = self._rows, self._layout.cluster, self._snapshot.opportunities.fee
        needy = rows[self._needy]
        scenes = [Scene(needy[n : n + 1], float(fee[row])) for n, row in enumerate(needy)]
        shared = np.flatnonzero(np.isin(cluster, cluster[self._needy]))
        shared = shared[np.argsort(cluster[shared], kind="stable")]
        for own in np.split(shared, np.flatnonzero(heads(cluster[shared]))[1:]):
            if len(own) > 1:
                scenes += self._layout.scenes(rows[own], self._needy[own])
        return scenes

    def _per_image(self, scenes: Sequence[Scene]) -> Floats:
        """Return what each scene is expected to cost for each time that it is delivered."""
        floor, carrier = self._outlook.floor, np.array([each.rows[0] for each in scenes])
        cost = np.array([each.fee for each in scenes]) * floor.paid_share(carrier)
        return np.asarray(cost / np.maximum(floor.chance(carrier), 1e-9))

    def _worthwhile(self, scenes: Sequence[Scene], members: Sequence[Ints]) -> list[bool]:
        """Mark the scenes that are a first order and no dearer than buying apart, or are worth it.

        A request was found needy at about its share of a full scene, which may be far too little.
        """
        outlook, floor, member = self._outlook, self._outlook.floor, np.concatenate(members)
        scene = np.repeat(np.arange(len(scenes)), [len(own) for own in members])
        held = self._snapshot.opportunities.take(self._rows[member])
        needy, paid, alive = self._needy[member], self._paid[member], outlook.alive[held.request]
        per_image = self._per_image(scenes)

        apart = np.bincount(scene, np.where(needy, floor.alone()[held.request], 0))
        is_first = (alive == 1) & (per_image <= _NO_DEARER * apart)[scene]
        # The price is divided among the requests as their usual prices are.
        usual = np.where(paid, floor.cheapest[held.request], 1)
        own_price = usual * (per_image / np.bincount(scene, usual))[scene]
        least = floor.least_need(held.request, held.planner, own_price)
        gain = alive * (held.value - outlook.carry_on[held.request]) - held.value * least
        gain = np.where(needy, gain, np.maximum(gain, 0))
        for_a_first = np.bincount(scene, needy & (is_first | ~paid)) > 0
        return list(for_a_first | (np.bincount(scene, gain) > 0))

    def _program(self, scenes: Sequence[Scene], members: Sequence[Ints]) -> CoverProgram:
        floor, rows = self._outlook.floor, self._rows
        carrier, member = np.array([own[0] for own in members]), np.concatenate(members)
        scene = np.repeat(np.arange(len(scenes)), [len(own) for own in members])
        chance = np.maximum(floor.chance(rows[carrier]), 1e-9)
        cost = self._per_image(scenes)
        cost += np.bincount(scene, (self._shortcoming() * self._needy)[member])
        paid = self._paid[carrier]
        # A free scene costs a place, which must count for something beside the money.
        cost[~paid] = (np.median(cost[paid]) if paid.any() else 1) * (2 - chance[~paid])

        places, place = np.unique(self._place[member], return_inverse=True)
        dearest, left_out = np.zeros((2, len(places)))
        np.maximum.at(dearest, place, cost[scene])
        request = self._request[member]
        own_image = np.where(self._paid[member], floor.cheapest[request], 0.01 * cost[scene])
        likely = (
            _FOR_A_NEIGHBOUR * self._outlook.alive[request] * np.minimum(own_image, cost[scene])
        )
        np.maximum.at(left_out, place, np.where(self._needy[member], 2 * dearest[place], likely))

        # A request carries one scene, and a planner takes no more than it can of what cannot wait.
        planner = self._snapshot.opportunities.planner[rows[carrier]]
        pressed = paid & ~can_wait(self._snapshot, rows[carrier])
        first = np.searchsorted(places, self._place[carrier])
        limits = np.column_stack([first, np.where(pressed, len(places) + planner, -1)])
        room = np.append(np.ones(len(places), np.intp), self._places_ahead())
        return CoverProgram(cost, scene, place, left_out, limits, room)

    def _shortcoming(self) -> Floats:
        """Return, in money, how far each opportunity falls short of its request's best.

        The rate is that at which the floor on prices trades value for money. Where a request cannot
        try again, a poor chance counts as much as a poor image.
        """
        snapshot, floor, rows = self._snapshot, self._outlook.floor, self._rows
        request, best = self._request, np.zeros(len(snapshot.queue))
        pressed = np.ones(len(best), dtype=bool)
        pressed[request[can_wait(snapshot, rows)]] = self._outlook.urgent
        worth = snapshot.opportunities.value[rows] * np.where(
            pressed[request], floor.chance(rows), 1
        )
        np.maximum.at(best, request[self._paid], worth[self._paid])
        rate = np.where(self._paid, floor.cheapest[request], 0) * (
            1 + 1 / np.maximum(floor.thrift[request], 0.1)
        )
        return np.asarray(rate * np.maximum(1 - worth / np.maximum(best[request], 1e-12), 0))

    def _places_ahead(self) -> Ints:
        """Return each planner's room, over all the phases in which it could serve the needy."""
        opportunities, phases = self._snapshot.opportunities, self._snapshot.phases
        needy, used = np.zeros(len(self._snapshot.queue), bool), np.zeros(len(phases), bool)
        needy[self._request[self._needy]] = True
        used[opportunities.phase[needy[opportunities.request]]] = True
        count = len(self._snapshot.planners)
        return np.bincount(phases.planner, phases.room * used, count).astype(np.intp)


def _foremost(snapshot: Snapshot, rows: Ints, gain: Floats) -> Bools:
    """Mark those of these opportunities that gain the most in their phases, if they gain at all."""
    phase = snapshot.opportunities.phase[rows]
    order = np.flatnonzero(gain > 0)
    order = order[np.lexsort((-gain[order], phase[order]))]
    even = _MOST_NEEDY // max(int(heads(phase[order]).sum()), 1)
    most = np.clip(_NEEDY_FOR_A_PLACE * snapshot.phases.room, even, _MOST_NEEDY)
    marked = np.zeros(len(rows), dtype=bool)
    marked[order] = ranks(phase[order]) < most[phase[order]]
    return marked


def _with_scenes(snapshot: Snapshot, scenes: Sequence[Scene]) -> Snapshot:
    """Return the snapshot with each scene as its carrier's send, and its others as riders."""
    if not (shared := [each for each in scenes if len(each.rows) > 1 or each.sensor is not None]):
        return snapshot
    opportunities, phases = snapshot.opportunities, len(snapshot.phases)
    carriers, fee = np.array([each.rows[0] for each in shared]), opportunities.fee
    if (fee[carriers] != (fees := [each.fee for each in shared])).any():
        fee = fee.copy()
        fee[carriers] = fees
    riders = np.concatenate([each.rows[1:] for each in shared])
    carried = np.repeat(carriers, [len(each.rows) - 1 for each in shared])
    rides = Rides(carried, opportunities.request[riders], opportunities.value[riders])
    if others := snapshot.rides:
        held = np.append(carriers, riders)
        seated = opportunities.request[held] * phases + opportunities.phase[held]
        seat = others.request * phases + opportunities.phase[others.opportunity]
        moved = [each.rows[0] for each in shared if each.sensor is not None]
        stands = ~np.isin(seat, seated) & ~np.isin(others.opportunity, moved)
        rides = Rides.join([others.take(stands), rides])
    return replace(snapshot, opportunities=replace(opportunities, fee=fee), rides=rides)


def _charged(
    snapshot: Snapshot,
    outlook: Outlook,
    candidates: CandidateSends,
    scenes: Sequence[Scene],
    gain: Floats,
) -> CandidateSends:
    """Charge the requests in paid scenes so that each gains what it was judged to.

    Whether they should be bought for is settled, so only scarce money can still outweigh that.
    """
    links, results, floor = candidates.links, candidates.worth, outlook.floor
    assert isinstance(results, Results)
    carriers = np.array(sorted(each.rows[0] for each in scenes if each.fee), np.intp)
    own = np.flatnonzero(np.isin(links.opportunity, carriers))
    if not len(own):
        return candidates
    gross = np.maximum(results.charged(np.zeros(len(links)))(own[:, None]), 0)
    charge = results.charge.copy()
    charge[own] = np.maximum(gross - np.maximum(gain[links.request[own], 0], 1e-3 * gross), 0)
    scarce = floor.money_price * snapshot.opportunities.fee[carriers] * floor.paid_share(carriers)
    borne = np.bincount(np.searchsorted(carriers, links.opportunity[own]), charge[own])
    charge[own[: len(carriers)]] += np.maximum(scarce - borne, 0)
    return replace(candidates, worth=results.charged(charge))
