"""The service as a STAPI provider."""

from ..gate import router

routes = router("stapi", prefix="/stapi")
