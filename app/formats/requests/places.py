"""The reader of named places, from any file that import takes."""

from ...domain.errors import Fault, Invalid
from ...domain.geo.geometry import Geometry, Point
from ...domain.values import Body, Name
from ..text import quoted
from ..values.options import ImportOptions
from .rows import read_drafts


class _NamedPlace(Body):
    name: Name | None = None
    geometry: Geometry


def read_places(
    data: bytes, options: ImportOptions | None = None, warnings: list[str] | None = None
) -> list[tuple[str, float, float, float]]:
    """Return each place in a file as (name, lon_deg, lat_deg, altitude_m).

    A nameless place takes its row's number, and an area gives its middle. Other fields are not
    read. Whatever was guessed or left out is added to `warnings`. Raises `Invalid` with the faults
    of all bad rows.
    """
    of_file: list[str] = []
    drafts = read_drafts(data, options or ImportOptions(), ("name", "altitude_m"), of_file)
    places, areas = [], []
    faults: list[Fault] = []
    for draft in drafts.rows:
        if isinstance(draft.body, dict):
            draft.body = {k: v for k, v in draft.body.items() if k in _NamedPlace.model_fields}
        place, own_faults = drafts.validated(draft, _NamedPlace)
        faults += own_faults
        if place is not None:
            name, at = place.name or str(draft.row), place.geometry.extent
            places.append((name, at.lon_deg, at.lat_deg, at.altitude_m))
            if not isinstance(place.geometry, Point):
                areas.append((at.radius_km, name))
    if faults:
        raise Invalid.of(faults)
    warnings = [] if warnings is None else warnings
    warnings += [f"the targets file: {warning}" for warning in of_file]
    if areas:
        radius_km, name = max(areas)
        which = f"{len(areas):,} targets are areas" if len(areas) > 1 else "one target is an area"
        warnings.append(
            f"{which}, and an area's passes are those over its middle; "
            f"{quoted(name)} reaches {radius_km:,.1f} km from there"
        )
    return places
