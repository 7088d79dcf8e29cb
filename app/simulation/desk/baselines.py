"""The two ways of buying against which the service is measured."""

from collections.abc import Sequence
from decimal import Decimal

import shapely
from shapely.geometry.base import BaseGeometry

from .buyer import Buyer, Entry, Quote, are_neighbours, neighbourhoods
from .plane import Plane

_EMERGENCY_SHARE = Decimal("0.25")


class CarefulBuyer(Buyer):
    """A person with a spreadsheet, who has one order open for each piece of ground."""

    def buy(self, now_s: float) -> None:
        due = {
            entry: ground
            for entry in self.open
            if not _waits(entry, now_s) and entry.matters(ground := entry.unordered)
        }
        if not due:
            return
        wallet, kept = self.wallet(now_s), self._kept(now_s)
        for entries in neighbourhoods([*due]):
            urgent = entries[0].need.body.urgent
            quotes = [
                quote if urgent else self._for_half(quote, entries)
                for quote in self.quotes(entries, now_s, wallet - (0 if urgent else kept))
            ]
            if not quotes:
                continue
            if urgent:
                quotes = [each for each in quotes if each.sensor.is_radar] or quotes
            for entry in entries:
                if {q.provider.name for q in quotes if self.can_serve(entry, q)} <= entry.tried:
                    entry.tried.clear()
            grounds = {each: due[each] for each in entries}
            for quote, members, ground, plane in [*self.cover(grounds, quotes, self._is_next)]:
                if quote.price > wallet - (0 if urgent else kept):
                    continue
                ground = self._with_neighbours(quote, members[0], ground, plane)
                if self.order(quote, members, ground, plane, now_s):
                    wallet, kept = wallet - quote.price, self._kept(now_s)
                    for entry in members:
                        entry.tried.add(quote.provider.name)

    def _kept(self, now_s: float) -> Decimal:
        """Return what is left of the quarter for emergencies, until no more of them can come."""
        is_over = now_s > self.world.last_arrival_s and not any(
            each.need.body.urgent for each in self.open
        )
        left = _EMERGENCY_SHARE * self.credit - self.spent(now_s, urgent=True)
        return Decimal(0) if is_over else max(left, Decimal(0))

    def _is_next(self, entry: Entry, quote: Quote) -> bool:
        return quote.provider.name not in entry.tried and self.can_serve(entry, quote)

    def _for_half(self, quote: Quote, entries: Sequence[Entry]) -> Quote:
        """Cut a quote to half of the time left, but leave it a pass and its shortest window.

        It stays whole if the provider could do nothing with the other half.
        """
        if quote.provider.cycle:
            return quote
        lead_s, shortest_s = quote.provider.timing_of(quote.tier)
        passes_s = next(own for each in entries if len(own := self.passes(each, quote)))
        half_s = (quote.start_s + quote.end_s) / 2
        end_s = max(half_s, quote.start_s + shortest_s, passes_s[0] + 60)
        is_useful = passes_s[-1] > end_s + lead_s and quote.end_s - end_s - lead_s > shortest_s
        return quote._replace(end_s=end_s) if is_useful else quote

    def _with_neighbours(
        self, quote: Quote, member: Entry, ground: BaseGeometry, plane: Plane
    ) -> BaseGeometry:
        """Add the other open sites that the same scene can hold at no cost."""
        for entry in self.open:
            is_site = not entry.missing.area
            if is_site and entry.need.takes(quote.sensor) and are_neighbours(member, entry):
                more = shapely.GeometryCollection([ground, plane.flat(entry.missing)])
                west, south, east, north = more.bounds
                ground = more if max(east - west, north - south) <= quote.side_km else ground
        return ground


def _waits(entry: Entry, now_s: float) -> bool:
    """Return whether a free pass may yet do, in the first half of a request's window."""
    return bool(entry.free_scenes) and now_s < (entry.need.start_s + entry.need.end_s) / 2


class OrderEverywhere(Buyer):
    """Orders at once from every provider that can serve, for the whole window, while it can pay."""

    def buy(self, now_s: float) -> None:
        wallet = self.wallet(now_s)
        names = {each.name for each in self.world.sellers}
        for entries in neighbourhoods([each for each in self.open if each.tried < names]):
            quotes = [*self.quotes(entries, now_s, wallet)]
            for seller in self.world.sellers:
                own = [q for q in quotes if q.provider is seller and q.price <= wallet]
                grounds = {e: e.missing for e in entries if seller.name not in e.tried}
                if not (own and grounds):
                    continue
                for quote, members, ground, plane in [*self.cover(grounds, own, self.can_serve)]:
                    if quote.price <= wallet and self.order(quote, members, ground, plane, now_s):
                        wallet -= quote.price
                        for entry in members:
                            entry.tried.add(seller.name)
