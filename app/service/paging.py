"""The query and the answer for lists that are read a page at a time."""

from collections.abc import Sequence
from typing import Annotated, Generic, TypeVar

from pydantic import BaseModel, BeforeValidator, Field

from ..domain import limits
from ..domain.values import Body
from ..formats.values.options import split_at_commas
from ..store.rows import Span

Item = TypeVar("Item")

Several = Annotated[list[Item], BeforeValidator(split_at_commas), Field(max_length=20)]
"""A query parameter that may be repeated, or hold a comma-separated list."""


class Paging(Body):
    limit: Annotated[int, Field(ge=1, le=limits.PAGE_SIZE)] = 100
    next: Annotated[str, Field(pattern=r"^[0-9]{1,18}$")] | None = Field(
        None, description="The `next` of the page before."
    )

    @property
    def span(self) -> Span:
        """Return the page as the store takes it."""
        return Span(self.limit, None if self.next is None else int(self.next))


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None


def page(items: list[Item], after: int | None) -> Page[Item]:
    """Return these items as a page.

    `after` is where the next starts, or None if this is the last.
    """
    return Page(items=items, next=None if after is None else str(after))


def page_of(everything: Sequence[Item], paging: Paging) -> Page[Item]:
    """Return one page of a list that is short enough to hold whole."""
    start = int(paging.next or 0)
    end = start + paging.limit
    return page(list(everything[start:end]), end if end < len(everything) else None)
