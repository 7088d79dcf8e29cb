"""The uvicorn server, on a socket that is bound first so that a taken port is a plain error."""

import socket
from types import FrameType

import uvicorn

from ..domain.errors import Invalid
from ..service.context import Service
from .application import create_app


def listen(host: str, port: int) -> socket.socket:
    """Return a listening socket, or raise `Invalid` with the reason why there can be none."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except (OSError, UnicodeError, TypeError) as error:
        raise Invalid(f"cannot listen on {host} port {port}: {error}") from None
    # Accepted connections inherit this. Without it each answer waits for a delayed ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Server(uvicorn.Server):
    """A uvicorn server that tells the service as soon as it is asked to stop."""

    def __init__(self, service: Service) -> None:
        self.app = create_app(service)
        config = uvicorn.Config(
            self.app,
            log_config=None,
            access_log=False,
            server_header=False,
            ws="none",
            lifespan="on",
            timeout_keep_alive=75,  # Longer than clients and load balancers keep theirs.
            timeout_graceful_shutdown=20,
        )
        super().__init__(config)
        self._service = service

    def stop(self) -> None:
        self._service.stopping.set()
        self.should_exit = True

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """Stop gracefully at the first signal, and at once at the second."""
        self.force_exit = self.should_exit
        self.stop()
