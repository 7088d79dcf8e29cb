"""Named places from any file that import takes."""

from ..domain.errors import Fault, Invalid
from ..domain.geometry import Place
from ..domain.values import Body, Name
from .drafts import read_drafts
from .options import ImportOptions


class _NamedPlace(Body):
    name: Name | None = None
    geometry: Place


def read_places(
    data: bytes, options: ImportOptions | None = None
) -> list[tuple[str, float, float, float]]:
    """Each place as (name, lon_deg, lat_deg, altitude_m). A nameless one takes its row's number.

    Other fields are not read. Raises `Invalid` with the faults of all bad rows.
    """
    drafts = read_drafts(data, options or ImportOptions(), ("name", "altitude_m"), [])
    places = []
    faults: list[Fault] = []
    for draft in drafts.rows:
        if isinstance(draft.body, dict):
            draft.body = {k: v for k, v in draft.body.items() if k in _NamedPlace.model_fields}
        place, own_faults = drafts.validated(draft, _NamedPlace)
        faults += own_faults
        if place is not None:
            at = place.geometry
            places.append((place.name or str(draft.row), at.lon_deg, at.lat_deg, at.altitude_m))
    if faults:
        raise Invalid.of(faults)
    return places
