"""The windows that planners' own finders gave the last iteration, kept for rehearsals.

A user's call may ask a provider about that user's request, but never about anyone else's.
"""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from math import ceil

import numpy as np

from ...domain.backlog import Backlog
from ...domain.records import Planner
from ...opportunities.phasing import span_s
from ...opportunities.tables import Found, Notice, Offer, Quality, Targets
from ...store import state
from ..context import Service
from .own_finders import WINDOW_COLUMNS, as_opportunities, offered_windows, windows_of

LONGEST_QUEUE = 1_000
"""The longest queue that is rehearsed. A longer one would take too long, so the odds are used."""
_MOST_WINDOWS = 50_000

Offers = Mapping[int, tuple[Planner, Offer]]


def _name(planner: Planner) -> str:
    return f"windows:{planner.id}"


def ask_and_keep(
    service: Service,
    now: datetime,
    backlog: Backlog,
    targets: Targets,
    quality: Quality,
    offers: Offers,
) -> tuple[list[Found], list[Notice]]:
    """Do as `ask_finders` does, and keep the soonest windows if the queue can be rehearsed."""
    offered, notices = offered_windows(service, now, backlog, targets, quality, offers)
    if offered and len(backlog) <= LONGEST_QUEUE:
        with service.database.write() as db:
            for index, found in offered.items():
                soonest = found.take(np.argsort(found.start_s, kind="stable")[:_MOST_WINDOWS])
                lines = np.column_stack([getattr(soonest, name) for name in WINDOW_COLUMNS])
                kept = {
                    "sensors": _sensors(planner := offers[index][0]),
                    "requests": [*zip(backlog.id, backlog.revision.tolist(), strict=True)],
                    "windows": np.where(np.isnan(lines), None, lines).tolist(),  # type: ignore[call-overload]
                }
                state.write(db, _name(planner), kept)
    return as_opportunities(offered, targets, quality, offers), notices


def _sensors(planner: Planner) -> list[list[str]]:
    return [[asset.name, *(s.key for s in asset.sensors)] for asset in planner.body.assets]


class KeptWindows:
    """An `Ask` that calls the finders about one request only, and seldom more than once."""

    def __init__(self, request_id: str) -> None:
        self._request_id = request_id
        self._own: dict[int, tuple[float, float, Found]] = {}
        """By planner, the span that it was asked about, and the request's windows in that."""

    def __call__(
        self,
        service: Service,
        now: datetime,
        backlog: Backlog,
        targets: Targets,
        quality: Quality,
        offers: Offers,
    ) -> tuple[list[Found], list[Notice]]:
        if not offers:
            return [], []
        own = np.flatnonzero(backlog.id == self._request_id)
        if len(own):
            self._ask(service, now, backlog.take(own), targets.take(own), quality, offers)
        with service.database.read() as db:
            stored = state.read_many(db, [_name(planner) for planner, _ in offers.values()])
        row_of = {pair: n for n, pair in enumerate(zip(backlog.id, backlog.revision, strict=True))}
        offered = {}
        for index, (planner, _) in offers.items():
            kept = stored.get(_name(planner), {})
            found = windows_of(kept["windows"] if kept.get("sensors") == _sensors(planner) else [])
            rows = np.array([row_of.get((k, n), -1) for k, n in kept.get("requests", ())], np.intp)
            found = replace(found, target=rows[found.target])
            parts = [found.take(~np.isin(found.target, own))]
            if len(own):
                its = self._own[index][2]
                parts.append(replace(its, target=own[its.target]))
            offered[index] = Found.join(parts)
        return as_opportunities(offered, targets, quality, offers), []

    def _ask(
        self,
        service: Service,
        now: datetime,
        backlog: Backlog,
        targets: Targets,
        quality: Quality,
        offers: Offers,
    ) -> None:
        """Ask for a horizon more than is needed, which then serves the following iterations too."""
        wider = {}
        for index, (planner, offer) in offers.items():
            (first_s, last_s), known = span_s(offer), self._own.get(index)
            if known is None or first_s < known[0] or last_s > known[1]:
                more = ceil(3600 * service.config.horizon_h / offer.phase_s)
                phases = range(offer.phases.start, offer.phases.stop + more)
                wider[index] = planner, replace(offer, phases=phases)
        offered, _ = offered_windows(service, now, backlog, targets, quality, wider)
        for index, (_, offer) in wider.items():
            self._own[index] = *span_s(offer), offered.get(index, windows_of([]))
