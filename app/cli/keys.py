"""The `skymuster keys` command, which makes API keys."""

from typing import Any

import click

from .client import Client, calls_the_api
from .display import details, say


@click.group("keys")
def command() -> None:
    """Make keys."""


@command.command("create")
@click.option("--name", required=True, help="The account, made if it is new; or the planner.")
@click.option(
    "--role",
    type=click.Choice(["user", "planner", "viewer", "operator"]),
    default="user",
    show_default=True,
)
@calls_the_api
def create(client: Client, name: str, role: str) -> None:
    """Make a key. It needs an operator's key. Keys with the same name share an account."""
    client.answer(client.post("keys", json={"role": role, "name": name}), _show)


def _show(made: dict[str, Any]) -> None:
    details((name, made[name]) for name in ("id", "role", "name", "key", "webhook_secret"))
    say("Keep the key now: it is not shown again.")
