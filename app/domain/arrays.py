"""Tables held as columns. Times in arrays are seconds since 1970 UTC."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


@dataclass(frozen=True)
class Columns:
    """A dataclass whose fields are arrays with one entry, or one row, for each record."""

    def __len__(self) -> int:
        return len(getattr(self, next(iter(self.__dataclass_fields__))))

    def take(self, rows: Ints | Bools | slice) -> Self:
        return type(self)(**{name: getattr(self, name)[rows] for name in self.__dataclass_fields__})

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Return the records of one or more tables, in order."""
        names = [f.name for f in fields(cls)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    def followed_by(self, parts: Iterable[Self]) -> Self:
        """Join like `join`, but grow each column in place, so a big result is never held twice."""
        columns = {f.name: getattr(self, f.name).copy() for f in fields(self)}
        for part in parts:
            for name, column in columns.items():
                filled = len(column)
                column.resize((filled + len(part), *column.shape[1:]), refcheck=False)
                column[filled:] = getattr(part, name)
        return type(self)(**columns)
