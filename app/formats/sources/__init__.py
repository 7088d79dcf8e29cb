"""The readers of each file format, and the choice among them, which goes by content."""

import re
from pathlib import PurePosixPath

from ...domain import limits
from ...domain.errors import Invalid, TooLarge
from ..text import decode, listed, quoted
from ..values.options import ImportOptions
from .archive import Archive
from .delimited import read_delimited
from .geojson import read_json
from .kml import read_kml
from .shapes import read_shapefile
from .subjects import PLACES, Subject
from .table import Bodies, Table
from .workbook import read_workbook

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_JSON = re.compile(r"""\s*\x1e?(\{|\[\s*([\[\]{"\d-]|null|$))""")
_XML = re.compile(r"\s*<[?!\w]")
_UNREAD = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file; save it as plain xlsx or CSV",
    b"\x00\x00\x27\x0a": "one part of a shapefile; zip it with its .dbf, .shx and .prj",
    b"SQLite format 3": "a GeoPackage or SQLite database; export the layer as GeoJSON",
    b"%PDF-": "a PDF; send the table as CSV or xlsx",
    b"\x1f\x8b": "compressed with gzip; unpack it, or zip it",
}
# In a zip, the first of these kinds that is present holds the data; the rest come along with it.
_KINDS = ((".shp",), (".kml",), (".geojson", ".json", ".csv", ".tsv"), (".txt",))


def read_source(
    data: bytes, options: ImportOptions, warnings: list[str], subject: Subject = PLACES
) -> Table | Bodies:
    """Read a file of any format as a table, or as JSON request bodies.

    Whatever was guessed or left out is added to `warnings`. Raises `Invalid` or `TooLarge`.
    """
    if len(data) > limits.IMPORT_BYTES:
        raise TooLarge(f"the file is over the limit of {limits.IMPORT_BYTES:,} bytes")
    if data.startswith(_ZIP):
        return _read_zip(Archive(data), options, warnings, subject)
    return _read_text(data, options, warnings, subject)


def _read_text(
    data: bytes, options: ImportOptions, warnings: list[str], subject: Subject
) -> Table | Bodies:
    for start, what in _UNREAD.items():
        if data.startswith(start):
            raise Invalid(f"the file is {what}")
    text = decode(data, options.encoding, warnings)
    if not text or text.isspace():
        raise Invalid("the file is empty")
    if _JSON.match(text):
        return read_json(text)
    if _XML.match(text):
        return read_kml(text, warnings)
    return read_delimited(text, options, warnings, subject)


def _read_zip(
    archive: Archive, options: ImportOptions, warnings: list[str], subject: Subject
) -> Table | Bodies:
    if "[Content_Types].xml" in archive.names:
        return read_workbook(archive, options, warnings, subject)
    name = _member(archive.names, options.sheet)
    if name.lower().endswith(".shp"):
        return read_shapefile(archive, name, options, warnings)
    return _read_text(archive.read(name), options, warnings, subject)


def _member(names: list[str], wanted: str | None) -> str:
    """Return the name of the file in a zip that holds the data, or of the `wanted` one."""
    kinds = [[name for name in names if name.lower().endswith(kind)] for kind in _KINDS]
    if wanted:
        usable = [name for kind in kinds for name in kind]
        for name in usable:
            path = PurePosixPath(name.lower())
            if wanted.lower() in (str(path), path.name, path.stem):
                return name
        raise Invalid(f"the zip has no {quoted(wanted)}; it has {listed(usable)}", "#/sheet")
    found = next(filter(None, kinds), [])
    if len(found) > 1:
        raise Invalid(f"the zip holds {listed(found)}; set sheet to the one to read")
    if not found:
        raise Invalid(
            "the zip holds no shapefile, KML, GeoJSON or CSV; save a spreadsheet as xlsx or CSV"
        )
    return found[0]
