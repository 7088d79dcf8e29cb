"""An experiment's outcomes as tables and plots. Standard errors are over seeds."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..estimation.calibration import Reliability, reliability
from .drawn import draw_conditions
from .experiment import BOUND, HALF_LIFE_H, WISHES, TrialResult
from .fleet import Aircraft
from .plots import Series, plot

_EVERY = range(1, 13)
_RATIOS: tuple[tuple[str, str, str, str, range], ...] = (
    ("a", "paper", BOUND, "all", _EVERY),
    ("a", "lookahead", BOUND, "all", _EVERY),
    ("a", "lookahead", "paper", "1 to 6", range(1, 7)),
    ("a", "lookahead", "paper", "7 to 12", range(7, 13)),
    ("a", "lookahead", "broker", "all", _EVERY),
    ("a", "paper", "myopic", "all", _EVERY),
    ("b", "lookahead", "paper+forecast", "all", _EVERY),
    ("b", "lookahead", "paper+reports", "all", _EVERY),
    ("b", "lookahead", "broker+forecast", "all", _EVERY),
    ("b", "lookahead", BOUND, "all", _EVERY),
)
_PAIRED = ("lookahead", "paper+reports")
_CONDITIONS = ("aircraft + satellites", "load", "windows, h", "with")


@dataclass(frozen=True)
class Estimate:
    """A mean over seeds."""

    mean: float
    error: float
    """The mean's standard error, which is NaN from a single seed."""

    def text(self, places: int = 3, scale: float = 1) -> str:
        if np.isnan(self.mean):
            return "-"
        error = "" if np.isnan(self.error) else f" ± {scale * self.error:.{places}f}"
        return f"{scale * self.mean:.{places}f}{error}"


class Findings:
    """The results of an experiment's trials, summed up over seeds."""

    def __init__(self, outcomes: Iterable[TrialResult]) -> None:
        self._outcomes = list(outcomes)

    def mean(self, figure: str = "value_per_request", **trial: Any) -> Estimate:
        """Return a figure's mean over the trials that have these settings."""
        return estimate_of(list(self._by_seed(figure, _EVERY, trial).values()))

    def ratio(self, world: str, over: str, under: str, cases: Container[int]) -> Estimate | None:
        """Return the ratio of two policies' mean values, with the error of paired differences."""
        return self._paired(
            cases, {"world": world, "policy": over}, {"world": world, "policy": under}
        )

    def sharing_ratio(self, cases: Container[int] = _EVERY, **trial: Any) -> Estimate | None:
        """Return the paired ratio of the value with shared scenes to the value without."""
        return self._paired(cases, trial | {"sharing": True}, trial | {"sharing": False})

    def _paired(self, cases: Container[int], *trials: dict[str, Any]) -> Estimate | None:
        top, bottom = (self._by_seed("value_per_request", cases, trial) for trial in trials)
        return ratio_of(top, bottom)

    def reliabilities(self) -> dict[tuple[str, str], Reliability]:
        """Return how well the odds matched what happened, by world and policy."""
        pooled: dict[tuple[str, str], list[TrialResult]] = defaultdict(list)
        for outcome in self._outcomes:
            if outcome.odds:
                pooled[outcome.trial.world, outcome.trial.policy].append(outcome)
        return {
            key: reliability(
                np.concatenate([o.odds for o in own]), np.concatenate([o.completed for o in own])
            )
            for key, own in sorted(pooled.items())
        }

    def tables(self) -> str:
        """Return the study's tables as Markdown."""
        studies = self._values("study")
        if studies == ["n-max"]:
            return self._n_max()
        if studies == ["sooner"]:
            return self._sooner()
        if studies == ["sharing"]:
            return self._sharing()
        if studies == ["competition"]:
            return self._competition()
        parts = [*map(self._cases, self._values("world")), self._ratios(), self._odds()]
        return "\n".join(part for part in parts if part)

    def plots(self) -> dict[str, str]:
        """Return the study's plots as SVG, by file name."""
        if self._values("study") != ["policies"]:
            return {}
        files = {}
        for world in self._values("world"):
            cases, series = self._values("case", world=world), []
            for policy in self._values("policy", world=world):
                means = [self.mean(world=world, policy=policy, case=case).mean for case in cases]
                series.append(Series(policy, cases, means, joined=False))
            title = f"World {world.upper()}"
            files[f"world-{world}.svg"] = plot(title, "case", "value per request", series, cases)
        curves = [
            Series(f"{w.upper()}, {p}", [b.predicted for b in r.bins], [b.observed for b in r.bins])
            for (w, p), r in self.reliabilities().items()
        ]
        if curves:
            curves.append(Series("perfect", [0, 1], [0, 1]))
            ticks = [n / 5 for n in range(6)]
            files["odds.svg"] = plot("Odds at submission", "stated", "completed", curves, ticks)
        return files

    def _cases(self, world: str) -> str:
        policies = self._values("policy", world=world)
        rows = [
            [case, *(self.mean(world=world, policy=p, case=case).text() for p in policies)]
            for case in self._values("case", world=world)
        ]
        rows.append(["all", *(self.mean(world=world, policy=p).text() for p in policies)])
        return table_of(f"World {world.upper()}: value per request", ["case", *policies], rows)

    def _ratios(self) -> str:
        rows = [
            [world.upper(), named, over, under, ratio.text(1, 100)]
            for world, over, under, named, cases in _RATIOS
            if (ratio := self.ratio(world, over, under, cases))
        ]
        return table_of("Paired ratios", ["world", "cases", "policy", "against", "%"], rows)

    def _odds(self) -> str:
        rows = [
            [
                *(world.upper(), policy, f"{own.count:,}", f"{own.calibration_error:.3f}"),
                *(f"{own.brier:.3f}", f"{own.base_rate_brier:.3f}"),
                f"{1 - own.brier / own.base_rate_brier:.0%}" if own.base_rate_brier else "-",
            ]
            for (world, policy), own in self.reliabilities().items()
        ]
        header = ["world", "policy", "requests", "calibration error", "Brier", "base rate's"]
        return table_of("Odds at submission, after the first day", [*header, "better by"], rows)

    def _n_max(self) -> str:
        figures = {"value_per_request": 3, "sends": 0, "cpu_s": 1}
        header = ["world", "policy", "N_max", "value per request", "sends", "CPU s a week"]
        rows = self._varied("max_planners", self._values("max_planners"), figures)
        return table_of("Sends per request and iteration", header, rows)

    def _sooner(self) -> str:
        figures = {"marked_wait_h": 1, "marked_completed_share": 2, "completed_share": 2}
        header = ["world", "policy", "they ask for", "their wait, h", "theirs completed"]
        title = f"One request in ten has a half-life of {HALF_LIFE_H:g} h, or is urgent"
        return table_of(title, [*header, "all completed"], self._varied("wish", WISHES, figures))

    def _sharing(self) -> str:
        rows = []
        for world, case, policy, overlap in dict.fromkeys(
            (t.world, t.case, t.policy, t.overlap) for t in (o.trial for o in self._outcomes)
        ):
            trial: dict[str, Any] = {
                "world": world,
                "case": case,
                "policy": policy,
                "overlap": overlap,
            }
            values = [self.mean(sharing=each, **trial).text() for each in (False, True)]
            ratio = self.sharing_ratio(_EVERY, **trial)
            change = "-" if ratio is None else Estimate(ratio.mean - 1, ratio.error).text(1, 100)
            rows.append([world.upper(), case, policy, f"{overlap:.0%}", *values, change])
        header = ["world", "case", "policy", "in another's scene", "apart", "shared", "gain, %"]
        return table_of("Value per request with shared scenes", header, rows)

    def _competition(self) -> str:
        """Tabulate each drawn world, and then the median and the worst of each figure."""
        policies, rows, figures = self._values("policy"), [], []
        scored = list(dict.fromkeys(o.trial.policy for o in self._outcomes if o.odds))
        paired = set(_PAIRED) <= set(policies)
        earned = {"expected_value_per_request": "expected", "value_per_request": "earned"}
        for seed in self._values("seed"):
            own = {o.trial.policy: o for o in self._matching({"seed": seed})}
            errors = [
                reliability(np.array(own[p].odds), np.array(own[p].completed)).calibration_error
                for p in scored
            ]
            values = ([self.mean(n, seed=seed, policy=p).mean for p in _PAIRED] for n in earned)
            figures.append(errors + [100 * over / under for over, under in values if paired])
            rows.append([seed, *_described(seed)])
        table, split = np.array(figures), len(scored)
        worst = [*table[:, :split].max(axis=0), *table[:, split:].min(axis=0)]
        rows += [[name, *[""] * len(_CONDITIONS)] for name in ("median", "worst")]
        for row, numbers in zip(rows, [*table, np.median(table, axis=0), worst], strict=True):
            row += [f"{each:.{3 if n < split else 1}f}" for n, each in enumerate(numbers)]
        header = ["seed", *_CONDITIONS, *(f"error, {policy}" for policy in scored)]
        header += [f"{name}, %" for name in earned.values() if paired]
        title = "Drawn worlds: calibration error, and the value of lookahead against paper+reports"
        return table_of(title, header, rows)

    def _varied(self, name: str, values: Sequence[Any], places: dict[str, int]) -> list[list[Any]]:
        rows = []
        for world in self._values("world"):
            for policy in self._values("policy", world=world):
                for value in values:
                    trial = {"world": world, "policy": policy, name: value}
                    cells = [self.mean(figure, **trial).text(n) for figure, n in places.items()]
                    rows.append([world.upper(), policy, value, *cells])
        return rows

    def _matching(self, trial: dict[str, Any]) -> list[TrialResult]:
        return [o for o in self._outcomes if trial.items() <= vars(o.trial).items()]

    def _values(self, name: str, **trial: Any) -> list[Any]:
        return list(dict.fromkeys(getattr(o.trial, name) for o in self._matching(trial)))

    def _by_seed(
        self, figure: str, cases: Container[int], trial: dict[str, Any]
    ) -> dict[int, float]:
        found = defaultdict(list)
        for outcome in self._matching(trial):
            if outcome.trial.case in cases and (number := outcome.figures.get(figure)) is not None:
                found[outcome.trial.seed].append(number)
        return {seed: float(np.mean(numbers)) for seed, numbers in found.items()}


def _described(seed: int) -> list[Any]:
    """Return the cells that say what a drawn world is like, in the order of `_CONDITIONS`."""
    own = draw_conditions(seed)
    aircraft = sum(isinstance(each, Aircraft) for each in own.assets)
    also = {
        "cloud": own.cloud,
        "fees": own.funded is not None,
        "notice": own.notice_h,
        "by day": own.by_day,
    }
    return [
        f"{aircraft} + {len(own.assets) - aircraft}",
        f"{own.load:.1f}",
        "{:g} to {:g}".format(*own.window_h),
        ", ".join(name for name, has in also.items() if has),
    ]


def ratio_of(top: Mapping[int, float], bottom: Mapping[int, float]) -> Estimate | None:
    """Return the ratio of two means over the same seeds, with the error of paired differences."""
    pairs = np.array([(top[seed], bottom[seed]) for seed in top if seed in bottom])
    if not len(pairs) or not pairs[:, 1].any():
        return None
    a, b = pairs.T
    ratio = float(a.mean() / b.mean())
    return Estimate(ratio, estimate_of((a - ratio * b) / b.mean()).error)


def estimate_of(numbers: Any) -> Estimate:
    count = len(numbers)
    error = np.std(numbers, ddof=1) / np.sqrt(count) if count > 1 else np.nan
    return Estimate(float(np.mean(numbers)) if count else np.nan, float(error))


def table_of(title: str, header: list[str], rows: list[list[Any]]) -> str:
    if not rows:
        return ""
    cells = [[str(cell) for cell in row] for row in [header, *rows]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ["| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells]
    return "\n".join([f"### {title}", "", *lines, ""])
