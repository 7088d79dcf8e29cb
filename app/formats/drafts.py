"""A file's rows as request bodies that are yet to be validated."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from pydantic import BaseModel

from ..domain.errors import Fault, Invalid
from ..domain.values import parse
from .cells import is_blank, is_missing, read_flag, read_list, read_text
from .columns import AXES, Column, find_columns
from .headers import FIELDS, key_of, path_of
from .numbers import Numbers
from .options import ImportOptions
from .positions import Positions
from .sources import read_source
from .table import Bodies, Table
from .text import quoted
from .times import Times

Model = TypeVar("Model", bound=BaseModel)
_MAY_BE_BLANK = ("name", "reference", "instructions")


@dataclass(slots=True)
class Draft:
    row: int
    body: Any
    faults: tuple[Fault, ...] = ()  # Of values that could not be read, and are left out.

    def refuse(self, detail: object, pointer: str, label: str = "") -> None:
        self.faults += (Fault(f"{label}{detail}", pointer, self.row),)


@dataclass
class Drafts:
    rows: list[Draft]
    labels: dict[str, str] = field(default_factory=dict)  # Names the column, by JSON pointer.
    from_table: bool = False

    def validated(
        self, draft: Draft, model: type[Model], finish: Callable[[Model], Model] | None = None
    ) -> tuple[Model | None, list[Fault]]:
        """The row as a model, or else all its faults."""
        try:
            body = parse(model, draft.body)
            body = finish(body) if finish else body
        except Invalid as refusal:
            unread = tuple(fault.pointer for fault in draft.faults)
            fresh = [fault for fault in refusal.faults if not fault.pointer.startswith(unread)]
            return None, [*draft.faults, *(self._placed(fault, draft.row) for fault in fresh)]
        return (None, list(draft.faults)) if draft.faults else (body, [])

    def _placed(self, fault: Fault, row: int) -> Fault:
        pointer = fault.pointer
        while pointer and pointer not in self.labels:
            pointer = pointer.rpartition("/")[0]
        return replace(fault, detail=self.labels.get(pointer, "") + fault.detail, row=row)


def read_drafts(
    data: bytes, options: ImportOptions, wanted: Collection[str], warnings: list[str]
) -> Drafts:
    """Every row of a file with its position and the `wanted` fields; at least one row."""
    source = read_source(data, options, warnings)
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
    """Bodies stay as strict as a single request, except in how their times are written."""
    drafts = [Draft(row, body) for row, body in enumerate(bodies.items, 1)]
    written = []
    for draft in drafts:
        if not isinstance(draft.body, dict):
            draft.refuse("is not a JSON object", "#")
            continue
        for name in ("start", "end", "reserve_until"):
            owner = draft.body if name == "reserve_until" else draft.body.get("window")
            if name in wanted and isinstance(owner, dict) and isinstance(owner.get(name), str):
                written.append((draft, owner, name))
    times = Times(options, [[owner[name] for _, owner, name in written]], warnings)
    for draft, owner, name in written:
        try:
            owner[name] = times.read(owner[name], name != "start")
        except ValueError as error:
            draft.refuse(error, _pointer(name))
    return Drafts(drafts)


def _of_table(
    table: Table, options: ImportOptions, wanted: Collection[str], warnings: list[str]
) -> Drafts:
    columns = find_columns(table, options, wanted, warnings)
    drafts = Drafts([Draft(row, {}) for row in table.numbers], from_table=True)
    numeric = {n: c.cells for n, c in columns.items() if n in AXES or FIELDS[n].kind == "number"}
    large = {n for n in numeric if FIELDS[n].thousands or (options.crs and n in AXES)}
    numbers = Numbers(
        options.decimal,
        [cells for name, cells in numeric.items() if name not in large],
        [numeric[name] for name in large],
    )
    dated = [column.cells for name, column in columns.items() if FIELDS[name].kind == "time"]
    times = Times(options, dated, warnings)

    _locate(drafts, table, columns, Positions(options, table.crs, numbers), options)
    for name, column in columns.items():
        if FIELDS[name].kind != "place":
            _fill(drafts, name, column, _reader(name, column, numbers, times))
    for draft in drafts.rows:
        height, point = draft.body.pop("altitude_m", None), draft.body.get("geometry")
        if height is not None and point and len(point["coordinates"]) == 2:
            point["coordinates"].append(height)
        if draft.row in table.broken:
            draft.faults = (Fault(table.broken[draft.row], "#", draft.row),)
    return drafts


def _reader(name: str, column: Column, numbers: Numbers, times: Times) -> Callable[[Any], object]:
    spec = FIELDS[name]
    if spec.kind == "number":
        return lambda cell: numbers.read(cell, spec.units, column.unit, spec.thousands)
    if spec.kind == "time":
        return lambda cell: times.read(cell, name != "start", column.header)
    return read_list if spec.kind == "list" else read_flag if spec.kind == "flag" else read_text


def _fill(drafts: Drafts, name: str, column: Column, read: Callable[[Any], object]) -> None:
    pointer, label, path = _pointer(name), _label(column), path_of(name)
    drafts.labels[pointer] = label
    # "NA" and "None" are fair names, so only other fields take them for a gap.
    is_gap = is_blank if name == "target_type" else is_missing
    for draft, cell in zip(drafts.rows, column.cells, strict=True):
        if cell is None or (name not in _MAY_BE_BLANK and is_gap(cell)):
            continue
        owner = draft.body.setdefault(path[0], {}) if len(path) > 1 else draft.body
        try:
            owner[name] = read(cell)
        except ValueError as error:
            draft.refuse(error, pointer, label)


def _locate(
    drafts: Drafts,
    table: Table,
    columns: dict[str, Column],
    positions: Positions,
    options: ImportOptions,
) -> None:
    own = [columns[name] for name in (*AXES, "geometry") if name in columns]
    label = _label(*own)
    drafts.labels["#/geometry"] = _label(*own, *filter(None, [columns.get("altitude_m")]))
    if "latitude" in columns and not (options.crs or table.crs):
        _refuse_grid(columns["latitude"])
    for index, draft in enumerate(drafts.rows):
        try:
            if "geometry" in columns:
                column = columns["geometry"]
                position = positions.of_cell(column.cells[index], column)
            elif "latitude" in columns:
                y, x = (_coordinate(draft, index, columns[a], a, positions) for a in AXES)
                if x is None or y is None:
                    continue
                position = positions.in_degrees(x, y)
            else:
                position = positions.of_geometry((table.geometries or [])[index])
        except ValueError as error:
            draft.refuse(error, "#/geometry", label)
        else:
            draft.body["geometry"] = {"type": "Point", "coordinates": position}


def _coordinate(
    draft: Draft, index: int, column: Column, axis: str, positions: Positions
) -> float | None:
    try:
        return positions.coordinate(column.cells[index], axis, column.unit)
    except ValueError as error:
        draft.refuse(error, "#/geometry", _label(column))
        return None


def _refuse_grid(column: Column) -> None:
    if key_of(column.header).startswith("northing"):
        raise Invalid(
            f"{_label(column)}holds projected coordinates; set crs, such as crs=EPSG:32631"
        )
