"""Flags for the commands that pass their options on to the API as a query."""

from collections.abc import Callable
from typing import Any, get_origin

import click
from pydantic import BaseModel

Command = Callable[..., None]

EITHER_SPELLING = {"token_normalize_func": lambda flag: flag.replace("_", "-")}
"""Settings that take `--date_order` for `--date-order`, as the service's refusals spell it."""


def flags_for(options: type[BaseModel]) -> Callable[[Command], Command]:
    """Return a decorator that adds a flag for each option. The service checks the values."""

    def add(command: Command) -> Command:
        for name, field in reversed(options.model_fields.items()):
            repeats = get_origin(field.annotation) is list
            flag = f"--{name.replace('_', '-')}"
            kind: dict[str, Any] = (
                {"is_flag": True} if field.annotation is bool else {"multiple": repeats}
            )
            command = click.option(flag, help=field.description, **kind)(command)
        return command

    return add
