"""The `skymuster planners` command, which adds and lists planners through the API."""

import json
from typing import Any, BinaryIO

import click

from ..formats.history.options import HistoryOptions
from .client import Client, calls_the_api, fault_text, read_import
from .display import counted, details, moment, percent, plain, say, short, table, warn
from .flags import EITHER_SPELLING, flags_for


@click.group("planners")
def command() -> None:
    """Add and list planners, and give them a history."""


@command.command("add")
@click.argument("file", type=click.File("rb"), required=False)
@click.option("--preset", help="Start from this preset. The fields in FILE override it.")
@click.option("--name", help="The planner's name, in place of the file's or the preset's.")
@calls_the_api
def add(
    client: Client, file: BinaryIO | None, preset: str | None = None, name: str | None = None
) -> None:
    """Add the planner that FILE describes as JSON, or a preset. It needs an operator's key."""
    if file is None and preset is None:
        raise click.UsageError("give a FILE, or --preset with a name from `planners presets`")
    flags = {"preset": preset, "name": name}
    body = ({} if file is None else _read(file)) | {k: v for k, v in flags.items() if v is not None}
    client.answer(client.post("planners", content=json.dumps(body)), _show_new)


@command.command("presets")
@calls_the_api
def presets(client: Client) -> None:
    """List the ready descriptions that `add --preset` takes."""
    client.answer({"items": list(client.items("presets"))}, _show_presets)


@command.command("list")
@calls_the_api
def list_(client: Client) -> None:
    """List the planners."""
    client.answer({"items": list(client.items("planners"))}, _show_list)


@command.command("history", context_settings=EITHER_SPELLING)
@click.argument("planner")
@click.argument("file", type=click.File("rb"), required=False)
@click.option("--remove", is_flag=True, help="Forget all of the planner's past orders.")
@click.option("--dry-run", is_flag=True, help="Store nothing, and say what would be learned.")
@click.option("--skip-invalid", is_flag=True, help="Take the good rows and list the bad.")
@flags_for(HistoryOptions)
@calls_the_api
def history(
    client: Client, planner: str, file: BinaryIO | None, remove: bool, **options: Any
) -> None:
    """Start PLANNER's odds from the past orders in FILE, which is CSV or xlsx.

    With no FILE, show what it has been given. It needs an operator's key.
    """
    path, query = ("planners", planner, "history"), {k: v for k, v in options.items() if v}
    if remove and file:
        raise click.UsageError("give a FILE or --remove, not both")
    if query and not file:
        raise click.UsageError(f"--{next(iter(query)).replace('_', '-')} needs a FILE")
    if file:
        answer = client.post(*path, content=read_import(file), params=query)
    elif remove:
        answer = client.delete(*path)
    else:
        answer = client.get(*path, limit=1) | {"items": list(client.items(*path)), "next": None}
    client.answer(answer, _show_history)
    if options["dry_run"] and not client.as_json:
        say("Dry run: nothing was stored.")
    elif not client.as_json:
        _show_learned(client.get("planners", planner, "estimators"))


def _show_history(history: dict[str, Any]) -> None:
    for warning in history.get("warnings", ()):
        warn(warning)
    for fault in history.get("errors", ()):
        warn(f"skipped {fault_text(fault)}")
    if "added" in history:
        counts = ("added", "changed", "known", "ignored", "skipped")
        say(f"Of the file's orders: {', '.join(f'{history[n]:,} {n}' for n in counts)}.")
    first, last = (moment(history[f"{end}_ordered_at"]) for end in ("first", "last"))
    span = f", from {first} to {last}" if history["orders"] else ""
    say(f"{plain(history['planner'])} has {counted(history['orders'], 'past order')}{span}.")
    if history["orders"]:
        details(history["outcomes"].items())


def _show_learned(learned: dict[str, Any]) -> None:
    accepts, completes = (percent(learned[each]["probability"]) for each in ("accept", "complete"))
    say(f"It is taken to accept {accepts}, and under a clear sky to deliver {completes} of those.")


def _read(file: BinaryIO) -> dict[str, Any]:
    try:
        body = json.loads(file.read())
    except (ValueError, RecursionError) as error:
        raise click.ClickException(f"the file is not valid JSON: {plain(error)}") from None
    if not isinstance(body, dict):
        raise click.ClickException("the file must hold one planner, as a JSON object")
    return body


def _show_presets(listed: dict[str, Any]) -> None:
    table(("name", "title"), [(each["name"], each["title"]) for each in listed["items"]])


def _show_new(planner: dict[str, Any]) -> None:
    details((name, planner[name]) for name in ("id", "name", "key", "webhook_secret"))
    say("Keep the key now: it is not shown again.")


def _show_list(listed: dict[str, Any]) -> None:
    rows = [
        (
            each["id"],
            short(each["name"]),
            each["status"],
            each["adapter"]["kind"],
            each["capacity"],
            short("; ".join(each.get("prices") or [each["fee"]])),
            short(", ".join(sorted({s["type"] for a in each["assets"] for s in a["sensors"]}))),
        )
        for each in listed["items"]
    ]
    if rows:
        table(("id", "name", "status", "adapter", "capacity", "fee", "sensors"), rows)
    else:
        say("No planners.")
