"""The study of buying: each policy at each budget, over paired seeds of world C."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..findings import Estimate, estimate_of, ratio_of, table_of
from ..plots import Series, plot
from .demand import MONTH_DAYS
from .run import CAREFUL, EVERYWHERE, STEP_MIN, desk_of

STUDY = "buying"
COMPARED = ("lookahead", CAREFUL, EVERYWHERE)
CREDIT_PERCENTS = (50.0, 100.0, 200.0)
_KINDS = {"": "all requests", "routine_": "routine requests", "emergency_": "emergencies"}
"""The prefix of each kind's figures, and its name."""


@dataclass(frozen=True)
class DeskTrial:
    """The settings of one simulated month."""

    seed: int
    policy: str
    credit_percent: float
    days: int = MONTH_DAYS
    step_min: int = STEP_MIN


@dataclass(frozen=True)
class DeskResult:
    """The figures of one simulated month."""

    trial: DeskTrial
    figures: dict[str, float | None]
    providers: dict[str, dict[str, float]]


def run_desk_trial(trial: DeskTrial) -> DeskResult:
    desk = desk_of(trial.seed, trial.days)
    credit, began = desk.credit(trial.credit_percent), time.process_time()
    run = desk.run(trial.policy, credit, trial.step_min)
    more = {"credit": float(credit), "cpu_s": time.process_time() - began}
    return DeskResult(trial, run.summary() | more, run.by_provider())


class DeskFindings:
    """The study's results as tables and plots. Standard errors are over seeds."""

    def __init__(self, results: Iterable[DeskResult]) -> None:
        self._results = list(results)
        self._policies = [*dict.fromkeys(each.trial.policy for each in self._results)]
        self._percents = sorted({each.trial.credit_percent for each in self._results})
        self._rows = [(percent, policy) for percent in self._percents for policy in self._policies]

    def mean(self, figure: str, percent: float, policy: str) -> Estimate:
        return estimate_of([*self._by_seed(figure, percent, policy).values()])

    def ratio(self, figure: str, percent: float, policy: str) -> Estimate:
        """Return a policy's mean over the careful buyer's, with the error of paired differences."""
        ours, careful = (self._by_seed(figure, percent, each) for each in (policy, CAREFUL))
        return ratio_of(ours, careful) or Estimate(np.nan, np.nan)

    def tables(self) -> str:
        """Return the study's tables as Markdown."""
        delivered, spent = ([kind + what for kind in _KINDS] for what in ("delivered", "spent"))
        header = ["credit", "policy", "delivered", "routine", "emergency"]
        header += ["spent", "routine", "emergency"]
        means = [
            [
                f"{percent:g}%",
                policy,
                *(self.mean(figure, percent, policy).text() for figure in delivered),
                *(self.mean(figure, percent, policy).text(1, 1e-3) for figure in spent),
            ]
            for percent, policy in self._rows
        ]
        ratios = [
            [f"{percent:g}%", policy]
            + [self.ratio(figure, percent, policy).text(2) for figure in (*delivered, *spent)]
            for percent, policy in self._rows
            if policy != CAREFUL and CAREFUL in self._policies
        ]
        sellers = [*self._results[0].providers]
        bills = [
            [f"{percent:g}%", policy, *(self._bill(name, percent, policy) for name in sellers)]
            for percent, policy in self._rows
        ]
        tables = [
            ("The share delivered, and the thousands spent", header, means),
            ("As multiples of the careful buyer's", header, ratios),
            ("The thousands paid to each provider", [*header[:2], *sellers], bills),
        ]
        return "\n".join(table_of(*each) for each in tables if each[2])

    def plots(self) -> dict[str, str]:
        """Return plots of delivery against spend as SVG, by file name. A point is one credit."""
        files = {}
        for kind, name in _KINDS.items():
            series = [
                Series(
                    policy,
                    [
                        self.mean(f"{kind}spent", each, policy).mean / 1000
                        for each in self._percents
                    ],
                    [self.mean(f"{kind}delivered", each, policy).mean for each in self._percents],
                )
                for policy in self._policies
            ]
            if not np.isnan([own.y for own in series]).any():
                ticks = _ticks(max(x for own in series for x in own.x))
                labels = f"World C: {name}", "thousands spent", "share delivered"
                files[f"{STUDY}-{kind.rstrip('_') or 'all'}.svg"] = plot(*labels, series, ticks)
        return files

    def _matching(self, percent: float, policy: str) -> list[DeskResult]:
        return [
            each
            for each in self._results
            if (each.trial.credit_percent, each.trial.policy) == (percent, policy)
        ]

    def _by_seed(self, figure: str, percent: float, policy: str) -> dict[int, float]:
        own = {each.trial.seed: each.figures[figure] for each in self._matching(percent, policy)}
        return {seed: number for seed, number in own.items() if number is not None}

    def _bill(self, provider: str, percent: float, policy: str) -> str:
        paid = [each.providers[provider]["spent"] for each in self._matching(percent, policy)]
        return f"{np.mean(paid) / 1000:.1f}"


def _ticks(highest: float) -> Sequence[float]:
    """Return up to nine round numbers, from 0 to at least this."""
    steps = (digit * 10**power for power in range(15) for digit in (1, 2, 5))
    step = next(each for each in steps if 8 * each >= highest)
    return range(0, int(np.ceil(highest / step)) * step + 1, step)
