"""Columns of times, money and choices, which read back alike from Postgres and SQLite."""

from datetime import UTC, datetime
from decimal import Decimal
from enum import StrEnum
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    Text,
    TypeDecorator,
)

from ...domain.assignments import Assignment
from ...domain.money.credits import Credits
from ...domain.values import MONEY_PLACES


class Utc(TypeDecorator[datetime]):
    """A time in UTC. SQLite drops an offset without converting, so times are converted here."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is not None and value.tzinfo is None:
            raise ValueError("a time without a zone cannot be stored")
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class Millionths(TypeDecorator[Decimal]):
    """Money as a whole number, since SQLite has no exact decimals."""

    impl = BigInteger
    cache_ok = True

    def process_bind_param(self, value: Decimal | None, dialect: Dialect) -> int | None:
        return None if value is None else int(Decimal(value).scaleb(MONEY_PLACES))

    def process_result_value(self, value: int | None, dialect: Dialect) -> Decimal | None:
        return None if value is None else Decimal(value).scaleb(-MONEY_PLACES)


class Choice(TypeDecorator[StrEnum]):
    """An enum as plain text, so that a new member needs no migration."""

    impl = Text
    cache_ok = True

    def __init__(self, members: type[StrEnum]) -> None:
        super().__init__()
        self.members = members

    def process_bind_param(self, value: StrEnum | None, dialect: Dialect) -> str | None:
        return None if value is None else str(value)

    def process_result_value(self, value: str | None, dialect: Dialect) -> StrEnum | None:
        return None if value is None else self.members(value)


class TiedCredits(TypeDecorator[Credits]):
    """Credits with their conditions, as JSON in which amounts are exact. None at all is null."""

    impl = JSON(none_as_null=True)
    cache_ok = True
    _json = TypeAdapter(Credits)

    def process_bind_param(self, value: Credits | None, dialect: Dialect) -> Any:
        return self._json.dump_python(value, mode="json") if value else None

    def process_result_value(self, value: Any, dialect: Dialect) -> Credits:
        return self._json.validate_python(value) if value else ()


class Drafts(TypeDecorator[list[Assignment]]):
    """Assignments that are not yet made, as JSON."""

    impl = JSON
    cache_ok = True
    _json = TypeAdapter(list[Assignment])

    def process_bind_param(self, value: list[Assignment] | None, dialect: Dialect) -> Any:
        return self._json.dump_python(value or [], mode="json", exclude_defaults=True)

    def process_result_value(self, value: Any, dialect: Dialect) -> list[Assignment]:
        return self._json.validate_python(value)
