"""What the stand-ins for vendors' APIs share, and a token server."""

import json
import re
import threading
from base64 import b64decode
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import count
from urllib.parse import parse_qsl, unquote, urlsplit
from uuid import uuid4

from tests.support.peers import Peer

CLIENT_ID, CLIENT_SECRET = "the-desk", "s3cret/of+the=desk&co"
CONTRACT = "6f1c1a52-0c5e-4a6b-9a57-3d6f1b0c2e11"
_ticks = count()


def stamp():
    """A time that is later than the last one."""
    moment = datetime(2026, 8, 23, tzinfo=UTC) + timedelta(seconds=next(_ticks))
    return moment.isoformat().replace("+00:00", "Z")


@dataclass
class Call:
    method: str
    path: str
    query: dict
    headers: dict
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Server:
    """`routes` gives, for a method and a path's pattern, what answers with a status and a document.

    `before(call)` and `after(call)` run around that. One that returns a status, or a status and
    headers, has that sent in place of the answer.
    """

    def __init__(self):
        self.calls, self.routes = [], {}
        self.before = self.after = lambda call: None
        self._lock = threading.Lock()
        self._peer = Peer(self._serve)
        self.url = f"http://127.0.0.1:{self._peer.port}"

    def admits(self, call):
        return True

    def count(self, method, ending=""):
        return sum(call.method == method and call.path.endswith(ending) for call in self.calls)

    def close(self):
        self._peer.close()

    def _serve(self, handler, received):
        url = urlsplit(received.path)
        call = Call(
            handler.command, url.path, dict(parse_qsl(url.query)), received.headers, received.body
        )
        self.calls.append(call)
        if fault := self.before(call):
            return fault
        with self._lock:
            status, document = self._answer(call)
            body = b"" if document is None else json.dumps(document).encode()
        if fault := self.after(call):
            return fault
        return handler.reply(status, {"Content-Type": "application/json"}, body)

    def _answer(self, call):
        if not self.admits(call):
            return 401, {"message": "Unauthorized"}
        for (method, pattern), answer in self.routes.items():
            if method == call.method and (found := re.fullmatch(pattern, call.path)):
                return answer(call, *found.groups())
        return 404, {"message": "Not Found"}


class TokenServer(Server):
    """It takes client credentials in one style only, as RFC 6749 and the vendors describe it."""

    def __init__(self, style="basic", audience=None, life_s=3600):
        super().__init__()
        self.style, self.audience, self.life_s = style, audience, life_s
        self.secret, self.issued, self.valid, self.asked = CLIENT_SECRET, [], set(), []
        self.routes = {("POST", "/oauth/token"): self._issue}

    def oauth(self, **more):
        own = {"client_id": CLIENT_ID, "client_secret": CLIENT_SECRET}
        return {"token_url": f"{self.url}/oauth/token", **own, **more}

    def expire(self):
        self.valid.clear()

    def knows(self, headers):
        return headers.get("authorization", "").removeprefix("Bearer ") in self.valid

    def _issue(self, call):
        kind = "application/json" if self.style == "json" else "application/x-www-form-urlencoded"
        if call.headers["content-type"] != kind:
            return 400, {"error": "invalid_request"}
        asked = call.json if self.style == "json" else dict(parse_qsl(call.body.decode()))
        self.asked.append(asked)
        given = [asked.get("client_id"), asked.get("client_secret")]
        if self.style == "basic":
            pair = b64decode(call.headers.get("authorization", "").removeprefix("Basic "))
            given = [unquote(each) for each in pair.decode().split(":")]
        if given != [CLIENT_ID, self.secret]:
            return 401, {"error": "invalid_client", "error_description": f"not {given}"}
        if (asked["grant_type"], asked.get("audience")) != ("client_credentials", self.audience):
            return 403, {"error": "access_denied"}
        self.issued.append(f"token-{uuid4()}")
        self.valid.add(self.issued[-1])
        return 200, {
            "access_token": self.issued[-1],
            "token_type": "Bearer",
            "expires_in": self.life_s,
        }


class Vendor(Server):
    """`orders` holds what was ordered, by id, and `posted` the bodies. A scene costs `cents`."""

    tokens = None
    page_size = 2

    def __init__(self):
        super().__init__()
        self.orders, self.posted, self.links = {}, [], count(1)
        self.cents, self.currency, self.feasible, self.may_cancel = 900, "USD", True, True

    def admits(self, call):
        return self.tokens.knows(call.headers)

    def is_order(self, call):
        return (call.method, call.path) == ("POST", self.orders_path)

    @property
    def posts(self):
        return sum(map(self.is_order, self.calls))

    @property
    def only(self):
        [order_id] = self.orders
        return order_id

    def signed(self, name):
        return f"https://files.example.org/{name}?signature={next(self.links)}"

    def close(self):
        super().close()
        if self.tokens:
            self.tokens.close()


def square_about(lon, lat, half_deg=0.03):
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    ring = [[lon + x * half_deg, lat + y * half_deg] for x, y in corners]
    return {"type": "Polygon", "coordinates": [ring]}
