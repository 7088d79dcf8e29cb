"""The JSON file of an iteration's programs, from which its allocation can be solved again.

A table is an object of columns of one length. Null stands for no limit.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from ...allocation.pools import Members, Pooled
from ...allocation.program import Caps, Choices, Program
from ...allocation.worth import BestOf, Valuation
from ...domain.arrays import Columns
from ...domain.values import field_errors, parse
from ...planning.rounds import Round
from ...planning.shared_sky import Results, Tries

FORMAT = "skymuster-iteration"

_Amount = Annotated[float, Field(ge=0, le=1e15)]
_Chance = Annotated[float, Field(ge=0, le=1)]
_Place = Annotated[int, Field(ge=0, le=10**9)]
_PlaceOrNone = Annotated[int, Field(ge=-1, le=2**62)]


class _Part(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)


class _Table(_Part):
    @model_validator(mode="after")
    def _is_square(self) -> Self:
        if len({len(column) for _, column in self if column is not None}) > 1:
            raise ValueError("its columns must be of one length")
        return self

    def __len__(self) -> int:
        return len(next(iter(self))[1])

    def arrays(self, *whole: str) -> dict[str, Any]:
        """Return the columns as arrays: of integers for those named in `whole`, else of floats."""
        return {name: np.array(own, np.intp if name in whole else float) for name, own in self}


class SavedLimits(_Table):
    """The planners' phases, each with its room for sends and whether it was due."""

    planner: list[str]
    due: list[bool]
    room: list[Annotated[int, Field(ge=0, le=10**15)]]


class SavedChoices(_Table):
    """The sends that could be made. `limit` indexes the round's limits, and `purses` its funds."""

    request: list[str]
    row: list[_Place]
    limit: list[_Place]
    cost: list[_Amount]
    purses: list[list[_PlaceOrNone]] | None = None
    most: list[_Amount | None] | None = None


class SavedMembers(_Table):
    """The links from each choice to the requests that its scene would serve."""

    choice: list[_Place]
    request: list[_Place]
    weight: list[_Amount]


class SavedChances(_Table):
    """The worth of each link, as the value that it earns and the chance that it does."""

    value: list[_Amount]
    chance: list[_Chance]


class SavedTries(_Table):
    """Attempts to collect requests, with their chances and the cell of sky that each is under."""

    request: list[_Place]
    value: list[_Amount]
    clear: list[_Chance]
    cloud: list[_Chance]
    sky_cell: list[_PlaceOrNone]


class SavedResults(_Part):
    """The worth of new attempts, given those under way (`flying`) and each request's fallback."""

    new: SavedTries
    charge: list[_Amount]
    flying: SavedTries
    fallback: list[_Amount]
    shared: bool


class SavedRound(_Part):
    """One allocation program: its limits, its money, its choices and their worth."""

    limits: SavedLimits
    budget: _Amount | None
    funds: list[_Amount]
    max_group: Annotated[int, Field(ge=0, le=100)]
    choices: SavedChoices
    members: SavedMembers | None = None
    worth: SavedChances | SavedResults

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        choices, members, worth = self.choices, self.members, self.worth
        links = len(choices if members is None else members)
        purses = choices.purses or []
        faults = {
            "choices/limit": max(choices.limit, default=-1) >= len(self.limits)
            or len(set(zip(choices.row, choices.limit, strict=True))) < len(choices),
            "choices/purses": len(set(map(len, purses))) > 1
            or any(purse >= len(self.funds) for line in purses for purse in line),
            "choices/most": (choices.most is None) != (choices.purses is None),
            "members/choice": members is not None
            and (members.choice != sorted(members.choice))
            | (set(members.choice) != set(range(len(choices)))),
            "worth": len(worth) != links
            if isinstance(worth, SavedChances)
            else _misfits(worth, links),
        }
        if wrong := [name for name, fault in faults.items() if fault]:
            raise field_errors(dict.fromkeys(wrong, "does not fit the round's other tables"))
        return self


def _misfits(worth: SavedResults, links: int) -> bool:
    """Tell whether the tables of `worth` disagree with each other or with the number of links."""
    requests = max([*worth.new.request, *worth.flying.request], default=-1)
    return not len(worth.new) == len(worth.charge) == links or requests >= len(worth.fallback)


class SavedProblem(_Part):
    """All that `skymuster solve` needs to make an iteration's allocation again."""

    format: Literal["skymuster-iteration"]
    version: Literal[1]
    iteration: str
    idle: Annotated[float, Field(allow_inf_nan=False)] = Field(
        description="What sending nothing earns."
    )
    rounds: list[SavedRound] = Field(
        description="The rounds in the order solved, each with the room and money left for it."
    )


@dataclass(frozen=True)
class ReplayRound:
    """One round of a saved iteration: its program, and the names that its answer needs."""

    program: Program
    valuation: Valuation
    request: Sequence[str]
    """The request id of each choice."""
    planner: Sequence[str]
    """The planner's name for each limit, which is the room in one of its phases."""
    due: Sequence[bool]
    """Whether each limit's phase was due, so that a choice in it was a send."""


@dataclass(frozen=True)
class Replay:
    """A saved iteration, ready to be solved again."""

    idle: float
    """What sending nothing earns."""
    rounds: list[ReplayRound]


def write_saved(
    iteration: str,
    idle: float,
    rounds: Sequence[Round],
    request_ids: Sequence[str],
    planner_names: Sequence[str],
) -> bytes:
    """Write an iteration's rounds as JSON.

    Only the choices that the allocator weighed are kept, which gives the same answer.
    """
    listed = [_written(each, request_ids, planner_names) for each in rounds]
    head = {"format": FORMAT, "version": 1, "iteration": iteration, "idle": idle}
    return json.dumps(head | {"rounds": listed}, separators=(",", ":"), allow_nan=False).encode()


def _written(own: Round, request_ids: Sequence[str], names: Sequence[str]) -> dict[str, Any]:
    program, kept = own.program, own.answer.contenders
    choices, worth = program.choices.take(kept), own.valuation.take(kept)
    limits, limit = np.unique(choices.limit, return_inverse=True)
    columns = {"request": [request_ids[row] for row in own.request[kept].tolist()]}
    columns |= _listed(Choices(choices.row, limit, choices.cost))
    if program.caps is not None:
        caps = program.caps.take(kept)
        most = np.where(np.isfinite(caps.most), caps.most, np.array(None))
        columns |= {"purses": caps.purses.tolist(), "most": most.tolist()}
    written = {
        "limits": {
            "planner": [names[planner] for planner in own.planner[limits]],
            "due": own.due[limits].tolist(),
            "room": program.room[limits].tolist(),
        },
        "budget": program.budget if np.isfinite(program.budget) else None,
        "funds": program.funds.tolist(),
        "max_group": program.max_group,
        "choices": columns,
    }
    if isinstance(worth, Pooled):
        written["members"], worth = _listed(worth.members), worth.each
    if isinstance(worth, Columns):
        return written | {"worth": _listed(worth)}
    assert isinstance(worth, Results)
    tables = {"new": _listed(worth.new), "flying": _listed(worth.flying)}
    rest = {"charge": worth.charge.tolist(), "fallback": worth.fallback.tolist()}
    return written | {"worth": tables | rest | {"shared": bool(worth.shared)}}


def _listed(table: Columns) -> dict[str, list[Any]]:
    return {name: column.tolist() for name, column in vars(table).items()}


def read_saved(document: dict[str, Any]) -> Replay:
    """Rebuild an iteration from its document. Raises `Invalid`, with the place of each fault."""
    saved = parse(SavedProblem, document)
    return Replay(saved.idle, [_read(each) for each in saved.rounds])


def _read(own: SavedRound) -> ReplayRound:
    valuation: Valuation
    if isinstance(worth := own.worth, SavedChances):
        valuation = BestOf(**worth.arrays())
    else:
        new, flying = (Tries(**t.arrays("request", "sky_cell")) for t in (worth.new, worth.flying))
        charge, fallback = np.array(worth.charge, float), np.array(worth.fallback, float)
        valuation = Results(new, charge, flying, fallback, worth.shared)
    if own.members is not None:
        valuation = Pooled(Members(**own.members.arrays("choice", "request")), valuation)
    choices, caps = own.choices, None
    if choices.purses and choices.most:
        most = [np.inf if each is None else each for each in choices.most]
        caps = Caps(np.array(choices.purses, np.intp), np.array(most, float))
    row, limit = np.array(choices.row, np.intp), np.array(choices.limit, np.intp)
    program = Program(
        Choices(row, limit, np.array(choices.cost, float)),
        valuation,
        np.array(own.limits.room, np.intp),
        np.inf if own.budget is None else own.budget,
        own.max_group,
        caps,
        np.array(own.funds, float),
    )
    return ReplayRound(program, valuation, choices.request, own.limits.planner, own.limits.due)
