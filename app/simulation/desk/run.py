"""One policy with one budget in world C."""

from dataclasses import replace
from datetime import timedelta
from decimal import Decimal
from functools import cached_property, lru_cache

import numpy as np

from ...domain.errors import Invalid
from ...domain.money.tariffs import rounded
from ...planning.assembly.settings import DEFAULTS
from ...planning.plan import POLICIES as SERVICE_POLICIES
from .baselines import CarefulBuyer, OrderEverywhere
from .demand import MONTH_DAYS
from .market import Market
from .score import DeskRun
from .service import Intake, ServiceBuyer
from .world import DeskWorld

CAREFUL, EVERYWHERE = "careful", "order-everywhere"
_BASELINES = {CAREFUL: CarefulBuyer, EVERYWHERE: OrderEverywhere}
POLICIES = (*SERVICE_POLICIES, *_BASELINES)
STEP_MIN = round(DEFAULTS.schedule.step / timedelta(minutes=1))
_NO_LIMIT = Decimal(10**9)


class Desk:
    """One seed's world, with all that its runs can share."""

    def __init__(self, seed: int, days: float = MONTH_DAYS) -> None:
        self.world = DeskWorld(seed, days)

    @cached_property
    def _intake(self) -> Intake:
        return Intake(self.world)

    @cached_property
    def full_budget(self) -> Decimal:
        """What the careful buyer spends with no limit."""
        return rounded(Decimal(self.run(CAREFUL, _NO_LIMIT).spent()))

    def credit(self, percent: float) -> Decimal:
        return rounded(self.full_budget * Decimal(percent) / 100)

    def run(self, policy: str, credit: Decimal, step_min: int = STEP_MIN) -> DeskRun:
        """Let a policy spend one prepaid credit. It acts once in every step."""
        if policy not in POLICIES:
            raise Invalid(f"must be one of {', '.join(POLICIES)} in world C", "#/policy")
        world, market = self.world, Market(self.world)
        times_s = np.arange(world.start.timestamp(), world.end.timestamp(), 60 * step_min).tolist()
        if policy in _BASELINES:
            baseline = _BASELINES[policy](world, market, credit)
            for now_s in times_s:
                baseline.act(now_s)
            return DeskRun.of(world, market, [])
        settings = replace(
            DEFAULTS,
            schedule=replace(DEFAULTS.schedule, step=timedelta(minutes=step_min)),
            options=replace(DEFAULTS.options, policy=policy),
        )
        service = ServiceBuyer(world, market, credit, self._intake, settings)
        for now_s in times_s:
            service.act(now_s)
        service.finish()
        return DeskRun.of(world, market, [*service.records.assignments.values()])


@lru_cache(maxsize=2)
def desk_of(seed: int, days: float = MONTH_DAYS) -> Desk:
    return Desk(seed, days)


def simulate_desk(
    seed: int,
    policy: str,
    budget_percent: float = 100,
    days: float = MONTH_DAYS,
    step_min: int = STEP_MIN,
) -> DeskRun:
    """Run a policy with a share of what the careful buyer spends when it has no limit."""
    desk = desk_of(seed, days)
    return desk.run(policy, desk.credit(budget_percent), step_min)
