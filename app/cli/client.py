"""The HTTP client and the options that are shared by the commands that call the API."""

import functools
import io
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO
from urllib.parse import quote

import click
import httpx

from ..domain import limits
from .display import plain, show_json

DEFAULT_URL = "http://127.0.0.1:8000"
_TIMEOUT = httpx.Timeout(600, connect=10)  # The largest files take minutes to import.
_FAULTS_SHOWN = 20
_PAGE_SIZE = 1_000


@dataclass(frozen=True)
class Client:
    """A connection to the service, which turns every failure into a message for the terminal.

    A path is given as its steps below `/v1`.
    """

    http: httpx.Client
    as_json: bool
    """Whether answers are printed as JSON instead of tables."""

    def get(self, *path: str, **query: Any) -> Any:
        return self._call("GET", path, params=query)

    def post(self, *path: str, **options: Any) -> Any:
        """Post to a path and return the JSON answer. The options are those of `httpx`."""
        return self._call("POST", path, **options)

    def delete(self, *path: str) -> Any:
        return self._call("DELETE", path)

    def items(self, *path: str, **query: Any) -> Iterator[Any]:
        """Yield the items of a list, fetching each page when it is needed."""
        query = {"limit": _PAGE_SIZE} | query
        while True:
            page = self.get(*path, **query)
            yield from page["items"]
            if page["next"] is None:
                return
            query["next"] = page["next"]

    def answer(self, document: Any, for_people: Callable[[Any], None]) -> None:
        """Print a document as JSON if `--json` was given, and otherwise with `for_people`."""
        (show_json if self.as_json else for_people)(document)

    def _call(self, method: str, path: tuple[str, ...], **options: Any) -> Any:
        url = self.http.base_url
        try:
            steps = (quote(step, safe="").replace(".", "%2E") for step in path)
            reply = self.http.request(method, "/v1/" + "/".join(steps), **options)
        except UnicodeError:
            raise click.ClickException("an argument is not valid Unicode") from None
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise click.ClickException(
                f"cannot reach {_shown(url)} ({plain(error)}); "
                "is the service running, and is SKYMUSTER_URL right?"
            ) from None
        except httpx.HTTPError as error:
            doubt = "; it may still have done what was asked" if method == "POST" else ""
            cause = plain(error) or type(error).__name__
            raise click.ClickException(f"no answer from {_shown(url)} ({cause}){doubt}") from None
        try:
            document = reply.json()
        except ValueError:
            document = None
        if reply.is_success and isinstance(document, dict):
            return document
        if reply.headers.get("content-type") == "application/problem+json" and document:
            raise click.ClickException(_refusal(document, reply.headers.get("retry-after")))
        moved = f", to {plain(reply.headers['location'])}" if reply.has_redirect_location else ""
        raise click.ClickException(
            f"{_shown(url)} did not answer as Skymuster does (HTTP {reply.status_code}{moved}); "
            "is SKYMUSTER_URL right?"
        )


def _shown(url: httpx.URL) -> str:
    """Return a URL for a message, without its user name and password."""
    return str(url.copy_with(userinfo=b"")).rstrip("/")


def fault_text(fault: dict[str, Any]) -> str:
    """Return one fault from the API as a line: its row, its field and what is wrong."""
    row = fault.get("row")
    field = fault["pointer"].lstrip("#/").replace("/", ".")
    return plain(": ".join(filter(None, [row and f"row {row}", field, fault["detail"]])))


def _refusal(problem: dict[str, Any], retry_after_s: str | None) -> str:
    """Return the message for a problem document, with a line for each fault if it has several."""
    faults = problem.get("errors", [])
    if len(faults) < 2:
        wait = f"; try again in {plain(retry_after_s)} s" if retry_after_s else ""
        return plain(problem.get("detail")) + wait
    lines = [fault_text(each) for each in faults[:_FAULTS_SHOWN]]
    if len(faults) > _FAULTS_SHOWN:
        lines.append(f"and {len(faults) - _FAULTS_SHOWN:,} more")
    return "\n  ".join([f"{len(faults):,} faults:", *lines])


def read_import(file: BinaryIO) -> bytes:
    """Read a file for import, refusing one over the size limit before it is sent."""
    if len(data := file.read(limits.IMPORT_BYTES + 1)) > limits.IMPORT_BYTES:
        raise click.ClickException(f"the file is over the limit of {limits.IMPORT_BYTES:,} bytes")
    return data


def _url(context: click.Context, option: click.Parameter, text: str) -> httpx.URL:
    try:
        url = httpx.URL(text.strip().rstrip("/").removesuffix("/v1"))
        if url.scheme in ("http", "https") and url.host and 0 < (url.port or 80) < 65_536:
            return url
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise click.BadParameter(f"must be an http or https URL, such as {DEFAULT_URL}")


def header_text(context: click.Context, option: click.Parameter, text: str | None) -> str | None:
    """Check that an option's value can be sent in an HTTP header, and trim it."""
    if text is not None and not (text.strip() and text.isascii() and text.strip().isprintable()):
        raise click.BadParameter("must be printable ASCII")
    return text and text.strip()


def calls_the_api(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options that all clients share, and a `Client` as its first argument."""

    @click.option(
        "--url",
        envvar="SKYMUSTER_URL",
        default=DEFAULT_URL,
        callback=_url,
        show_default=True,
        show_envvar=True,
        help="The service.",
    )
    @click.option(
        "--key", envvar="SKYMUSTER_KEY", callback=header_text, show_envvar=True, help="Your key."
    )
    @click.option("--json", "as_json", is_flag=True, help="Print JSON, for scripts.")
    @functools.wraps(command)
    def connected(url: httpx.URL, key: str | None, as_json: bool, **arguments: Any) -> None:
        if key is None:
            raise click.ClickException("no key: set SKYMUSTER_KEY, or give --key")
        if isinstance(sys.stdout, io.TextIOWrapper):
            # When redirected on Windows, output has a code page that cannot spell most names.
            sys.stdout.reconfigure(errors="backslashreplace")
        headers = {"Authorization": f"Bearer {key}"}
        with httpx.Client(base_url=url, headers=headers, timeout=_TIMEOUT) as http:
            command(Client(http, as_json), **arguments)

    return connected
