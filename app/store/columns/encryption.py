"""Columns whose secrets are encrypted at rest, if the operator has given a key."""

import base64
import hashlib
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from cryptography.fernet import Fernet, InvalidToken, MultiFernet
from pydantic_core import from_json, to_json
from sqlalchemy import (
    JSON,
    Connection,
    Dialect,
    MetaData,
    Text,
    TypeDecorator,
    select,
    type_coerce,
    update,
)

from ...domain.errors import Unavailable

_MARK = "encrypted:"
UNREADABLE = (
    "the database's secrets are encrypted with a key that is neither SKYMUSTER_ENCRYPTION_KEY nor "
    "SKYMUSTER_OLD_ENCRYPTION_KEY"
)


def _cipher(key: str) -> Fernet:
    # Keys are long and random, so a slow hash would add nothing.
    return Fernet(base64.urlsafe_b64encode(hashlib.sha256(key.encode()).digest()))


def _is_encrypted(stored: Any) -> bool:
    return isinstance(stored, str) and stored.startswith(_MARK)


class Keyring:
    """The key with which secrets are written, and a former one with which they may be read."""

    def __init__(self, key: str | None = None, old_key: str | None = None) -> None:
        self._writing = _cipher(key) if key else None
        ciphers = [_cipher(each) for each in (key, old_key) if each]
        self._reading = MultiFernet(ciphers) if ciphers else None

    def encrypt(self, value: Any) -> Any:
        """Return a JSON value as it is to be stored."""
        if self._writing is None or value is None:
            return value
        return _MARK + self._writing.encrypt(to_json(value)).decode()

    def decrypt(self, stored: Any) -> Any:
        """Return the value that was stored, whether or not it is encrypted."""
        if not _is_encrypted(stored):
            return stored
        if self._reading is not None:
            with suppress(InvalidToken):
                return from_json(self._reading.decrypt(stored.removeprefix(_MARK)))
        raise Unavailable(UNREADABLE, 60)

    def is_current(self, stored: Any) -> bool:
        """Return whether a value is stored as it would be now."""
        if not _is_encrypted(stored):
            return stored is None or self._writing is None
        if self._writing is None:
            return False
        try:
            self._writing.extract_timestamp(stored.removeprefix(_MARK))
        except InvalidToken:
            return False
        return True


NO_KEYS = Keyring()
keyrings: WeakKeyDictionary[Dialect, Keyring] = WeakKeyDictionary()
"""The keyring of each engine. One that has none reads and writes values as they are stored."""


class Secret(TypeDecorator[Any]):
    """A text that is secret."""

    impl: Any = Text
    cache_ok = True

    def secrets_in(self, value: Any) -> list[Any]:
        return [value]

    def _each(self, value: Any, change: Callable[[Any], Any]) -> Any:
        return change(value)

    def process_bind_param(self, value: Any, dialect: Dialect) -> Any:
        keyring = keyrings.get(dialect)
        return value if keyring is None else self._each(value, keyring.encrypt)

    def process_result_value(self, value: Any, dialect: Dialect) -> Any:
        keyring = keyrings.get(dialect)
        return value if keyring is None else self._each(value, keyring.decrypt)


class SecretMembers(Secret):
    """A JSON object of which these members are secret."""

    impl = JSON(none_as_null=True)
    cache_ok = True

    def __init__(self, members: tuple[str, ...]) -> None:
        super().__init__()
        self.members = members

    def secrets_in(self, value: Any) -> list[Any]:
        return [value.get(name) for name in self.members]

    def _each(self, value: Any, change: Callable[[Any], Any]) -> Any:
        if value is None:
            return None
        return {name: change(v) if name in self.members else v for name, v in value.items()}


def rewrite_secrets(db: Connection, metadata: MetaData) -> int:
    """Store each secret anew that is not under the current key, and return how many there were."""
    keyring, count = keyrings[db.dialect], 0
    for table in metadata.sorted_tables:
        for column in table.c:
            if not isinstance(kind := column.type, Secret):
                continue
            [key] = table.primary_key
            for name, stored in db.execute(select(key, type_coerce(column, kind.impl))).all():
                if not all(map(keyring.is_current, kind.secrets_in(stored))):
                    value = db.scalar(select(column).where(key == name).with_for_update())
                    db.execute(update(table).where(key == name).values({column: value}))
                    count += 1
    return count
