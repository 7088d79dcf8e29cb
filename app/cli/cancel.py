"""The `skymuster cancel` command, which cancels requests through the API."""

from typing import Any

import click

from .client import Client, calls_the_api
from .display import counted, plain, say, warn


@click.command("cancel")
@click.argument("ids", metavar="[ID]...", nargs=-1)
@click.option("--tag", help="Cancel every unfinished request that has this tag.")
@calls_the_api
def command(client: Client, ids: tuple[str, ...], tag: str | None) -> None:
    """Cancel requests, and withdraw their assignments.

    If some cannot be cancelled, the others are, and the exit status is 1.
    """
    if bool(ids) == (tag is not None):
        raise click.UsageError("give either IDs or --tag")
    outcome = client.post("requests", "cancel", json={"ids": ids} if ids else {"tag": tag})
    client.answer(outcome, _show)
    if lines := [plain(f"{each}: {why}") for each, why in outcome["skipped"].items()]:
        raise click.ClickException("\n  ".join(["not cancelled:", *lines]))


def _show(outcome: dict[str, Any]) -> None:
    say(f"{counted(outcome['cancelled'], 'request')} cancelled.")
    for warning in outcome["warnings"]:
        warn(warning)
