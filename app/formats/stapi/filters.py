"""The CQL2 JSON filters that our STAPI products take, to and from a request's constraints."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from ...domain.constraints import CONSTRAINTS, LISTED, Limit
from ...domain.errors import Fault, Invalid
from ...domain.values import printable, unknown_name

GRAZING = "grazingAngleDegrees"
EXCLUSIVITY = "exclusivity_days"

_INCIDENCE = CONSTRAINTS["max_incidence_deg"].stapi_name
_MIRRORED = {"<": ">", "<=": ">=", "=": "=", ">=": "<=", ">": "<"}
_MOST_FAULTS = 20


@dataclass(frozen=True)
class Queryable:
    """A property that a filter may compare."""

    description: str
    least: float
    most: float
    constraint: str | None = None
    """The name of a request's constraint that it becomes, if any."""

    @property
    def choices(self) -> tuple[str, ...]:
        """The texts that the property may equal; none if it is a number."""
        return CONSTRAINTS[self.constraint].choices if self.constraint else ()


QUERYABLES = {
    **{c.stapi_name: Queryable(c.stapi_description, c.least, c.most, n) for n, c in LISTED.items()},
    GRAZING: Queryable(
        "Degrees of the satellite over the horizon, which is 90 less the incidence.", 0, 90
    ),
    EXCLUSIVITY: Queryable(
        "Days for which the image is yours alone. Its scene is shared with no other request, "
        "and the planner is asked for the term.",
        0,
        36_500,
    ),
}


@dataclass(frozen=True)
class Limits:
    """What a filter allows of one queryable, ends included. None is no limit."""

    low: float | None = None
    high: float | None = None


def read_filter(expression: Mapping[str, Any] | None) -> dict[str, Limits]:
    """Return a filter's limits by queryable, or raise `Invalid` naming each unsupported part."""
    found: dict[str, Limits] = {}
    faults = []
    for node, pointer in _terms(expression, "#/filter") if expression else ():
        try:
            name, low, high = _comparison(node)
            found[name] = _narrowed(name, found.get(name, Limits()), low, high)
        except ValueError as error:
            faults.append(Fault(str(error), pointer))
            if len(faults) == _MOST_FAULTS:
                break
    if faults:
        raise Invalid.of(faults)
    return found


def constraints_of(limits: Mapping[str, Limits]) -> dict[str, float | str]:
    """Return the request's constraints that a filter amounts to."""
    found: dict[str, float | str] = {}
    grazing, incidence = limits.get(GRAZING, Limits()), limits.get(_INCIDENCE, Limits())
    low = max(incidence.low or 0, 90 - (90 if grazing.high is None else grazing.high))
    high = min(90 if incidence.high is None else incidence.high, 90 - (grazing.low or 0))
    limits = {**limits, _INCIDENCE: Limits(low or None, high if high < 90 else None)}
    for name, each in CONSTRAINTS.items():
        own = limits.get(each.stapi_name, Limits())
        if (end := own.high if each.kind is Limit.AT_MOST else own.low) is not None:
            found[name] = each.written(end)
    return found


def filter_of(
    constraints: Mapping[str, float | str | None], names: Mapping[str, str] | None = None
) -> dict[str, Any] | None:
    """Write constraints as a CQL2 filter, or return None if they state no limit.

    `names` gives a provider's own name for each constraint that it takes.
    """
    names = {name: each.stapi_name for name, each in LISTED.items()} if names is None else names
    terms = [
        {"op": CONSTRAINTS[name].kind.value, "args": [{"property": theirs}, limit]}
        for name, theirs in names.items()
        if (limit := constraints.get(name)) is not None
    ]
    return {"op": "and", "args": terms} if len(terms) > 1 else next(iter(terms), None)


def _terms(node: Any, pointer: str) -> Iterator[tuple[Any, str]]:
    """Yield the terms that must all hold, with their pointers, however the `and`s are nested."""
    if _is_operation(node) and node["op"] == "and":
        for index, argument in enumerate(node["args"]):
            yield from _terms(argument, f"{pointer}/args/{index}")
    else:
        yield node, pointer


def _is_operation(node: Any) -> bool:
    return (
        isinstance(node, dict)
        and node.keys() == {"op", "args"}
        and isinstance(node["op"], str)
        and isinstance(node["args"], list)
    )


def _is_property(node: Any) -> bool:
    named = isinstance(node, dict) and node.keys() == {"property"}
    return named and isinstance(node["property"], str)


def _comparison(node: Any) -> tuple[str, float, float]:
    """Return the queryable, and the least and most that it may be."""
    if not _is_operation(node):
        raise ValueError('must be CQL2 JSON, as in {"op": "<=", "args": [{"property": "gsd"}, 1]}')
    operator, arguments = node["op"], node["args"]
    if operator not in (*_MIRRORED, "between"):
        raise ValueError(
            f"the operator {printable(operator)} is not supported; "
            f"use and, between, {', '.join(_MIRRORED)}"
        )
    if operator in _MIRRORED and len(arguments) == 2 and _is_property(arguments[1]):
        operator, arguments = _MIRRORED[operator], arguments[::-1]
    count, values = (3, "two values") if operator == "between" else (2, "a value")
    if len(arguments) != count or not _is_property(arguments[0]):
        raise ValueError(f"{operator} takes a property and {values}")
    name = printable(arguments[0]["property"])
    if any(isinstance(each, list) for each in arguments):
        raise ValueError(f"{name}: {operator} with a list is not valid CQL2")
    if name not in QUERYABLES:
        raise ValueError(f"{name}: {unknown_name(name, QUERYABLES, 'queryable')}")
    if choices := QUERYABLES[name].choices:
        if operator != "=" or arguments[1] not in choices:
            raise ValueError(f"{name}: must be equal to {' or '.join(choices)}")
        return name, choices.index(arguments[1]), choices.index(arguments[1])
    first, last = _number(name, arguments[1]), _number(name, arguments[-1])
    return name, -math.inf if "<" in operator else first, math.inf if ">" in operator else last


def _number(name: str, value: Any) -> float:
    least, most = QUERYABLES[name].least, QUERYABLES[name].most
    if type(value) not in (int, float) or not least <= value <= most:
        raise ValueError(f"{name}: must be compared with a number from {least:,.0f} to {most:,.0f}")
    return float(value)


def _narrowed(name: str, before: Limits, low: float, high: float) -> Limits:
    queryable = QUERYABLES[name]
    low = max(low, queryable.least if before.low is None else before.low)
    high = min(high, queryable.most if before.high is None else before.high)
    if low > high:
        raise ValueError(f"{name}: no value is both at least {low:g} and at most {high:g}")
    limits = Limits(low if low > queryable.least else None, high if high < queryable.most else None)
    kinds = {each.kind for each in CONSTRAINTS.values() if each.stapi_name == name}
    if kinds == {Limit.AT_MOST} and limits.low is not None:
        raise ValueError(f"{name}: a lower limit is not supported, only an upper one")
    if kinds == {Limit.AT_LEAST} and limits.high is not None:
        raise ValueError(f"{name}: an upper limit is not supported, only a lower one")
    return limits
