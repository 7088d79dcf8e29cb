"""What keeps a planner from being asked for the first request of a survey, whatever its rivals."""

import numpy as np

from ..opportunities.finder import may_serve
from ..opportunities.reasons import Reason, why_not
from ..planning.snapshot import Snapshot
from ..planning.stakes import allowance, funds
from .search import Search
from .survey import Survey

NO_GAP = "min_gap", "all of the window is within min_gap_h of another occurrence's collection"


def no_opportunity(searched: Search, surveyed: Survey, index: int) -> Reason:
    """Why the planner at this position has none."""
    planner, offer = searched.fleet[index], searched.offers[index]
    if planner.status == "paused":
        return "paused", "it is paused"
    if why := surveyed.why_withheld(0, index):
        return "held_back", why
    if index in searched.found.offer[surveyed.too_cloudy]:
        return "cloud", "the forecast is over the cloud limit at each of its opportunities"
    if index in searched.found.offer:
        return "already_asked", "it was already asked for each phase in which it could collect this"
    if searched.targets.start_s[0] >= searched.targets.end_s[0]:
        return NO_GAP
    if planner.body.finds_its_own and may_serve(searched.targets, searched.quality, offer)[0]:
        if any(notice.offer == index for notice in searched.notices):
            return "finder_failed", "its own finder failed"
        return "not_offered", "its own finder offers nothing"
    return why_not(searched.targets, searched.quality, offer)


def no_send(snapshot: Snapshot, index: int) -> Reason | None:
    """Why none of that planner's opportunities can be sent, if it is for want of money or room."""
    ahead = snapshot.opportunities
    rows = np.flatnonzero((ahead.request == 0) & (ahead.planner == index))
    fee, phase = ahead.fee[rows], ahead.phase[rows]
    if (fee > allowance(snapshot, rows, in_all=False)).all():
        return "over_limit", "its fee is over what max_spend, or the account's daily limit, leaves"
    if (fee > np.minimum(funds(snapshot)[phase], max(snapshot.wallet, snapshot.max_wallet))).all():
        return "out_of_money", "the wallet cannot pay its fee"
    if (snapshot.phases.room[phase] <= 0).all():
        return "outbid", "all of its places have gone to other requests"
    return None
