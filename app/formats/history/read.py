"""The reader of a provider's past orders, from a table in any format."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from ...domain import limits
from ...domain.errors import Fault, Invalid, TooLarge
from ...domain.records import PastOrder
from ...domain.statuses import PastOutcome
from ...domain.values import EARLIEST, digest, printable, storable
from ..sources import read_source
from ..sources.subjects import Subject
from ..sources.table import Bodies, Table, feature_table
from ..text import listed, quoted, tidy
from ..values.cells import is_missing, read_flag, read_text
from ..values.headers import key_of
from ..values.options import ImportOptions
from ..values.times import Times
from . import headers
from .options import HistoryOptions
from .outcomes import own_words, read_outcome, with_reason

_CLOCK_SLACK = timedelta(days=1)


@dataclass
class PastOrders:
    """The orders, faults and warnings that came of reading a file."""

    orders: list[PastOrder] = field(default_factory=list)
    """Each good row's order once, the ignored ones too."""
    columns: dict[str, str] = field(default_factory=dict)
    """The header that each field was read from."""
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_past_orders(
    data: bytes, options: HistoryOptions, planner: str, now: datetime
) -> PastOrders:
    """Read the named planner's orders. Raises `Invalid` or `TooLarge` for the file as a whole."""
    found, chosen = PastOrders(), headers.chosen_headers(options.columns)
    reading = ImportOptions(
        **options.model_dump(include={"timezone", "date_order", "sheet", "encoding"})
    )
    subject = Subject(
        "orders", lambda row, _: headers.header_score(row, chosen), headers.no_outcome
    )
    table = _as_table(read_source(data, reading, found.warnings, subject))
    if not table.rows:
        raise Invalid("the file has no rows of data")
    if len(table.rows) > limits.PAST_ORDERS:
        raise TooLarge(f"the file is over the limit of {limits.PAST_ORDERS:,} past orders")
    columns = headers.find_columns(table, chosen, found.warnings)
    found.columns = {name: printable(table.headers[at]) for name, at in columns.items()}
    rows = _Rows(table, columns, options, reading, now, found.warnings)
    first_of: dict[str, tuple[int, PastOrder]] = {}
    wanted = rows.of_provider(options.provider, planner)
    for index in wanted:
        number = table.numbers[index]
        try:
            order = rows.order(index)
        except Invalid as refusal:
            found.faults += [Fault(each.detail, each.pointer, number) for each in refusal.faults]
            continue
        first_row, first = first_of.setdefault(order.key, (number, order))
        if first.outcome is not order.outcome:
            detail = f"row {first_row} has the same order number, and another outcome; keep one"
            found.faults.append(Fault(detail, "#/order_id", number))
    found.orders = [order for _, order in first_of.values()]
    if repeats := len(wanted) - len(found.orders) - len(found.faults):
        found.warnings.append(f"Rows that repeat an order number were left out: {repeats:,}.")
    if "ordered_at" not in columns:
        found.warnings.append("The file has no column of dates, so its orders count as recent.")
    if "order_id" not in columns:
        found.warnings.append(
            "The file has no column of order numbers, so an order is taken for a known one if "
            f"their {'dates and outcomes' if 'ordered_at' in columns else 'rows'} are the same."
        )
    return found


def _as_table(source: Table | Bodies) -> Table:
    if isinstance(source, Table):
        return source
    for number, item in enumerate(source.items, 1):
        if not isinstance(item, dict):
            raise Invalid.of([Fault("is not a JSON object", row=number)])
    return feature_table((None, item) for item in source.items)


class _Rows:
    """The reading of one table's rows, once its columns are known."""

    def __init__(
        self,
        table: Table,
        columns: dict[str, int],
        options: HistoryOptions,
        reading: ImportOptions,
        now: datetime,
        warnings: list[str],
    ) -> None:
        self._table, self._now, self._warnings = table, now, warnings
        self._headers = {name: table.headers[at] for name, at in columns.items()}
        self._cells = {name: table.column(at) for name, at in columns.items()}
        self._times = Times(reading, [self._cells.get("ordered_at", [])], warnings)
        self._meant = own_words(options.outcomes)
        self._alike: Counter[str] = Counter()

    def of_provider(self, wanted: str | None, planner: str) -> list[int]:
        """Return the rows to read, which must all be of one provider."""
        names = [self._text("provider", index) for index in range(len(self._table.rows))]
        distinct = {key_of(name): name for name in names if name}
        if wanted is None and len(distinct) < 2:
            return list(range(len(names)))
        if (key := key_of(wanted or planner)) not in distinct:
            has = f"the orders of {listed([*distinct.values()])}" if distinct else "no providers"
            raise Invalid(f"must say whose rows to read; the file has {has}", "#/provider")
        self._warnings.append(f"Only the rows of {quoted(distinct[key])} were read.")
        return [index for index, name in enumerate(names) if key_of(name) == key]

    def order(self, index: int) -> PastOrder:
        """Return a row's order, or raise `Invalid`."""
        if broken := self._table.broken.get(self._table.numbers[index]):
            raise Invalid(broken)
        order_id = self._text("order_id", index) or None
        if len(order_id or "") > limits.NAME_CHARACTERS:
            raise self._fault("order_id", f"is over {limits.NAME_CHARACTERS:,} characters")
        outcome = with_reason(self._outcome(index), self._text("reason", index))
        at = None if outcome is PastOutcome.IGNORED else self._time(index)
        if order_id:
            known_by = f"number {order_id}"
        else:
            # Rows that are alike are different orders, and are numbered to keep them apart.
            alike = f"{at} {outcome}" if at else ascii(self._table.rows[index])
            self._alike[alike] += 1
            known_by = f"row {self._alike[alike]} {alike}"
        return PastOrder(digest(known_by) or "", order_id, at or self._now, outcome)

    def _fault(self, name: str, detail: object) -> Invalid:
        return Invalid(f"column {quoted(self._headers[name])}: {detail}", f"#/{name}")

    def _text(self, name: str, index: int) -> str:
        cell = self._cells[name][index] if name in self._cells else None
        try:
            return "" if is_missing(cell) else tidy(storable(read_text(cell)))
        except ValueError as error:
            raise self._fault(name, error) from None

    def _flag(self, name: str, index: int) -> bool | None:
        try:
            return read_flag(text) if (text := self._text(name, index)) else None
        except ValueError as error:
            raise self._fault(name, error) from None

    def _outcome(self, index: int) -> PastOutcome:
        if "outcome" in self._cells:
            try:
                if not (text := self._text("outcome", index)):
                    raise ValueError("has no value; write `open` if the order is not over")
                return read_outcome(text, self._meant)
            except ValueError as error:
                raise self._fault("outcome", error) from None
        accepted, delivered = self._flag("accepted", index), self._flag("delivered", index)
        if accepted is False:
            if delivered:
                raise self._fault("delivered", "cannot be yes for an order that was not accepted")
            return PastOutcome.REFUSED
        if delivered is None:
            return PastOutcome.ACCEPTED if accepted else PastOutcome.IGNORED
        return PastOutcome.DELIVERED if delivered else PastOutcome.FAILED

    def _time(self, index: int) -> datetime | None:
        if not (text := self._text("ordered_at", index)):
            return None
        try:
            at = datetime.fromisoformat(self._times.read(text, header=self._headers["ordered_at"]))
            if not EARLIEST <= at <= self._now + _CLOCK_SLACK:
                raise ValueError(f"{quoted(text)} is not between {EARLIEST.year} and today")
        except ValueError as error:
            raise self._fault("ordered_at", error) from None
        return at
