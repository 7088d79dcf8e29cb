"""The reader of zipped shapefiles."""

import io
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

from ...domain import limits
from ...domain.errors import Invalid, Refusal
from ..geo.outlines import check_file_vertices, nested
from ..text import NOT_UNICODE, is_encoding, quoted, unicode_form
from ..values.options import ImportOptions
from .archive import Archive
from .table import Table, check_rows, feature_table


def read_shapefile(
    archive: Archive, name: str, options: ImportOptions, warnings: list[str]
) -> Table:
    """Read the .shp called `name` in a zip as a table, with the .dbf, .prj and .cpg beside it.

    Text that names no encoding and is not UTF-8 is read as Windows-1252, with a warning.
    """
    stem = name[:-3].lower()
    parts = {
        other[-3:].lower(): archive.read(other)
        for other in archive.names
        if other.lower() in (stem + ending for ending in ("shp", "dbf", "prj", "cpg"))
    }
    encoding = options.encoding or _code_page(parts.get("cpg", b""))
    table = _table(name, parts, encoding or "utf-8", "replace" if encoding else "surrogateescape")
    if not encoding and unicode_form(_text_bytes(table)) != "utf_8":
        warnings.append(NOT_UNICODE)
        table = _table(name, parts, "cp1252", "replace")
    table.crs = parts.get("prj", b"").decode("utf-8-sig", "replace").strip() or None
    if not (table.crs or options.crs):
        warnings.append("The shapefile has no .prj, so it was read as degrees on WGS 84.")
    if "dbf" not in parts:
        warnings.append("The shapefile has no .dbf, so only its positions were read.")
    return table


def _code_page(cpg: bytes) -> str | None:
    """Return the codec that a .cpg file names, as in "1251", or None if it is unknown."""
    name = cpg[:40].decode("ascii", "ignore").strip().removeprefix("ANSI ")
    spellings = (name, f"cp{name}", f"iso8859-{name.removeprefix('8859')}")
    return next(filter(is_encoding, spellings), None) if name else None


def _text_bytes(table: Table) -> bytes:
    """Return the bytes of the field names and text cells, without the binary rest of the .dbf."""
    cells = (c for row in table.rows for c in (row.values() if isinstance(row, dict) else row))
    texts = [*table.headers, *(cell for cell in cells if isinstance(cell, str))]
    return "\n".join(texts).encode(errors="surrogateescape")


def _table(name: str, parts: dict[str, bytes], encoding: str, errors: str) -> Table:
    try:
        return feature_table(_features(parts, encoding, errors))
    except Refusal:
        raise
    except Exception:  # pyshp raises whatever the bytes lead it to.
        raise Invalid(f"the shapefile {quoted(name)} is damaged") from None


def _features(
    parts: dict[str, bytes], encoding: str, errors: str
) -> Iterator[tuple[Any, dict[str, Any]]]:
    import shapefile

    files: dict[str, Any] = {k: io.BytesIO(parts[k]) for k in ("shp", "dbf") if k in parts}
    reader = shapefile.Reader(encoding=encoding, encodingErrors=errors, **files)
    if "dbf" in files:
        check_rows(reader.numRecords or 0)
    count = vertices = 0
    for count, shape in enumerate(reader.iterShapes(), 1):
        check_rows(count)
        check_file_vertices(vertices := vertices + len(shape.points))
        if "dbf" not in files:
            yield _geometry(shape), {}
        elif (record := reader.record(count - 1)) is not None:  # A deleted record is None.
            yield _geometry(shape), record.as_dict()
    if "dbf" in files and count != reader.numRecords:
        raise Invalid(f"the shapefile has {count:,} shapes but {reader.numRecords:,} records")


def _geometry(shape: Any) -> dict[str, Any] | None:
    kind = shape.shapeTypeName
    if kind == "NULL":
        return None
    if kind.startswith("POLYGON"):
        # Rings that overlap in the list of points would multiply it.
        if list(shape.parts) != sorted(map(abs, shape.parts)):
            raise ValueError("the rings are out of order")
        rings = [shape.points[a:b] for a, b in pairwise([*shape.parts, len(shape.points)])]
        # A shape that is too large is refused later, by its row.
        polygons = nested(rings) if len(shape.points) <= limits.VERTICES else [rings]
        if len(polygons) == 1:
            return {"type": "Polygon", "coordinates": polygons[0]}
        return {"type": "MultiPolygon", "coordinates": polygons}
    if "POINT" not in kind:
        return {"type": kind.title()}
    if len(shape.points) != 1:
        return {"type": "MultiPoint", "coordinates": shape.points}
    height = [z for z in getattr(shape, "z", ()) if z]
    return {"type": "Point", "coordinates": [*shape.points[0][:2], *height]}
