"""STAPI gives 422 a shape of its own, in which `detail` is a list. Other errors stay problems."""

from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel

from ..domain.errors import Fault, Invalid, Refusal
from .gate import GatedRoute
from .problems import Problem


class StapiFault(BaseModel):
    loc: list[str]
    msg: str
    type: str = "value_error"


class StapiProblem(Problem):
    detail: list[StapiFault]  # type: ignore[assignment]


class StapiRoute(GatedRoute):
    """A gated route whose 422 answers take STAPI's shape."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        gated = super().get_route_handler()

        async def handle(request: Request) -> Response:
            try:
                response = await gated(request)
            except (Invalid, RequestValidationError) as error:
                kind = Refusal if isinstance(error, Invalid) else RequestValidationError
                response = await request.app.exception_handlers[kind](request, error)
            if response.status_code != 422:
                return response
            problem = Problem.model_validate_json(bytes(response.body))
            place = "body" if request.method == "POST" else "query"
            listed = [_located(each, place) for each in problem.errors]
            body = StapiProblem(**dict(problem) | {"detail": listed})
            headers = {k: v for k, v in response.headers.items() if not k.startswith("content-")}
            return Response(
                body.model_dump_json(exclude_none=True), 422, headers, "application/json"
            )

        return handle


def _located(fault: Fault, place: str) -> StapiFault:
    """Return a fault with its JSON pointer turned into STAPI's list of steps."""
    steps = [step.replace("~1", "/").replace("~0", "~") for step in fault.pointer.split("/")[1:]]
    return StapiFault(loc=[place, *steps], msg=fault.detail)
