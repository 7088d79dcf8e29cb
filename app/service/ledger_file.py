"""The ledger as a file for a spreadsheet."""

import csv
import io
from collections.abc import Iterator

from ..domain import limits
from ..domain.records import Caller
from ..formats.cells import shielded
from . import money
from .context import Service


def ledger_csv(service: Service, caller: Caller, query: money.LedgerQuery) -> Iterator[str]:
    """Every entry that the query matches, a page to a piece. It is refused before the first."""
    query = query.model_copy(update={"limit": limits.PAGE_SIZE})
    first = money.ledger(service, caller, query)
    currency = shielded(money.read_budget(service).currency)

    def pieces() -> Iterator[str]:
        # Without the byte-order mark, Excel garbles accents.
        yield "\ufeff" + ",".join([*money.LedgerEntry.model_fields, "currency"]) + "\r\n"
        page = first
        while True:
            buffer = io.StringIO()
            csv.writer(buffer).writerows([*_cells(entry), currency] for entry in page.items)
            yield buffer.getvalue()
            if page.next is None:
                return
            page = money.ledger(service, caller, query.model_copy(update={"next": page.next}))

    return pieces()


def _cells(entry: money.LedgerEntry) -> list[str | None]:
    named = {
        name: shielded(text) for name in ("planner", "account") if (text := getattr(entry, name))
    }
    return list((entry.model_dump(mode="json") | named).values())
