"""Making the iteration after a failure a smaller one, since too large a job may be the cause.

An iteration counts as failed from its start until it has published, because one that is killed for
its memory cannot say so.
"""

from ...store import state
from ...store.database import Connection

_DOCUMENT = "iteration_share"
_LEAST, _RECOVERY = 2**-10, 1.1
"""A failure halves the share, down to this, and each success multiplies it by this."""


def begin(db: Connection) -> float:
    """Return the share of its usual memory that this iteration may use, and count it failed."""
    share = float(state.read(db, _DOCUMENT).get("share", 1))
    state.write(db, _DOCUMENT, {"share": max(share / 2, _LEAST)})
    return share


def succeed(db: Connection, share: float, was_cut: bool) -> None:
    """Record a success. If the share cut nothing from the iteration, the next one has it all."""
    state.write(db, _DOCUMENT, {"share": min(share * _RECOVERY, 1) if was_cut else 1})
