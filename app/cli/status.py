"""skymuster status"""

from itertools import islice
from typing import Any

import click

from .client import Client, calls_the_api
from .display import details, moment, percent, place, say, short, table, warn

_ROWS_SHOWN = 100


@click.command("status")
@click.argument("request_id", metavar="[ID]", required=False)
@click.option("--status", multiple=True, help="Any of these. Comma-separated or repeated.")
@click.option("--tag", multiple=True, help="All of these.")
@click.option("--reference", help="Your own id for a request.")
@click.option("--parent", "parent_id", metavar="ID", help="The parts of this area or series.")
@click.option(
    "--limit",
    type=click.IntRange(0, 10**9),
    help=f"The most to list; 0 for all.  [default: {_ROWS_SHOWN}, or all with --json]",
)
@calls_the_api
def command(client: Client, request_id: str | None, limit: int | None, **filters: Any) -> None:
    """List requests, oldest first, or show one with its history and results."""
    wanted = {name: value for name, value in filters.items() if value not in (None, ())}
    if request_id is not None:
        if wanted or limit is not None:
            raise click.UsageError("give either an ID, or filters for the list")
        request = client.get("requests", request_id)
        for name in ("statuses", "results"):
            request[name] = list(client.items("requests", request_id, name))
        client.answer(request, _show_one)
        return
    if limit is None and not client.as_json:
        limit = _ROWS_SHOWN
    found = list(islice(client.items("requests", **wanted), limit + 1 if limit else None))
    client.answer({"items": found[: limit or None]}, _show_list)
    if limit and len(found) > limit:
        warn(f"there are more than these {limit:,}; --limit 0 lists all")


def _standing(request: dict[str, Any]) -> str:
    share = request.get("completed_share")
    return str(request["status"]) + ("" if share is None else f" ({percent(share)} done)")


def _show_list(listed: dict[str, Any]) -> None:
    rows = [
        (
            each["id"],
            _standing(each),
            place(each["geometry"]),
            moment(each["window"]["end"]),
            each["spent"],
            short(each["name"]),
        )
        for each in listed["items"]
    ]
    if rows:
        table(("id", "status", "place", "end", "spent", "name"), rows)
    else:
        say("No requests.")


def _show_one(request: dict[str, Any]) -> None:
    window, value = request["window"], request["value"]
    limits = (f"{name} {limit:g}" for name, limit in request["constraints"].items())
    details(
        [
            ("id", request["id"]),
            ("name", request["name"]),
            ("status", _standing(request)),
            ("part of", request.get("parent_id")),
            ("place", place(request["geometry"])),
            ("window", f"{moment(window['start'])} to {moment(window['end'])}"),
            ("priority", request["priority"]),
            ("sensors", ", ".join(request["sensors"]) or "any"),
            ("constraints", ", ".join(limits)),
            ("reference", request["reference"]),
            ("tags", ", ".join(request["tags"])),
            ("spent", request["spent"]),
            ("value", None if value is None else f"{value:.2f}"),
        ]
    )
    say()
    history = [(moment(e["timestamp"]), e["event"], e["detail"]) for e in request["statuses"]]
    table(("time", "event", "detail"), history)
    results = [
        (
            each["planner"],
            moment(each["collected_at"]),
            "yes" if each["meets_request"] else "no",
            each["href"],
        )
        for each in request["results"]
    ]
    if results:
        say()
        table(("planner", "collected", "meets request", "result"), results)
