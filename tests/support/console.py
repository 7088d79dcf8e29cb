"""The console over plain HTTP, as a browser without scripts uses it."""

import html
import re

import httpx

from app.simulation.demo.fleet import Orbit
from tests.support.service import planner_body

SCRIPT = "<script>alert(1)</script><img src=x onerror=alert(2)>'"


def satellite_body(epoch, name="polar"):
    elements = Orbit("polar-1", 700, 98.2, 22.5).omm(epoch)
    asset = {"kind": "satellite", "name": "polar-1", "elements": elements}
    return planner_body(name, assets=[asset | {"sensors": [{"type": "optical"}]}])


def complete_all(crew):
    for each in crew.all("/assignments", status="sent"):
        crew.report(each, "completed")


def words(answer):
    """A page's content, without its markup."""
    content = re.search("<main.*</main>", answer.text, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", content)).split())


class Visitor:
    """Signed in with the key of an `Api`. Paths are those under /console."""

    def __init__(self, api):
        self.http = httpx.Client(
            base_url=api.http.base_url, follow_redirects=True, timeout=150, trust_env=False
        )
        home = self.http.post("/", data={"key": api.key}).raise_for_status()
        self.token = re.search(r'name="token" value="(\w+)"', home.text)[1]

    def get(self, path, **params):
        return self.http.get(f"/console{path}", params=params or None)

    def post(self, path, fields=None, **options):
        return self.http.post(
            f"/console{path}", data={"token": self.token, **(fields or {})}, **options
        )

    def close(self):
        self.http.close()
