"""Routes for the console's scripts, styles and outlines, and for Leaflet from its package."""

from pathlib import Path
from typing import Any

from starlette.middleware.gzip import GZipMiddleware
from starlette.responses import Response
from starlette.routing import Mount
from starlette.staticfiles import StaticFiles
from xstatic.pkg import leaflet  # type: ignore[import-untyped]

from .rendering import PREFIX


class _Revalidated(StaticFiles):
    """Files that browsers check before each use, so that an upgrade never meets an old script."""

    def file_response(self, *args: Any, **options: Any) -> Response:
        response = super().file_response(*args, **options)
        response.headers["Cache-Control"] = "no-cache"
        return response


routes = [
    Mount(f"{PREFIX}/{name}", GZipMiddleware(_Revalidated(directory=folder), compresslevel=3))
    for name, folder in (
        ("static", Path(__file__).parent / "static"),
        ("leaflet", leaflet.BASE_DIR),
    )
]
