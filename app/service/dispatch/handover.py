"""What becomes of open assignments when their planner changes to another kind of adapter.

An unanswered one that was not delivered the old way is sent the new way, or refunded if there is
none. One whose message or order may have arrived is left as it is, since sending it again could
have it collected and billed twice.
"""

from datetime import datetime

from ...domain.adapters import ADAPTERS
from ...store import outbox, stranded, watches
from ..context import Service
from ..records.locked_requests import LockedRequests

_AT_ONCE = 2_000


def hand_over(service: Service, now: datetime) -> bool:
    """Deal with some of the assignments that wait on a former adapter. Return whether any did."""
    kinds = {key: planner.body.adapter.kind for key, planner in service.planners().items()}
    with service.database.read() as db:
        if not (waiting := stranded.find(db, kinds, now, _AT_ONCE)):
            return False
    with service.database.write() as db:
        watches.lock(db, waiting)
        locked = LockedRequests(service, db, waiting.values())
        message_ids = {each for key in waiting if (each := locked.assignments[key].message_id)}
        messages = outbox.lock(db, [*message_ids])
        # A delivery or an order may have been tried before the locks were ours.
        still_waiting = stranded.find(db, kinds, now, _AT_ONCE).keys() & waiting.keys()
        watches.remove(db, still_waiting)
        for assignment in (locked.assignments[key] for key in still_waiting):
            if message := messages.get(assignment.message_id or ""):
                message.due_at = message.expires_at = now
            old, new = ADAPTERS[assignment.adapter_kind or ""], kinds[assignment.planner_id]
            assignment.message_id, assignment.adapter_kind = None, new
            if not old.is_tasked:
                assignment.withdraw()
            elif ADAPTERS[new].is_tasked and not locked.is_needless(assignment):
                locked.send_again(assignment)
            else:
                assignment.give_up(never_arrived=True)
        outbox.save(db, messages.values())
        locked.save()
    return True
