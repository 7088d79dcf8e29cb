"""The time zone in which a person reads and types times. Their browser's cookie remembers it."""

from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo

from ..domain.values import zone_names
from ..service.reader_zone import CURRENT as CURRENT
from ..service.reader_zone import local as local

COOKIE = "skymuster-zone"
_REGIONS = {"Africa", "America", "Antarctica", "Asia", "Atlantic", "Australia", "Europe"}
_REGIONS |= {"Indian", "Pacific"}


def named(name: str) -> tzinfo:
    """Return the zone of that name, or UTC if there is none."""
    known = zone_names().get(name.strip().replace(" ", "_").casefold(), "UTC")
    return UTC if known == "UTC" else ZoneInfo(known)


def name() -> str:
    return str(CURRENT.get())


def common() -> list[str]:
    """Return the names to choose from: UTC, and then each region's cities."""
    return ["UTC", *sorted(e for e in zone_names().values() if e.partition("/")[0] in _REGIONS)]
