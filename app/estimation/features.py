"""The features from which a planner's chances of accepting and completing are estimated.

A feature is one row of `FEATURES`. An assignment stores its raw inputs by name, and one that it
lacks takes its neutral value. So a feature can be added or rescaled, and all that was learned from
earlier assignments still counts.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..domain.arrays import Floats, Ints
from ..domain.backlog import Backlog

LONG_DURATION_S = 612.0
"""The longest duration in the paper's experiment. Longer ones count as this."""


class Windows(Protocol):
    """What a feature may read of the windows that were found. `target` is a row of the backlog."""

    @property
    def target(self) -> Ints: ...
    @property
    def start_s(self) -> Floats: ...
    @property
    def end_s(self) -> Floats: ...
    @property
    def difficulty(self) -> Floats: ...
    @property
    def coverage(self) -> Floats: ...


@dataclass(frozen=True)
class Feature:
    """A raw input, scaled to run from -0.5 at 0 to 0.5 at `highest`. The middle is neutral."""

    name: str
    highest: float
    read: Callable[[Backlog, Windows], Floats]
    """Gives the raw input of each window."""


FEATURES = (
    Feature("difficulty", 1, lambda requests, windows: windows.difficulty),
    Feature(
        "duration", LONG_DURATION_S, lambda requests, windows: requests.duration_s[windows.target]
    ),
    Feature("coverage", 1, lambda requests, windows: windows.coverage),
)

NAMES = ("constant", *(feature.name for feature in FEATURES))
"""The names of an estimator's coefficients, in order."""

MID_RANGE = np.eye(len(NAMES))[0]
"""The features of an assignment whose every input is neutral."""

StoredInputs = Mapping[str, float] | Sequence[float]
"""An assignment's raw inputs by name or, if it was stored without them, its scaled features."""

_UNNAMED = {"difficulty": 1.0, "duration": 612.0, "coverage": 1.0}
"""The order and the scales of the features of assignments that were stored without raw inputs."""


def raw_inputs(requests: Backlog, windows: Windows) -> dict[str, Floats]:
    """Return every feature's raw input for each window, by the feature's name."""
    return {feature.name: feature.read(requests, windows) for feature in FEATURES}


def scaled(inputs: Mapping[str, Floats]) -> Floats:
    """Return a row of features for each entry of these columns. A missing column is neutral."""
    features = np.tile(MID_RANGE, (len(next(iter(inputs.values()))), 1))
    for column, feature in enumerate(FEATURES, 1):
        if feature.name in inputs:
            features[:, column] = np.clip(inputs[feature.name] / feature.highest, 0, 1) - 0.5
    return features


def of_stored(stored: Sequence[StoredInputs]) -> Floats:
    """Return a row of features for each assignment, from what was stored with it."""
    named = [own if isinstance(own, Mapping) else _named(own) for own in stored]
    return scaled(
        {
            feature.name: np.array([own.get(feature.name, feature.highest / 2) for own in named])
            for feature in FEATURES
        }
    )


def _named(features: Sequence[float]) -> dict[str, float]:
    pairs = zip(_UNNAMED.items(), features[1:], strict=False)
    return {name: (feature + 0.5) * highest for (name, highest), feature in pairs}
