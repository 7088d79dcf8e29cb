"""What a table is about, by which its row of headers is found among titles and other sheets."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...domain.errors import Invalid
from ..values.options import ImportOptions
from .columns import header_score, no_position


@dataclass(frozen=True)
class Subject:
    """The things that a table lists, one to a row."""

    name: str
    score: Callable[[Sequence[object], ImportOptions], int]
    """Says how much a row looks like the headers, as a sum of `Fit`s. It is 0 if it cannot be."""
    not_found: Callable[[Sequence[object]], Invalid]
    """Gives the refusal of a file with no such row, from the row that came nearest."""


PLACES = Subject("places", header_score, no_position)
