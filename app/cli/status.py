"""The `skymuster status` command, which lists requests or shows one, through the API."""

from itertools import islice
from typing import Any

import click

from ..domain.statuses import OPEN
from .client import Client, calls_the_api
from .display import (
    counted,
    details,
    moment,
    percent,
    place,
    repetition,
    say,
    short,
    table,
    warn,
)

_ROWS_SHOWN = 100
_ASSIGNMENTS_SHOWN = 20


@click.command("status")
@click.argument("request_id", metavar="[ID]", required=False)
@click.option("--status", multiple=True, help="Any of these. Comma-separated or repeated.")
@click.option("--tag", multiple=True, help="All of these.")
@click.option("--reference", help="Your own id for a request.")
@click.option("--parent", "parent_id", metavar="ID", help="The parts of this area or series.")
@click.option("--parts", is_flag=True, help="List the parts of areas and series too.")
@click.option(
    "--limit",
    type=click.IntRange(0, 10**9),
    help=f"The most to list; 0 for all.  [default: {_ROWS_SHOWN}, or all with --json]",
)
@calls_the_api
def command(
    client: Client, request_id: str | None, limit: int | None, parts: bool, **filters: Any
) -> None:
    """List requests, oldest first, or show one with its history, assignments and results."""
    wanted = {name: value for name, value in filters.items() if value not in (None, ())}
    if request_id is not None:
        if wanted or parts or limit is not None:
            raise click.UsageError("give either an ID, or filters for the list")
        request = client.get("requests", request_id)
        for name in ("statuses", "results"):
            request[name] = list(client.items("requests", request_id, name))
        request["assignments"] = list(client.items("assignments", request_id=request_id))
        client.answer(request, _show_one)
        return
    if not parts and "parent_id" not in wanted:
        wanted["parts"] = False
    if limit is None and not client.as_json:
        limit = _ROWS_SHOWN
    found = list(islice(client.items("requests", **wanted), limit + 1 if limit else None))
    client.answer({"items": found[: limit or None]}, _show_list)
    if limit and len(found) > limit:
        warn(f"there are more than these {limit:,}; --limit 0 lists all")


def _status_text(request: dict[str, Any]) -> str:
    """Return a request's status, with the completed share of an area or a series."""
    done = f" ({percent(request['completed_share'])} done)" if request["kind"] else ""
    return f"{request['status']}{done}"


def _end(request: dict[str, Any]) -> str:
    """Return when a request ends. A series ends with its last occurrence, not its first window."""
    return moment((request["repeat"] or {}).get("until") or request["window"]["end"])


def _progress(request: dict[str, Any]) -> str:
    counts = request["progress"] or {}
    return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)


def _show_list(listed: dict[str, Any]) -> None:
    rows = [
        (
            each["id"],
            _status_text(each),
            place(each["geometry"]),
            _end(each),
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
    window, value, cap = request["window"], request["value"], request["max_spend"]
    limits = (
        f"{name} {limit if isinstance(limit, str) else f'{limit:g}'}"
        for name, limit in request["constraints"].items()
    )
    details(
        [
            ("id", request["id"]),
            ("name", request["name"]),
            ("status", _status_text(request)),
            ("occurrences" if request["repeat"] else "parts", _progress(request)),
            ("part of", request["parent_id"]),
            ("place", place(request["geometry"])),
            ("window", f"{moment(window['start'])} to {moment(window['end'])}"),
            ("repeat", repetition(request["repeat"])),
            ("priority", request["priority"]),
            ("sensors", ", ".join(request["sensors"]) or "any"),
            ("constraints", ", ".join(limits)),
            ("reference", request["reference"]),
            ("project", request.get("project")),
            ("tags", ", ".join(request["tags"])),
            ("spent", request["spent"] + (f" of at most {cap}" if cap else "")),
            ("value", None if value is None else f"{value:.2f}"),
        ]
    )
    say()
    history = [(moment(e["timestamp"]), e["event"], e["detail"]) for e in request["statuses"]]
    table(("time", "event", "detail"), history)
    _show_assignments(request["assignments"])
    results = [
        (
            each["planner"],
            moment(each["collected_at"]),
            "yes" if each["meets_request"] else "no",
            each.get("name") or "",
            each["href"],
        )
        for each in request["results"]
    ]
    if results:
        say()
        table(("planner", "collected", "meets request", "name", "result"), results)
    notes = (each.get(name) for each in request["results"] for name in ("shortfall", "access"))
    for note in dict.fromkeys(filter(None, notes)):
        say(f"Of some results: {note}")


def _show_assignments(assignments: list[dict[str, Any]]) -> None:
    rows = [
        (
            each["planner"],
            each["status"],
            moment(each.get("planned_at") or each["window"]["start"]),
            each["fee"],
            _note(each),
        )
        for each in assignments[-_ASSIGNMENTS_SHOWN:]
    ]
    if rows:
        say()
        table(("planner", "status", "from", "fee", "note"), rows)
    if (earlier := len(assignments) - len(rows)) > 0:
        say(f"... and {counted(earlier, 'earlier one')}; --json shows all")


def _note(assignment: dict[str, Any]) -> str | None:
    if assignment["status"] in OPEN and not assignment["withdrawable"]:
        return "cannot be withdrawn"
    return short(assignment["reason"])
