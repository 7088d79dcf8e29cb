"""Forms, defined as tables of fields.

A field is named by its place in the API's document, such as `window/end`, so that the use case
validates it and each fault finds its way back to its field.
"""

import json
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

from ..domain import limits
from ..domain.errors import Fault, Invalid


@dataclass(frozen=True)
class Kind:
    """A kind of field: its control on the page, and how its text becomes a value and back.

    `read` raises `ValueError` with a message for the person.
    """

    control: str
    read: Callable[[str], Any] = str
    write: Callable[[Any], str] = str


def _number(text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise ValueError("must be a number, such as 12 or 0.5")
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def _number_text(number: float) -> str:
    return f"{Decimal(f'{number:.12g}'):f}"


def _time(text: str) -> str:
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("must be a date and time, such as 2027-01-31 12:00") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).isoformat()


def read_json(text: str) -> Any:
    """Parse JSON, or raise `ValueError` if it is malformed or nested too deeply."""
    too_deep = ValueError(f"is nested deeper than the limit of {limits.JSON_DEPTH} levels")
    try:
        level = [document := json.loads(text)]
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise ValueError(f"is not valid JSON: {error}") from None
    for _ in range(limits.JSON_DEPTH + 1):
        nested = (node for node in level if isinstance(node, dict | list))
        level = [p for node in nested for p in (node.values() if isinstance(node, dict) else node)]
    if level:
        raise too_deep
    return document


def _chance(text: str) -> float:
    if not 0 < (percent := _number(text)) < 100:
        raise ValueError("must be above 0 and below 100")
    return percent / 100


def _place(text: str) -> Any:
    """Read a GeoJSON geometry, or a latitude and a longitude as a point."""
    if text.startswith("{"):
        return read_json(text)
    try:
        lat_deg, lon_deg = map(_number, text.replace(",", " ").split())
    except ValueError:
        raise ValueError("must be a latitude and a longitude, such as 51.95, 4.05") from None
    if abs(lat_deg) > 90:
        raise ValueError("must start with the latitude, from -90 to 90")
    return {"type": "Point", "coordinates": [lon_deg, lat_deg]}


def _place_text(geometry: Mapping[str, Any]) -> str:
    if geometry["type"] == "Point" and len(geometry["coordinates"]) == 2:
        return ", ".join(map(_number_text, reversed(geometry["coordinates"])))
    return json.dumps(geometry)


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


TEXT = Kind("text")
LINES = Kind("lines")
NUMBER = Kind("number", _number, _number_text)
PERCENT = Kind("number", lambda text: _number(text) / 100, lambda share: _number_text(share * 100))
CHANCE = Kind("number", _chance, PERCENT.write)
MINUTES = Kind("number", lambda text: _number(text) * 60, lambda span_s: _number_text(span_s / 60))
SECRET = Kind("password")
PLACE = Kind("text", _place, _place_text)
ELEMENTS = Kind("code", lambda text: read_json(text) if text.startswith("{") else text)
MONEY = Kind("number")
TIME = Kind("time", _time, lambda written: str(written)[:16].replace(" ", "T"))
LIST = Kind("text", _items, ", ".join)
FLAG = Kind("flag", bool, lambda flag: "on" if flag else "")
JSON = Kind("code", read_json, json.dumps)


@dataclass(frozen=True)
class Field:
    """One field of a form. Its name is its path in the document."""

    name: str
    label: str
    kind: Kind = TEXT
    hint: str = ""
    required: bool = False
    choices: Mapping[str, str] | None = None
    offers: str = ""
    """The id of a list on the page that suggests values."""
    when: tuple[str, ...] = ()
    """The condition under which the field applies: an earlier field's name, then its values."""


def table(*fields: Field) -> dict[str, Field]:
    """Return these fields by name, in order."""
    return {each.name: each for each in fields}


@dataclass
class Form:
    """The texts that were typed into a form, and their faults."""

    values: Mapping[str, str] = field(default_factory=dict)
    faults: Sequence[Fault] = ()
    action: str = ""
    fields: Mapping[str, Field] = field(default_factory=dict)
    on_page: bool = False
    """Whether the page has shown the form. If not, the faults go at the top."""

    def text(self, name: str) -> str:
        """Return a field's text, trimmed and with plain line ends."""
        return self.values.get(name, "").replace("\r\n", "\n").strip()

    def read(self, fields: Iterable[Field]) -> dict[str, Any]:
        """Return the value of each field that applies, by name, with None for a blank one.

        It raises `Invalid` with every fault.
        """
        found: dict[str, Any] = {}
        faults = []
        for each in fields:
            if each.when and found.get(each.when[0]) not in each.when[1:]:
                continue
            text = self.text(each.name)
            try:
                if each.required and not text:
                    raise ValueError("is required")
                found[each.name] = each.kind.read(text) if text or each.kind is FLAG else None
            except ValueError as error:
                faults.append(Fault(str(error), f"#/{each.name}"))
        if faults:
            raise Invalid.of(faults)
        return found

    def document(self, fields: Iterable[Field]) -> dict[str, Any]:
        """Return the fields that are filled in, as the nested document that the API takes."""
        return nest({name: v for name, v in self.read(fields).items() if v is not None})

    def changes(self, fields: Mapping[str, Field], document: Mapping[str, Any]) -> dict[str, Any]:
        """Return a merge patch of what differs from the document. The rest keeps its precision."""
        before = Form(written(document, fields.values()))
        changed = (each for name, each in fields.items() if self.text(name) != before.text(name))
        return nest(self.read(changed))

    def faults_at(self, name: str) -> list[str]:
        """Return the messages to show beside one field."""
        return [fault.detail for each, fault in self.placed() if each and each.name == name]

    def placed(self) -> list[tuple[Field | None, Fault]]:
        """Return each fault with the field that it points at, or into, or at the group of."""
        return [(_field_of(fault, self.fields), fault) for fault in self.faults]


def _field_of(fault: Fault, fields: Mapping[str, Field]) -> Field | None:
    path = fault.pointer.removeprefix("#/") + "/"
    near = (f for name, f in fields.items() if path.startswith(f"{name}/") or name.startswith(path))
    return next(near, None) if fault.row is None else None


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Return a nested document from values by path. Steps that are numbers make a list."""
    groups: dict[str, dict[str, Any]] = {}
    document: dict[str, Any] = {}
    for path, value in flat.items():
        head, _, rest = path.partition("/")
        if rest:
            groups.setdefault(head, {})[rest] = value
        else:
            document[head] = value
    for head, members in groups.items():
        inner = nest(members)
        document[head] = [inner[step] for step in sorted(inner)] if "0" in inner else inner
    return document


def written(document: Mapping[str, Any], fields: Iterable[Field]) -> dict[str, str]:
    """Return the text that each field shows for a document, by the field's name."""
    values = {}
    for each in fields:
        node: Any = document
        for step in each.name.split("/"):
            node = node.get(step) if isinstance(node, Mapping) else None
        values[each.name] = "" if node is None else each.kind.write(node)
    return values
