"""The reader of orbital elements, which tells a TLE from an OMM by content and checks the orbit."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ...domain import limits
from ...domain.elements import Elements
from ...domain.errors import Invalid
from ...domain.geo.earth import WGS72_EQUATORIAL_RADIUS_KM, WGS72_GM_KM3_S2
from ...domain.values import EARLIEST, LATEST, printable
from ..text import NOT_UNICODE, decode, numbered_lines, quoted, tidy
from . import omm, tle

_SLOWEST_REV_DAY = 0.001  # Slower orbits lie far outside the Earth's sphere of influence.
# No option names the encoding of elements, so the usual warning's advice could not be followed.
_NOT_UNICODE = (
    "The elements file is not Unicode and was read as Windows-1252; "
    "if names look wrong, save it as UTF-8."
)
_KVN = re.compile(r"(CCSDS_OMM_VERS|OBJECT_NAME|EPOCH|MEAN_MOTION)\s*=")
_JSON = re.compile(r"\{|\[\s*([\[\]{\"\d]|$)")


def read_elements(data: bytes, warnings: list[str] | None = None) -> list[Elements]:
    """Return every element set in a file, in order. Raises `Invalid` if it has none, or a bad one.

    A nameless set is named by its catalogue number. What was guessed is added to `warnings`.
    """
    guessed: list[str] = []
    found = [_named(elements, "") for elements in _read(decode(data, None, guessed))]
    if warnings is not None:
        warnings += [_NOT_UNICODE if each == NOT_UNICODE else each for each in guessed]
    return found


def parse_elements(value: str | dict[str, Any], name: str = "") -> Elements:
    """Return the one element set in a text or an OMM object. `name` serves if the set has none."""
    if isinstance(value, dict):
        return _named(_checked("the OMM", omm.from_record("the OMM", value)), name)
    found = _read(value.lstrip("\ufeff"))
    if len(found) > 1:
        raise Invalid(f"holds {len(found):,} element sets; give exactly one")
    return _named(found[0], name)


def _read(text: str) -> list[Elements]:
    found = [_checked(where, elements) for where, elements in _sets(text)]
    if not found:
        raise Invalid("holds no element sets")
    return found


def _sets(text: str) -> Iterable[tuple[str, Elements]]:
    """Return each element set in a text, with where it stands for use in messages."""
    head = numbered_lines(text[:100_000])[:100]
    if not head:
        return ()
    lines = [line for _, line in head]
    if _JSON.match(lines[0]):
        records = omm.json_records(text)
    elif lines[0].startswith("<"):
        records = omm.xml_records(text)
    elif any(map(_KVN.match, lines)):
        records = omm.kvn_records(text)
    elif header := next(filter(omm.is_csv_header, lines), None):
        records = omm.csv_records(text, header)
    elif any(map(tle.is_element_line, lines)):
        return tle.read_tle(text)
    else:
        raise Invalid(f"line {head[0][0]}: {quoted(lines[0])} is neither a TLE nor an OMM")
    return ((where, omm.from_record(where, record)) for where, record in records)


def _named(elements: Elements, fallback: str) -> Elements:
    number = "" if elements.catalogue_number is None else str(elements.catalogue_number)
    name = tidy(elements.name) or fallback or number
    return replace(elements, name=printable(name, limits.NAME_CHARACTERS))


def _checked(where: str, elements: Elements) -> Elements:
    if cause := _impossible(elements):
        raise Invalid(f"{where}: {cause}")
    return elements


def _impossible(elements: Elements) -> str | None:
    """Return why no satellite can have these elements, or None if one can."""
    if not EARLIEST <= elements.epoch < LATEST:
        return f"the epoch is not in the years {EARLIEST.year} to {LATEST.year - 1}"
    if not 0 <= elements.eccentricity < 1:
        return f"eccentricity {elements.eccentricity:g} is not at least 0 and below 1"
    for name, value, low, high in (
        ("inclination", elements.inclination_deg, 0, 180),
        ("ascending node", elements.node_deg, -360, 360),
        ("argument of perigee", elements.perigee_deg, -360, 360),
        ("mean anomaly", elements.mean_anomaly_deg, -360, 360),
        ("drag term", elements.bstar, -100, 100),
        ("mean motion", elements.mean_motion_rev_day, _SLOWEST_REV_DAY, 20),
    ):
        if not low <= value <= high:
            return f"{name} {value:g} is not within {low:g} to {high:g}"
    motion_rad_s = elements.mean_motion_rev_day * math.tau / 86_400
    perigee_km = math.cbrt(WGS72_GM_KM3_S2 / motion_rad_s**2) * (1 - elements.eccentricity)
    if perigee_km < WGS72_EQUATORIAL_RADIUS_KM:
        depth_km = WGS72_EQUATORIAL_RADIUS_KM - perigee_km
        return f"mean motion and eccentricity put the perigee {depth_km:,.0f} km underground"
    return None
