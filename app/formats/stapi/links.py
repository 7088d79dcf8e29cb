"""The absolute links that STAPI and STAC documents carry."""

from dataclasses import dataclass
from typing import Any, Literal
from urllib.parse import quote, urlencode

from pydantic import AnyUrl, BaseModel, ValidationError

from ...domain.values import optional

JSON = "application/json"
GEOJSON = "application/geo+json"


class Link(BaseModel):
    href: str
    rel: str
    type: str | None = optional()
    title: str | None = optional()
    method: Literal["POST"] | None = optional()
    body: dict[str, Any] | None = optional()


@dataclass(frozen=True)
class Address:
    """A URL to build on: `root / "orders" / id`. Each step is escaped."""

    url: str

    def __truediv__(self, step: str) -> "Address":
        return Address(f"{self.url.rstrip('/')}/{quote(step, safe='')}")

    def link(self, rel: str, media_type: str = JSON) -> Link:
        """Return a link that fetches this address."""
        return Link(href=self.url, rel=rel, type=media_type)

    def post(self, rel: str, body: dict[str, Any] | None = None, media_type: str = GEOJSON) -> Link:
        """Return a link that posts `body` to this address."""
        return Link(href=self.url, rel=rel, type=media_type, method="POST", body=body)

    def pages(self, limit: int, this: str | None, after: str | None, media_type: str) -> list[Link]:
        """Return the links of one page of a list: to itself, and to the next if there is one."""

        def link(rel: str, token: str | None) -> Link:
            query = urlencode({"limit": limit} | ({} if token is None else {"next": token}))
            return Link(href=f"{self.url}?{query}", rel=rel, type=media_type)

        return [link("self", this), *([] if after is None else [link("next", after)])]


def absolute(href: str) -> str | None:
    """Return a planner's reference to a result as a URI, or None if it is a bare name or a path."""
    try:
        AnyUrl(href)
    except ValidationError:
        return None
    return quote(href.strip(), safe="%/:=&?~#+!$,;'@()*[]")
