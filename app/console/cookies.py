"""The session's cookie, and the checks that a post comes from one of the console's own pages."""

import hashlib
import hmac
from urllib.parse import urlsplit

from starlette.requests import Request
from starlette.responses import Response

from ..domain.errors import Forbidden
from ..service.access.sessions import LIFETIME

_NAME = "skymuster"
# Browsers take a cookie of this name only over https, and only from this very host.
_HOST_NAME = f"__Host-{_NAME}"
# That one must be for the whole host. Under a path prefix, other programs may share the host.
_PATH_NAME = f"__Secure-{_NAME}"


def root_of(request: Request) -> str:
    """Return the path prefix under which the browser reaches the service."""
    return str(request.app.state.service.config.path_prefix)


def _secure_name(request: Request) -> str:
    return _PATH_NAME if root_of(request) else _HOST_NAME


def session_of(request: Request) -> str:
    """Return the session in the request's cookie, or an empty text."""
    return request.cookies.get(_secure_name(request)) or request.cookies.get(_NAME, "")


def _is_https(request: Request) -> bool:
    """Return whether the browser used https.

    Behind a proxy, only the headers tell. A false claim harms no one but its maker.
    """
    claims = (request.headers.get(name, "") for name in ("origin", "x-forwarded-proto"))
    return request.scope["scheme"] == "https" or any(each.startswith("https") for each in claims)


def keep(request: Request, response: Response, session: str) -> Response:
    """Set the session's cookie on the response."""
    secure = _is_https(request)
    response.set_cookie(
        _secure_name(request) if secure else _NAME,
        session,
        path=root_of(request) or "/",
        max_age=int(LIFETIME.total_seconds()),
        secure=secure,
        httponly=True,
        samesite="lax",
    )
    return response


def forget(request: Request, response: Response) -> Response:
    """Have the response delete the session's cookie."""
    for name in request.cookies.keys() & {_NAME, _secure_name(request)}:
        response.delete_cookie(name, root_of(request) or "/", secure=name != _NAME, httponly=True)
    return response


def _signature(request: Request, text: str) -> str:
    return hmac.new(session_of(request).encode(), text.encode(), hashlib.sha256).hexdigest()


def form_token(request: Request) -> str:
    """Return the token that forms must carry. Only a page served to this session can know it."""
    return _signature(request, "form")


def signed(request: Request, text: str) -> str:
    """Return a text with a signature, for a link to carry to this session's next page."""
    return f"{_signature(request, f'words {text}')}.{text}"


def verified(request: Request, given: str) -> str | None:
    """Return the text that `signed` made for this session, or None if the signature is wrong."""
    text = given.partition(".")[2]
    return text if hmac.compare_digest(given.encode(), signed(request, text).encode()) else None


def check_origin(request: Request) -> None:
    """Raise `Forbidden` if a post comes from another site.

    Browsers say where it comes from by Sec-Fetch-Site, or over plain http by Origin.
    """
    site, origin = request.headers.get("sec-fetch-site"), request.headers.get("origin")
    if site is not None:
        own = site in ("same-origin", "none")
    else:
        # A proxy may not pass the browser's Host on.
        public_url = request.app.state.service.config.public_url
        hosts = (request.headers.get("host"), public_url and urlsplit(public_url).netloc)
        try:
            own = origin is None or urlsplit(origin).netloc in hosts
        except ValueError:
            own = False
    if not own:
        raise Forbidden("this form was sent from another site, so nothing was done")


def check_token(request: Request, token: str) -> None:
    """Raise `Forbidden` unless a form's token is this session's."""
    if not hmac.compare_digest(token.encode(errors="replace"), form_token(request).encode()):
        raise Forbidden("this form is from another session; reload its page and send it again")
