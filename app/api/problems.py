"""Errors as RFC 9457 problems."""

import math
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException

from ..domain.errors import Fault, Invalid, Refusal, TryLater, Unauthenticated
from ..domain.values import faults_of

MEDIA_TYPE = "application/problem+json"


class Problem(BaseModel):
    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[Fault]


def problem_body(refusal: Refusal, status: int | None = None) -> bytes:
    """Return a refusal as a problem's JSON."""
    status = status or refusal.code
    title, faults = HTTPStatus(status).phrase, list(refusal.faults)
    body = Problem(title=title, status=status, detail=str(refusal), errors=faults)
    return body.model_dump_json(exclude_none=True).encode()


def problem(
    refusal: Refusal, status: int | None = None, headers: Mapping[str, str] | None = None
) -> Response:
    """Return a refusal as a response, with the headers that its kind calls for."""
    sent = dict(headers or {})
    if isinstance(refusal, TryLater):
        sent["Retry-After"] = str(math.ceil(refusal.retry_after_s))
    if isinstance(refusal, Unauthenticated):
        sent["WWW-Authenticate"] = "Bearer"
    return Response(problem_body(refusal, status), status or refusal.code, sent, MEDIA_TYPE)


def answer_with_problems(app: FastAPI) -> None:
    """Have the application answer refusals, invalid input and unknown routes with problems."""

    @app.exception_handler(Refusal)
    async def refused(request: Request, refusal: Refusal) -> Response:
        return problem(refusal)

    @app.exception_handler(RequestValidationError)
    async def invalid(request: Request, error: RequestValidationError) -> Response:
        # Each location starts with where the field is: the body, the query or the path.
        errors = [each | {"loc": each["loc"][1:]} for each in error.errors()]
        for each in errors:
            if not each["loc"] and each["type"] == "missing":
                each["msg"] = "the call needs a JSON body"
        return problem(Invalid.of(faults_of(errors, error.body)))

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        details = {404: "there is no such route; see /docs", 405: "the route has no such method"}
        refusal = Refusal(details.get(error.status_code, error.detail))
        return problem(refusal, error.status_code, error.headers)
