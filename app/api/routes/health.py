"""Routes for load balancers and monitors."""

from fastapi import APIRouter, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST

from ...service.monitoring import metrics, overview
from ..calls import Admitted
from ..gate import allow, router

public = APIRouter(tags=["health"])
routes = router("health", prefix="")


@public.get("/healthz")
async def get_health() -> dict[str, str]:
    """Check that the process is alive."""
    return {"status": "ok"}


@public.get("/readyz")
def get_readiness(request: Request) -> dict[str, str]:
    """Check that the database answers and has room, and that the service can work."""
    overview.check_ready(request.app.state.service)
    return {"status": "ok"}


@routes.get("/metrics", response_class=PlainTextResponse, openapi_extra=allow())
def get_metrics(call: Admitted) -> Response:
    """Get the metrics for Prometheus. They include money, so they need an operator's key."""
    return Response(metrics.exposition(call.service), media_type=CONTENT_TYPE_LATEST)
