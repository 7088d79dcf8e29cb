"""The reader of allocation problems that are written as JSON."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...domain.arrays import Columns, Floats, Ints
from ...domain.errors import Invalid, Malformed
from ...domain.values import printable
from .saved_iterations import FORMAT, Replay, read_saved

Id = str | int


@dataclass(frozen=True)
class Pairings(Columns):
    """A table with one row for each request and planner that could serve it.

    `request` and `planner` are indexes into the problem's lists.
    """

    request: Ints
    planner: Ints
    value: Floats
    """What the request is worth if this planner completes it."""
    p_now: Floats
    """The chance that the planner completes the request if it is sent now."""
    p_other: Floats
    """The chance that the planner completes it through earlier or later assignments."""


@dataclass(frozen=True)
class Problem:
    """One iteration's choice of which requests to send to which planners."""

    requests: list[Id]
    planners: list[Id]
    capacity: Ints
    """The most sends that each planner takes."""
    fee: Floats
    """What each planner charges for a send."""
    pairings: Pairings
    budget: float
    """The most that all the sends may cost; infinite if there is no limit."""
    max_planners: int
    """The most planners that one request may be sent to."""


def read_problem(content: bytes) -> Problem | Replay:
    """Read a problem, or an iteration that the service saved.

    Raises `Malformed` or `Invalid`, with the place of the fault.
    """
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise Malformed(f"the problem is not JSON: {printable(str(error))}") from None
    if not isinstance(document, dict):
        raise Invalid("the problem must be a JSON object with planners and requests")
    if document.get("format") == FORMAT:
        return read_saved(document)
    planners = _objects(document, "planners", "#")
    requests = _objects(document, "requests", "#")
    places = _positions(planners, "#/planners")
    capacity = [_count(p, "capacity", f"#/planners/{n}") for n, p in enumerate(planners)]
    fee = [_number(p, "fee", f"#/planners/{n}", default=0) for n, p in enumerate(planners)]
    return Problem(
        requests=list(_positions(requests, "#/requests")),
        planners=list(places),
        capacity=np.array(capacity, dtype=np.intp),
        fee=np.array(fee, dtype=float),
        pairings=_pairings(requests, places),
        budget=np.inf if document.get("budget") is None else _number(document, "budget", "#"),
        max_planners=_count(document, "max_planners_per_request", "#", default=3),
    )


def _pairings(requests: list[dict[str, Any]], places: dict[Id, int]) -> Pairings:
    numbers: list[float] = []
    for row, request in enumerate(requests):
        seen = set()
        for n, pairing in enumerate(_objects(request, "pairings", f"#/requests/{row}")):
            at = f"#/requests/{row}/pairings/{n}"
            name = pairing.get("planner")
            if not isinstance(name, str | int) or name not in places:
                raise Invalid("must be the id of one of the planners", f"{at}/planner")
            if name in seen:
                raise Invalid("is in an earlier pairing of this request", f"{at}/planner")
            seen.add(name)
            numbers += (
                row,
                places[name],
                _number(pairing, "value", at),
                _number(pairing, "p_now", at, most=1),
                _number(pairing, "p_other", at, most=1, default=0),
            )
    row_of, planner, value, p_now, p_other = np.array(numbers, float).reshape(-1, 5).T.copy()
    return Pairings(row_of.astype(np.intp), planner.astype(np.intp), value, p_now, p_other)


def _objects(parent: dict[str, Any], name: str, at: str) -> list[dict[str, Any]]:
    items = parent.get(name)
    if not isinstance(items, list) or not all(isinstance(item, dict) for item in items):
        raise Invalid("must be an array of objects", f"{at}/{name}")
    return items


def _positions(items: list[dict[str, Any]], at: str) -> dict[Id, int]:
    """Return the index of each item by its id, refusing ids that repeat."""
    positions: dict[Id, int] = {}
    for n, item in enumerate(items):
        name = item.get("id")
        if not isinstance(name, str | int):
            raise Invalid("must be a string or a whole number", f"{at}/{n}/id")
        if positions.setdefault(name, n) != n:
            raise Invalid("is the id of an earlier entry", f"{at}/{n}/id")
    return positions


def _number(
    parent: dict[str, Any], name: str, at: str, most: float = 1e15, default: float | None = None
) -> float:
    number: Any = parent.get(name, default)
    if type(number) not in (int, float) or not 0 <= number <= most:
        raise Invalid(f"must be a number from 0 to {most:g}", f"{at}/{name}")
    return float(number)


def _count(parent: dict[str, Any], name: str, at: str, default: int | None = None) -> int:
    number = _number(parent, name, at, default=default)
    if not number.is_integer():
        raise Invalid("must be a whole number", f"{at}/{name}")
    return int(number)
