"""A client for one satellite's latest elements, from a feed that speaks CelesTrak's protocol."""

import asyncio

import httpx

from ..domain.elements import Elements
from ..domain.errors import Refusal
from ..domain.values import printable
from ..formats.orbits.elements import read_elements
from .outbound import Outbound, Reply

_PATH = "/NORAD/elements/gp.php"
_ANSWER_BYTES = 2**20


class FeedFailed(Exception):
    """The feed gave no usable elements. The message never quotes the URL."""

    def __init__(self, detail: str, reply: Reply) -> None:
        super().__init__(detail)
        self.reply = reply


def latest(outbound: Outbound, base_url: str, number: int, timeout_s: float) -> Elements:
    """Fetch the latest elements of the satellite with this number, or raise `FeedFailed`."""
    # The default format has changed before, and TLEs leave out numbers of six digits.
    url = _script(base_url).copy_merge_params({"CATNR": number, "FORMAT": "JSON"})
    call = outbound.call(
        str(url), None, {}, timeout_s=timeout_s, guarded=False, read_bytes=_ANSWER_BYTES
    )
    reply = asyncio.run(call)
    if reply.error or reply.status != 200:
        raise FeedFailed(reply.error or f"answered {reply.status}", reply)
    try:
        sets = [each for each in read_elements(reply.body) if each.catalogue_number == number]
    except Refusal as refusal:
        raise FeedFailed(printable(f"answered with no elements: {refusal}", 300), reply) from None
    if not sets:
        raise FeedFailed("answered with the elements of another satellite", reply)
    return max(sets, key=lambda each: each.epoch)


def _script(base_url: str) -> httpx.URL:
    """Return the query script's URL from that of the site, its folder or the script itself."""
    url = httpx.URL(base_url)
    if url.path.endswith(".php"):
        return url
    return url.copy_with(path=url.path.rstrip("/").removesuffix("/NORAD/elements") + _PATH)
