"""The step from a file's rows to drafts, which are request bodies that are yet to be validated."""

from collections import defaultdict
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

from pydantic import BaseModel

from ...domain.errors import Fault, Invalid
from ...domain.values import parse
from ..geo.outlines import is_area
from ..sources import read_source
from ..sources.columns import AXES, Column, find_columns
from ..sources.table import Bodies, Table
from ..text import quoted
from ..values.cells import is_blank, is_missing, read_flag, read_list, read_text
from ..values.headers import FIELDS, key_of, path_of, words_of
from ..values.numbers import Numbers
from ..values.options import ImportOptions
from ..values.repeats import read_step
from ..values.times import Times
from .positions import Geometry, Positions, point_at
from .write import without_parts

Model = TypeVar("Model", bound=BaseModel)
_MAY_BE_BLANK = ("name", "reference", "instructions")
_TIMES = [name for name, spec in FIELDS.items() if spec.kind == "time"]
_ROWS_NAMED = 12


@dataclass(slots=True)
class Draft:
    """One row of a file as a request body that is yet to be validated."""

    row: int
    body: Any
    faults: tuple[Fault, ...] = ()
    """The faults of values that could not be read. Those values are left out of the body."""

    def refuse(self, detail: object, pointer: str, label: str = "") -> None:
        """Record a fault of this row. `label` names its column, ahead of the detail."""
        self.faults += (Fault(f"{label}{detail}", pointer, self.row),)


@dataclass
class Drafts:
    """The drafts of all the rows of one file."""

    rows: list[Draft]
    labels: dict[str, str] = field(default_factory=dict)
    """The words that name a field's column in a fault, by the field's JSON pointer."""
    from_table: bool = False
    """Whether the rows had headers, as opposed to being JSON request bodies."""

    def validated(
        self, draft: Draft, model: type[Model], finish: Callable[[Model], Model] | None = None
    ) -> tuple[Model | None, list[Fault]]:
        """Return a row as a model and no faults, or else None and all its faults.

        `finish` may change the valid model, or refuse it by raising `Invalid`.
        """
        try:
            body = parse(model, draft.body)
            body = finish(body) if finish else body
        except Invalid as refusal:
            unread = tuple(fault.pointer for fault in draft.faults)
            fresh = [fault for fault in refusal.faults if not fault.pointer.startswith(unread)]
            return None, [*draft.faults, *(self._placed(fault, draft.row) for fault in fresh)]
        return (None, list(draft.faults)) if draft.faults else (body, [])

    def _placed(self, fault: Fault, row: int) -> Fault:
        """Return a fault with its row, and with the name of its column ahead of the detail."""
        pointer = fault.pointer
        while pointer and pointer not in self.labels:
            pointer = pointer.rpartition("/")[0]
        return replace(fault, detail=self.labels.get(pointer, "") + fault.detail, row=row)


def read_drafts(
    data: bytes, options: ImportOptions, wanted: Collection[str], warnings: list[str]
) -> Drafts:
    """Read the position and the `wanted` fields of every row. A file with no rows is refused."""
    source = read_source(data, options, warnings)
    if isinstance(source, Table):
        source = without_parts(source, warnings)
    if not (source.items if isinstance(source, Bodies) else source.rows):
        raise Invalid("the file has no rows of data")
    if isinstance(source, Bodies):
        return _of_bodies(source, options, wanted, warnings)
    return _of_table(source, options, wanted, warnings)


def _pointer(name: str) -> str:
    return "/".join(("#", *path_of(name)))


def _label(*columns: Column) -> str:
    names = " and ".join(quoted(column.header) for column in columns)
    return f"column{'s' * (len(columns) > 1)} {names}: " if columns else ""


def _of_bodies(
    bodies: Bodies, options: ImportOptions, wanted: Collection[str], warnings: list[str]
) -> Drafts:
    """Draft JSON bodies.

    They stay as strict as a single request, except in how times are written.
    """
    drafts = [Draft(row, body) for row, body in enumerate(bodies.items, 1)]
    written = []
    for draft in drafts:
        if not isinstance(draft.body, dict):
            draft.refuse("is not a JSON object", "#")
            continue
        for name in _TIMES:
            *group, key = path_of(name)
            owner = draft.body.get(group[0]) if group else draft.body
            if name in wanted and isinstance(owner, dict) and isinstance(owner.get(key), str):
                written.append((draft, owner, key, name))
    times = Times(options, [[owner[key] for _, owner, key, _ in written]], warnings)
    for draft, owner, key, name in written:
        try:
            owner[key] = times.read(owner[key], name != "start")
        except ValueError as error:
            draft.refuse(error, _pointer(name))
    return Drafts(drafts)


def _of_table(
    table: Table, options: ImportOptions, wanted: Collection[str], warnings: list[str]
) -> Drafts:
    columns = find_columns(table, options, wanted, warnings)
    drafts = Drafts([Draft(row, {}) for row in table.numbers], from_table=True)
    numeric = {n: c.cells for n, c in columns.items() if n in AXES or FIELDS[n].is_numeric}
    large = {n for n in numeric if FIELDS[n].thousands or (options.crs and n in AXES)}
    numbers = Numbers(
        options.decimal,
        [cells for name, cells in numeric.items() if name not in large],
        [numeric[name] for name in large],
    )
    dated = [column.cells for name, column in columns.items() if FIELDS[name].kind == "time"]
    times = Times(options, dated, warnings)

    _locate(drafts, table, columns, Positions(options, table.crs, numbers), options, warnings)
    for name, column in columns.items():
        if FIELDS[name].kind != "place":
            _fill(drafts, name, column, _reader(name, column, numbers, times))
    for draft in drafts.rows:
        height, point = draft.body.pop("altitude_m", None), draft.body.get("geometry")
        if height is not None and point and point["type"] == "Point":
            point["coordinates"] = [*point["coordinates"], height][:3]
        if "repeat" in draft.body and all(own is False for own in draft.body["repeat"].values()):
            del draft.body["repeat"]
        if draft.row in table.broken:
            draft.faults = (Fault(table.broken[draft.row], "#", draft.row),)
    return drafts


def _reader(name: str, column: Column, numbers: Numbers, times: Times) -> Callable[[Any], object]:
    """Return the function that reads one cell of a field's column."""
    spec = FIELDS[name]
    if spec.kind == "number":
        return lambda cell: numbers.read(cell, spec.units, column.unit, spec.thousands)
    if spec.kind == "count":
        return numbers.read_count
    if spec.kind == "money":
        return numbers.read_amount
    if spec.kind == "step":
        return partial(read_step, header_words=words_of(column.header))
    if spec.kind == "word":
        return lambda cell: read_text(cell).strip().lower()
    if spec.kind == "time":
        return lambda cell: times.read(cell, name != "start", column.header)
    return read_list if spec.kind == "list" else read_flag if spec.kind == "flag" else read_text


def _fill(drafts: Drafts, name: str, column: Column, read: Callable[[Any], object]) -> None:
    """Put the values of one column into the drafts."""
    pointer, label, path = _pointer(name), _label(column), path_of(name)
    drafts.labels[pointer] = label
    # "NA" and "None" are fair values of these, so only other fields take them for a gap.
    is_gap = is_blank if name in ("target_type", "sharing", "project") else is_missing
    for draft, cell in zip(drafts.rows, column.cells, strict=True):
        if cell is None or (name not in _MAY_BE_BLANK and is_gap(cell)):
            continue
        owner = draft.body.setdefault(path[0], {}) if len(path) > 1 else draft.body
        try:
            if (value := read(cell)) is not None:
                owner[path[-1]] = value
        except ValueError as error:
            draft.refuse(error, pointer, label)


def _locate(
    drafts: Drafts,
    table: Table,
    columns: dict[str, Column],
    positions: Positions,
    options: ImportOptions,
    warnings: list[str],
) -> None:
    """Put each row's geometry into its draft, and warn of outlines that were changed."""
    axes = [columns[name] for name in AXES if name in columns]
    whole = columns.get("geometry")
    own = [*axes, *filter(None, [whole, columns.get("altitude_m")])]
    drafts.labels["#/geometry"] = _label(*own)
    if axes and not (options.crs or table.crs):
        _refuse_northings(axes[0])
    remarked = defaultdict(list)
    for index, draft in enumerate(drafts.rows):
        in_cell = whole if whole and (not axes or is_area(whole.cells[index])) else None
        geometry: Geometry | None = None
        try:
            if in_cell:
                geometry = positions.of_cell(in_cell.cells[index], in_cell)
            elif axes:
                y, x = (_coordinate(draft, index, columns[a], a, positions) for a in AXES)
                geometry = None if x is None or y is None else point_at(positions.in_degrees(x, y))
            else:
                geometry = positions.of_geometry((table.geometries or [])[index])
        except ValueError as error:
            draft.refuse(error, "#/geometry", _label(*([in_cell] if in_cell else axes)))
        if geometry:
            draft.body["geometry"] = geometry
            for remark in dict.fromkeys(positions.remarks):
                remarked[remark].append(draft.row)
        positions.remarks.clear()
    warnings += [f"{remark}, in {_rows_text(rows)}." for remark, rows in remarked.items()]


def _rows_text(rows: list[int]) -> str:
    more = f" and {len(rows) - _ROWS_NAMED:,} more" if len(rows) > _ROWS_NAMED else ""
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:_ROWS_NAMED]))}{more}"


def _coordinate(
    draft: Draft, index: int, column: Column, axis: str, positions: Positions
) -> float | None:
    try:
        return positions.coordinate(column.cells[index], axis, column.unit)
    except ValueError as error:
        draft.refuse(error, "#/geometry", _label(column))
        return None


def _refuse_northings(column: Column) -> None:
    """Refuse a column of northings, which means nothing without a coordinate system."""
    if key_of(column.header).startswith("northing"):
        raise Invalid(
            f"{_label(column)}holds projected coordinates; set crs, such as crs=EPSG:32631"
        )
