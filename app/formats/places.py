"""Named places from any file that import takes."""

from ..domain.geometry import Point
from ..domain.values import parse
from .imports import documents


def read_places(data: bytes) -> list[tuple[str, float, float, float]]:
    """Each place as (name, lon_deg, lat_deg, altitude_m). A nameless one takes its row number."""
    places = []
    for number, body in documents(data):
        point = parse(Point, body.get("geometry"))
        name = body.get("name") or str(number)
        places.append((name, point.lon_deg, point.lat_deg, point.altitude_m))
    return places
