"""Reading all that a plan is made from, once the search is done."""

from collections.abc import Sequence
from datetime import datetime

from ...domain.assignments import Assignment
from ...estimation.estimators import Estimators
from ...planning.assembly.plan_input import PlanInput, assemble
from ...planning.assembly.search import SearchResult
from ...store import assignments
from ...store.buying import approvals
from ..context import Service
from .facts import read_facts


def read_plan_input(
    service: Service,
    now: datetime,
    searched: SearchResult,
    estimators: dict[str, Estimators],
    patience_s: float,
    supposed: Sequence[Assignment] = (),
) -> PlanInput:
    """Read the facts and assemble them.

    The `supposed` assignments count as in flight too, but have taken no room and no money.
    """
    with service.database.read() as db:
        # In this order, one that is approved meanwhile is seen twice rather than not at all.
        in_force = approvals.in_force(db, now)
        sent = [*assignments.current(db, now), *supposed]
    facts = read_facts(service, now, searched.backlog, estimators, sent, patience_s, in_force)
    return assemble(facts, searched, service.config.schedule, service.config.policy)
