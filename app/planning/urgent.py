"""Urgent requests, which are served before any other and never wait for a better pass."""

import numpy as np

from ..allocation.program import ranks
from ..allocation.worth import best_of, headroom
from .candidates import Outlook, Stakes, funds, usable
from .links import chance_of, links_of
from .snapshot import Snapshot


def urgent_stakes(snapshot: Snapshot, outlook: Outlook) -> Stakes:
    """Their sends in due phases, valued as if there were no later phase and money were free."""
    ahead, flight, urgent = snapshot.opportunities, snapshot.in_flight, snapshot.queue.urgent
    rows = np.flatnonzero(urgent[ahead.request] & snapshot.phases.due[ahead.phase])
    links = links_of(snapshot, rows, urgent=True)
    expected, added = headroom(
        len(urgent),
        flight.request,
        flight.value,
        outlook.in_flight * (1 - flight.cloud),
        links.request,
        links.value,
    )
    worth = best_of(added, chance_of(snapshot, outlook, links))
    return Stakes(rows, links, worth, ahead.fee[rows], float(expected[urgent].sum()))


def money_to_keep(snapshot: Snapshot) -> float:
    """What must stay in the wallet for each urgent request to pay for its next opportunity."""
    ahead, phases = snapshot.opportunities, snapshot.phases
    waiting = snapshot.queue.urgent[ahead.request] & ~phases.due[ahead.phase]
    rows = np.flatnonzero(waiting & usable(snapshot))
    rows = rows[np.lexsort((phases.cutoff_s[ahead.phase[rows]], ahead.request[rows]))]
    rows = rows[ranks(ahead.request[rows]) == 0]
    rows = rows[np.argsort(ahead.phase[rows], kind="stable")]
    rows = rows[ranks(ahead.phase[rows]) < phases.room[ahead.phase[rows]]]
    rows = rows[np.argsort(phases.cutoff_s[ahead.phase[rows]], kind="stable")]
    if not len(rows) or np.isinf(snapshot.wallet):
        return 0.0
    earned = funds(snapshot)[ahead.phase[rows]] - snapshot.wallet
    return max(0.0, float((np.cumsum(ahead.fee[rows]) - earned).max()))
