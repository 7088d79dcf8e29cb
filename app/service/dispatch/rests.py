"""The pause that a provider asks for with a 429, which every replica keeps."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from ...domain.values import instant
from ...store import state
from ..context import Service

_SHORTEST = timedelta(seconds=5)


@dataclass(frozen=True)
class Rest:
    """The pause in one kind of call, which is stored under `name`, to the API at `url`."""

    service: Service
    name: str
    url: str

    def until(self, now: datetime) -> datetime | None:
        """Return when the pause ends, if there is one."""
        with self.service.database.read() as db:
            rest = state.read(db, self.name)
        until = instant(rest["until_s"]) if rest.get("url") == self.url else None
        return until if until and until > now else None

    def begin(self, asked: timedelta) -> None:
        until_s = (self.service.now() + max(asked, _SHORTEST)).timestamp()
        with self.service.database.write() as db:
            before = state.lock(db, self.name)
            if before.get("url") != self.url or before["until_s"] < until_s:
                state.write(db, self.name, {"url": self.url, "until_s": until_s})
