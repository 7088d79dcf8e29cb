"""The requests of a long queue whose later phases were searched, and whom each stands for.

Every request has its opportunities in the phases that are due. Only those of the sample have the
later ones too. What another request can expect from later phases is read from the few in the sample
that are most like it, and its demand for those phases is added to theirs.
"""

from dataclasses import dataclass

import numpy as np

from ..domain.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Sample:
    """A sample of a queue. All rows are rows of that queue."""

    searched: Bools
    """Whether each request is in the sample."""
    alike: Ints
    """For each request that is not, in order, a line of the sampled ones that are most like it."""
    value: Floats
    """What each request would earn from a perfect image at the start of its window."""

    def gathered(self, amounts: Floats) -> Floats:
        """Return an amount for each request, with those of the others moved to the sample."""
        shares = np.repeat(amounts[~self.searched], self.alike.shape[1]) / self.alike.shape[1]
        return amounts * self.searched + np.bincount(self.alike.ravel(), shares, len(amounts))

    def typical(self, figures: Floats) -> Floats:
        """Return a figure for each request, which outside the sample is the median of its like."""
        spread = figures.copy()
        spread[~self.searched] = np.sort(figures[self.alike])[:, (self.alike.shape[1] - 1) // 2]
        return spread

    def expected(self, worth: Floats, slope: Floats) -> Floats:
        """Return what each request can expect, from the `worth` of each one in the sample.

        `slope` is how much of a rise in its value each would keep.
        """
        spread, others = worth.copy(), ~self.searched
        more = self.value[others, None] - self.value[self.alike]
        spread[others] = np.maximum(worth[self.alike] + slope[self.alike] * more, 0).mean(axis=1)
        return spread
