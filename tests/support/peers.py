"""Loopback servers that stand in for planners, callbacks, finders and forecasts."""

import json
import sys
import threading
import time
from dataclasses import dataclass
from functools import cached_property
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def eventually(condition, timeout_s=60):
    """Wait until the condition gives something true, and return that."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.03)
    return result


@dataclass
class Received:
    path: str
    headers: dict
    body: bytes

    @property
    def id(self):
        return self.headers["webhook-id"]

    @cached_property
    def json(self):
        return json.loads(self.body)


class Peer:
    """Records each call, and answers as `behave(handler, received)` says.

    That returns a status, or a status and headers, or a JSON document; or None, having written to
    `handler` itself.
    """

    def __init__(self, behave=None, port=0, tls=None):
        self.received = []
        self.behave = behave or (lambda handler, received: 204)
        self.closing = threading.Event()
        peer = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers.get("content-length", 0)))
                call = Received(self.path, {k.lower(): v for k, v in self.headers.items()}, body)
                peer.received.append(call)
                answer = peer.behave(self, call)
                if isinstance(answer, dict | list):
                    self.reply(
                        200, {"Content-Type": "application/json"}, json.dumps(answer).encode()
                    )
                elif answer is not None:
                    self.reply(*(answer if isinstance(answer, tuple) else (answer,)))

            do_GET = do_PATCH = do_POST

            def reply(self, status, headers=None, body=b""):
                self.send_response(status)
                for name, value in {"Content-Length": len(body), **(headers or {})}.items():
                    self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *arguments):
                pass

        class Server(ThreadingHTTPServer):
            request_queue_size = 256

            def handle_error(self, request, client_address):
                if not isinstance(sys.exception(), ConnectionError):
                    super().handle_error(request, client_address)

        self._server = Server(("127.0.0.1", port), Handler)
        self.port = self._server.server_port
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.port}/hook"
        if tls:
            self._server.socket = tls.wrap_socket(self._server.socket, server_side=True)
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def messages(self, kind=None):
        """The distinct webhooks so far, in order of first arrival."""
        distinct = {call.id: call.json for call in list(self.received)}
        return [message for message in distinct.values() if kind in (None, message["type"])]

    def assignments(self, kind="assignments.sent"):
        return [each for message in self.messages(kind) for each in message["data"]["assignments"]]

    def close(self):
        self.closing.set()
        self._server.shutdown()
        self._server.server_close()
