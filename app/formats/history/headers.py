"""Which column of a file of past orders holds what, however its header is spelled."""

import re
from collections.abc import Mapping, Sequence

from ...domain.errors import Invalid
from ...domain.values import unknown_name
from ..sources.table import Table
from ..text import listed, quoted
from ..values.cells import is_blank
from ..values.headers import Fit, key_of

SPELLINGS = {
    "outcome": "outcome orderoutcome finalstatus orderstatus taskstatus taskingstatus status "
    "statuscode orderstate result ergebnis statut estado resultat state",
    "delivered": "delivered completed collected fulfilled acquired success successful",
    "accepted": "accepted confirmed feasible",
    "reason": "reason failurereason failreason statusreason reasoncode reasontext rejectionreason "
    "cancellationreason cause why grund motif comment comments note notes remark remarks",
    "ordered_at": "orderedat ordered orderedon orderdate dateordered ordertime submitted "
    "submittedat submittedon submissiondate datesubmitted placed placedat placedon created "
    "createdat createdon createddate datecreated requested requestedat requestdate bestelldatum "
    "date datum fecha timestamp windowstart windowopen start startdate collectedat collectiondate "
    "acquisitiondate capturedate deliverydate deliveredat",
    "order_id": "orderid ordernumber orderno ordernr ordernum orderref orderreference order "
    "taskid tasknumber taskingid taskingrequestid jobid jobnumber jobno bestellnummer id "
    "requestid reference ref",
    "provider": "provider vendor supplier planner providername vendorname suppliername",
}
"""Each field's spellings, with no case or word breaks. An earlier one wins over a later one."""

_RANKS = {
    spelling: (name, rank)
    for name, spellings in SPELLINGS.items()
    for rank, spelling in enumerate(spellings.split())
}
_NOTE = re.compile(r"\(.*?\)|\[.*?\]|[ _](utc|gmt)\s*$", re.IGNORECASE)


def chosen_headers(pairs: Sequence[str]) -> dict[str, str]:
    """Return the headers that a caller names as `field:header`, by field."""
    chosen = {}
    for pair in pairs:
        name, _, header = (part.strip() for part in pair.partition(":"))
        if name not in SPELLINGS or not header:
            detail = unknown_name(name, SPELLINGS) if header else "is not field:header"
            raise Invalid(f"{quoted(pair)}: {detail}", "#/columns")
        chosen[name] = header
    return chosen


def _meaning(header: str, chosen: Mapping[str, str]) -> tuple[str, int] | None:
    """Return the field that a header names, with the rank of its spelling."""
    for name, own in chosen.items():
        if key_of(own) == key_of(header):
            return name, -1
    return _RANKS.get(key_of(_NOTE.sub(" ", header[:200])))


def header_score(cells: Sequence[object], chosen: Mapping[str, str]) -> int:
    """Score how much a row looks like the headers. It is 0 unless it names an outcome."""
    meanings = (_meaning(cell, chosen) for cell in cells[:500] if isinstance(cell, str))
    names = {meaning[0] for meaning in meanings if meaning}
    # A lone `Delivered` is as likely to be a row's outcome as a header.
    is_flagged = "delivered" in names and (len(names) > 1 or "delivered" in chosen)
    return Fit.USUAL * len(names) if "outcome" in names or is_flagged else 0


def no_outcome(headers: Sequence[object]) -> Invalid:
    found = listed([header for header in headers if not is_blank(header)])
    return Invalid(
        f"found no header for the outcome{' among ' + found if found else ''}; "
        "name that column outcome or status, or set columns=outcome:HEADER"
    )


def find_columns(table: Table, chosen: Mapping[str, str], warnings: list[str]) -> dict[str, int]:
    """Return the index of each field's column. Those that are left unread go to `warnings`."""
    ranked: dict[str, list[tuple[int, int]]] = {}
    for index, header in enumerate(table.headers):
        if meaning := _meaning(header, chosen):
            ranked.setdefault(meaning[0], []).append((meaning[1], index))
    for name, header in chosen.items():
        if min(ranked.get(name, [(0, 0)]))[0] >= 0:
            detail = f"there is no column {quoted(header)}; the columns are {listed(table.headers)}"
            raise Invalid(detail, "#/columns")
    found = {name: _best(table, name, sorted(own)) for name, own in ranked.items()}
    if "outcome" in found:
        found = {name: at for name, at in found.items() if name not in ("delivered", "accepted")}
    elif "delivered" not in found:
        raise no_outcome(table.headers)
    if unread := [h for at, h in enumerate(table.headers) if h and at not in found.values()]:
        warnings.append(f"These columns were ignored: {listed(unread, 50)}.")
    return found


def _best(table: Table, name: str, ranked: list[tuple[int, int]]) -> int:
    """Return the best of a field's columns, or refuse two of one spelling that differ."""
    (rank, index), *others = ranked
    if any(own == rank and table.column(at) != table.column(index) for own, at in others[:20]):
        header = quoted(table.headers[index])
        raise Invalid(f"two columns {header} could each be the {name}; rename one")
    return index
