"""What each request can expect if nothing is sent now, and which paid sends that holds back.

A paid send that can be put off is held back while something better may yet serve the request: an
assignment in flight, a free pass, or a cheaper provider. Of those that remain, a request is offered
only its best bargain, so it has one paid order at a time until the others cannot wait.
"""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Bools, Floats, Ints
from ..opportunities.row_runs import heads
from .candidates import CandidateSends, ClearSkyChances
from .links import links_of
from .price_floor import PriceFloor, can_wait, is_order
from .shared_sky import Results
from .snapshot import Snapshot

PATIENCE = 0.93
"""The share of the value of carrying on that is counted. At 1, a request on idle planners would
gain nothing by going now, and wait for its last few opportunities."""


@dataclass(frozen=True)
class Outlook:
    """What lies ahead for the requests that one allocation serves."""

    rows: Ints
    """The opportunities that it may choose from, before any is held back."""
    urgent: bool
    floor: PriceFloor
    alive: Floats
    """The chance that all of a request's assignments in flight fail."""
    carry_on: Floats
    """What each request can expect from later sends, each tried once."""
    unhurried: Floats
    """The same, if its best bargain could be tried until it succeeds."""
    prices: Floats
    """The price of a place in each phase."""

    def offered(self, snapshot: Snapshot) -> Ints:
        """Return the rows that are not held back."""
        opportunities, waits = snapshot.opportunities, can_wait(snapshot, self.rows)
        if not waits.any():
            return self.rows
        rows = self.rows[waits]
        request, chance = opportunities.request[rows], self.floor.chance(rows)
        place = np.where(is_order(snapshot, rows), 0, self.prices[opportunities.phase[rows]])
        worth, charge = chance * opportunities.value[rows], self.floor.charge(rows) + place
        gain = self.alive[request] * (worth - PATIENCE * chance * self.unhurried[request]) - charge
        if self.urgent:
            # Its first order is the likeliest to be worth its price, and not the cheapest.
            gain = np.where(self.alive[request] < 1, gain, worth - charge)
        order = np.lexsort((-gain, request))
        best = order[heads(request[order]) & (gain[order] > 0)]
        return np.sort(np.append(self.rows[~waits], rows[best]))

    def candidates(
        self, snapshot: Snapshot, clear_sky: ClearSkyChances, rows: Ints
    ) -> CandidateSends:
        """Value these opportunities as sends, with their riders."""
        opportunities, floor = snapshot.opportunities, self.floor
        links = links_of(snapshot, rows, self.urgent)
        results = Results.of(snapshot, clear_sky, links, self.carry_on, 0)
        if links.fee.any():
            # A rider pays nothing, but it makes a dear send no more needed than its carrier does.
            sent, money = links.opportunity, np.zeros(len(links))
            money[: len(rows)] = (
                floor.money_price * opportunities.fee[rows] * floor.paid_share(rows)
            )
            part = links.value / np.maximum(opportunities.value[sent], 1e-12)
            least = floor.beyond_money(sent) * part
            least[: len(rows)] = floor.charge(rows)
            results = results.charged(np.maximum(least, money))
        own: Bools = snapshot.queue.urgent == self.urgent
        return CandidateSends(
            rows=rows,
            links=links,
            worth=results,
            cost=opportunities.fee[rows] * snapshot.phases.due[opportunities.phase[rows]],
            idle=float(results.idle[own].sum()),
            money_price=floor.money_price,
        )


def all_in_flight_fail(snapshot: Snapshot, clear_sky: ClearSkyChances) -> Floats:
    """Return the chance that all of each request's assignments in flight fail."""
    none = links_of(snapshot, np.zeros(0, np.intp))
    return Results.of(snapshot, clear_sky, none, np.zeros(len(snapshot.queue)), 0).all_fail


def best_bargain(snapshot: Snapshot, floor: PriceFloor, rows: Ints, prices: Floats) -> Floats:
    """Return what each request would keep of its value if it tried its best row until it won."""
    opportunities, best = snapshot.opportunities, np.zeros(len(snapshot.queue))
    place = np.where(is_order(snapshot, rows), 0, prices[opportunities.phase[rows]])
    spent = (floor.charge(rows) + place) / np.maximum(floor.chance(rows), 1e-9)
    np.maximum.at(best, opportunities.request[rows], opportunities.value[rows] - spent)
    return best
