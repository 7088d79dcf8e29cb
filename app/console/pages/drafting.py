"""The form of a request: a new one with its odds, or changes to one that is under way."""

from datetime import timedelta
from typing import Any

from starlette.responses import Response

from ...domain.constraints import LISTED
from ...domain.errors import Invalid
from ...domain.records import Role
from ...domain.requests import RequestBody
from ...domain.values import parse, time_text
from ...service.advice import odds
from ...service.channels import channels
from ...service.monitoring import overview
from ...service.paging import Paging
from ...service.records.views import RequestView
from ...service.requests import change as request_change
from ...service.requests import read
from ...service.requests import submit as request_submit
from .. import zones
from ..forms import Field, table
from ..gate import Pages
from ..kinds import FLAG, LINES, LIST, MONEY, NUMBER, PERCENT, PLACE, STEP, TIME
from ..visit import Visit

pages = Pages(Role.USER)

_CONSTRAINTS = [
    Field(f"constraints/{name}", each.label, hint=f"Either {' or '.join(each.choices)}.")
    if each.choices
    else Field(f"constraints/{name}", f"{each.label} ({each.unit})", NUMBER)
    for name, each in LISTED.items()
]
_FIELDS = table(
    Field("geometry", "Place", PLACE, "Click the map, or type 51.95, 4.05.", required=True),
    Field("name", "Name"),
    Field("window/start", "From", TIME, "Blank is now; for the archive, 30 days back."),
    Field("window/end", "Until", TIME, required=True),
    Field("priority", "Priority", NUMBER, "From 0 to 1. Blank is 0.5."),
    Field("sensors", "Sensors", LIST, "Any, if blank.", offers="sensor-types"),
    Field("target_type", "Target type", offers="target-types"),
    Field("instructions", "Instructions", LINES, "Shown to the provider."),
    *_CONSTRAINTS,
    Field("duration_s", "Duration (s)", NUMBER),
    Field("max_spend", "Most to spend", MONEY),
    Field("buffer_km", "Buffer (km)", NUMBER, "A radius, or half a corridor's width."),
    Field("tile_km", "Side of a part (km)", NUMBER, "By default, a swath."),
    Field("min_completed_share", "Enough at (%)", PERCENT, "Of an area or a series."),
    Field("repeat/every", "Repeat every", STEP, "Such as day, week or 6 hours.", offers="steps"),
    Field("repeat/until", "Repeat until", TIME),
    Field(
        "repeat/timezone",
        "Repeat by the clocks of",
        hint="Such as Europe/Paris. By default, this page's.",
    ),
    Field("reference", "Your reference"),
    Field("project", "Project", hint="Its limits apply, and the cost is booked to it."),
    Field("tags", "Tags", LIST, "Separated by commas."),
    Field("notify", "Tell", LIST, "The channels that hear how it goes.", offers="channels"),
    Field("reserve_until", "Hold until", TIME, "It waits for you to confirm it."),
    Field("callback_url", "Callback URL"),
    Field("repeat/same_geometry", "Same geometry: each repeat from the first one's track", FLAG),
    Field("archive", "Archive: an image that exists already will do", FLAG),
    Field("urgent", "Urgent: serve it before all others", FLAG),
)


def _shown(request: RequestView) -> dict[str, Any]:
    """Return a request for its form, which shows a circle or a corridor by its point or line."""
    document = request.model_dump(mode="json")
    return document | {"geometry": document.get("buffer_of") or document["geometry"]}


def _page(visit: Visit, action: str, document: dict[str, Any], **context: Any) -> Response:
    offer = overview.capabilities(visit.service, visit.caller)
    form, limits = visit.form(action, _FIELDS, document), [each.name for each in _CONSTRAINTS]
    context["channels"] = channels.listing(visit.service, visit.caller, Paging(limit=200)).items
    return visit.page("draft", form=form, offer=offer, limits=limits, **context)


@pages.get("/requests/new")
def blank(visit: Visit, chances: odds.OddsView | None = None) -> Response:
    """Show the form for a new request, with its odds if they were asked for."""
    defaults = {"window": {"end": time_text(visit.now + timedelta(days=2))}}
    return _page(visit, "/requests/new", defaults, request=None, odds=chances)


@pages.post("/requests/new", back=blank)
def submit(visit: Visit) -> Response:
    """Submit the posted request or, for a preview, only show its odds."""
    document = visit.posted.document(_FIELDS.values())
    if document["repeat"] == {"same_geometry": False}:
        del document["repeat"]  # A box that is not ticked makes no series.
    elif zones.name() != "UTC":
        document["repeat"].setdefault("timezone", zones.name())
    body = parse(RequestBody, document)
    if body.ends_before_it_repeats(visit.now):
        raise Invalid("is needed, or the request would end before it repeats", "#/repeat/until")
    if visit.is_preview:
        return blank(visit, odds.feasibility(visit.service, body, visit.caller))
    made = request_submit.prepare_submission(visit.service, visit.caller, body)()
    return visit.go(f"/requests/{made.id}", "submitted", made.warnings)


@pages.get("/requests/{id}/change")
def filled(visit: Visit) -> Response:
    """Show the form for changing a request, filled in as the request stands."""
    request = read.request(visit.service, visit.caller, visit.id)
    action = f"/requests/{request.id}/change"
    return _page(visit, action, _shown(request), request=request, odds=None)


@pages.post("/requests/{id}/change", back=filled)
def change(visit: Visit) -> Response:
    """Apply the posted changes to a request."""
    request = read.request(visit.service, visit.caller, visit.id)
    patch = visit.posted.changes(_FIELDS, _shown(request))

    def check(locked: RequestView) -> None:
        visit.posted.rebase(_FIELDS, _shown(locked))

    changed = request_change.update(visit.service, visit.caller, request.id, patch, check)
    return visit.go(f"/requests/{request.id}", "changed", changed.warnings)
