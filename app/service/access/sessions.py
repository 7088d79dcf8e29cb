"""Sessions of the console. A session is a key, sealed with a secret that all replicas share.

So the database alone cannot make a session, a session does not give its key away, and revoking
the key ends it. Signing out puts it on a list of those that have ended.
"""

import base64
import hashlib
from datetime import timedelta

from cryptography.fernet import Fernet, InvalidToken

from ...domain.errors import Unauthenticated
from ...domain.records import Caller
from ...store import keys, state
from ..context import Service
from .keys import authenticate

LIFETIME = timedelta(days=14)
_DOCUMENT = "sessions"


def begin(service: Service, key: str) -> str:
    """Return a new session for the key. Raise `Unauthenticated` unless the key is valid."""
    authenticate(service, key)
    with service.database.write() as db:
        if not (stored := state.lock(db, _DOCUMENT)):
            stored = {"secret": Fernet.generate_key().decode()}
            state.write(db, _DOCUMENT, stored)
    now_s = int(service.real_now().timestamp())
    return Fernet(stored["secret"]).encrypt_at_time(key.encode(), now_s).decode()


def resume(service: Service, session: str) -> Caller:
    """Return a session's caller. Raise `Unauthenticated` if it is forged or has ended."""
    life_s, now_s = int(LIFETIME.total_seconds()), int(service.real_now().timestamp())
    try:
        with service.database.read() as db:
            secret = state.read(db, _DOCUMENT).get("secret")
            if secret is None or keys.has_ended(db, _digest(session)):
                raise InvalidToken
        key = Fernet(secret).decrypt_at_time(session, life_s, now_s)
    except (InvalidToken, ValueError):
        raise Unauthenticated("the session has ended; sign in again") from None
    return authenticate(service, key.decode())


def end(service: Service, session: str) -> None:
    """End a valid session on every replica, and so each copy of it."""
    with service.database.write() as db:
        keys.end_session(db, _digest(session), service.real_now() + LIFETIME)


def _digest(session: str) -> str:
    # The bytes count, in case two texts decode to the same ones.
    return hashlib.sha256(base64.urlsafe_b64decode(session)).hexdigest()
