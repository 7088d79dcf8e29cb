"""The OpenAPI document: the routes, their problems, and the webhooks that the service sends."""

from datetime import datetime
from typing import Annotated, Any, Generic, TypeVar

from fastapi import FastAPI, Header, Response
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel

from ..domain.finder_protocol import FinderAnswer, Wanted
from ..domain.statuses import RequestStatus
from ..service.records.views import PhaseAssignments, RequestView
from .problems import MEDIA_TYPE, Problem
from .stapi_problems import StapiProblem

DESCRIPTION = """\
A coordination planner for Earth observation. Give it a place, a window and a priority, and it \
sends the request to the planners that are most likely to collect it.

Send `Authorization: Bearer KEY` with every call under `/v1` and `/stapi`; `x-roles` says whose \
keys a route takes. Times are RFC 3339. Amounts are exact decimals, written as strings. Errors are \
RFC 9457 problems. Webhooks are signed as Standard Webhooks, and may arrive more than once."""

Data = TypeVar("Data")


class Event(BaseModel, Generic[Data]):
    type: str
    timestamp: datetime
    data: Data


class PingData(BaseModel):
    planner: str


def _describe_webhook(app: FastAPI, kind: str, data: Any, says: str, answer: Any = None) -> None:
    """Add a webhook to the document, through a function that is only read for its signature."""

    def receive(
        body: Event[data],
        webhook_id: Annotated[str, Header(description="The same on every retry.")],
        webhook_timestamp: Annotated[int, Header()],
        webhook_signature: Annotated[str, Header()],
    ) -> Any: ...

    answered = {"response_model": answer} if answer else {"response_class": Response}
    app.webhooks.add_api_route(
        kind, receive, methods=["POST"], name=kind.replace(".", "_"), summary=says, **answered
    )


def describe(app: FastAPI) -> None:
    """Add the webhooks to the application, and have it serve the full OpenAPI document."""
    _describe_webhook(app, "assignments.sent", PhaseAssignments, "A planner's share of one phase")
    _describe_webhook(app, "assignments.withdrawn", PhaseAssignments, "Assignments taken back")
    _describe_webhook(app, "ping", PingData, "A test of a planner's endpoint")
    _describe_webhook(
        app, "opportunities.wanted", Wanted, "To a planner's own finder", FinderAnswer
    )
    for status in RequestStatus:
        if status is not RequestStatus.RESERVED:
            _describe_webhook(app, f"request.{status}", RequestView, f"The request is now {status}")
    _describe_webhook(app, "request.results", RequestView, "Results came later")

    def openapi() -> dict[str, Any]:
        app.openapi_schema = app.openapi_schema or _document(app)
        return app.openapi_schema

    app.openapi = openapi  # type: ignore[method-assign]


def _document(app: FastAPI) -> dict[str, Any]:
    """Return FastAPI's document, with our problems, keys and Idempotency-Key put in."""
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=DESCRIPTION,
        routes=app.routes,
        webhooks=app.webhooks.routes,
    )
    components = document["components"]
    schemas = components["schemas"]
    for model in (Problem, StapiProblem):
        problem = model.model_json_schema(ref_template="#/components/schemas/{model}")
        schemas = problem.pop("$defs") | schemas | {model.__name__: problem}
    unused = ("HTTPValidationError", "ValidationError")
    components["schemas"] = {name: schemas[name] for name in sorted(schemas) if name not in unused}
    for name, schema in components["schemas"].items():
        # Generators name classes by titles, which a model's two forms would otherwise share.
        if name.endswith("-Output"):
            schema["title"] += "Output"
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    refusal = {
        "description": "A problem",
        "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
    }
    invalid_in_stapi = {
        "description": "A problem, in STAPI's shape",
        "content": {"application/json": {"schema": {"$ref": "#/components/schemas/StapiProblem"}}},
    }
    repeatable = {
        "name": "Idempotency-Key",
        "in": "header",
        "description": "A repeat within 24 hours gets the first call's answer.",
        "schema": {"type": "string", "minLength": 1, "maxLength": 255},
    }
    for webhook in document["webhooks"].values():
        del webhook["post"]["responses"]["422"]
    for path in document["paths"].values():
        for method, operation in path.items():
            operation["responses"].pop("422", None)
            operation["responses"] |= {"4XX": refusal, "503": refusal}
            if "stapi" in operation.get("tags", ()):
                operation["responses"]["422"] = invalid_in_stapi
            if method == "post":
                operation.setdefault("parameters", []).append(repeatable)
    return document
