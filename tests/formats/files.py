"""Small files in each format, and shorthands for reading them."""

import io
import json
import zipfile
from datetime import UTC, datetime

import openpyxl
import shapefile
import shapely

from app.formats.requests.read import ImportOptions, read_requests

NOW = datetime(2027, 1, 1, tzinfo=UTC)
END = "2027-06-01T00:00:00Z"
PLACES = [("São Tomé", 6.7273, 0.3365), ("Quito, north", -78.47, -0.18), ("Perth", 115.86, -31.95)]

# A made-up satellite.
LINE_1 = "1 90001U 26001A   26234.50000000  .00000100  00000+0 -12345-4 0  999"
LINE_2 = "2 90001  97.5000  10.2500 0012345  90.0000 270.1250 15.10000000  123"
OMM = {
    "OBJECT_NAME": "TERN 1",
    "NORAD_CAT_ID": 90001,
    "EPOCH": "2026-08-22T12:00:00.000000",
    "MEAN_MOTION": 15.1,
    "ECCENTRICITY": 0.0012345,
    "INCLINATION": 97.5,
    "RA_OF_ASC_NODE": 10.25,
    "ARG_OF_PERICENTER": 90.0,
    "MEAN_ANOMALY": 270.125,
    "BSTAR": -1.2345e-5,
}


def summed(line):
    return line + str((sum(int(c) for c in line if c.isdigit()) + line.count("-")) % 10)


def tle(first=LINE_1, second=LINE_2, name="TERN 1"):
    return f"{name}\n{summed(first)}\n{summed(second)}\n"


def element_files():
    tags = "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items())
    return {
        "tle": tle(),
        "json": json.dumps([OMM]),
        "csv": ",".join(OMM) + "\n" + ",".join(map(str, OMM.values())),
        "xml": f'<ndm xmlns="urn:ccsds"><omm><body><segment>{tags}</segment></body></omm></ndm>',
        "kvn": "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{k} = {v}\n" for k, v in OMM.items()),
    }


def read(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return read_requests(data, ImportOptions(**{"end": END, **options}), NOW)


def bodies(data, **options):
    reading = read(data, **options)
    assert reading.faults == []
    return [body for _, body in reading.requests]


def places(data, **options):
    return [(body.name, *body.geometry.coordinates) for body in bodies(data, **options)]


def faults(data, **options):
    return [str(fault) for fault in read(data, **options).faults]


def one_cell(header, cell):
    return f"lat\tlon\t{header}\n1.5\t2.5\t{cell}\n"


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def unzipped(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def xlsx(sheets, edit=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    if edit:
        edit(book.worksheets[0])
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def shapefile_parts(points=PLACES, encoding="utf-8"):
    parts = {ending: io.BytesIO() for ending in ("shp", "shx", "dbf")}
    with shapefile.Writer(encoding=encoding, **parts) as writer:
        writer.field("NAME", "C")
        for name, x, y in points:
            writer.point(x, y)
            writer.record(name)
    return {f"sites/sites.{ending}": part.getvalue() for ending, part in parts.items()}


def point(*position):
    return {"type": "Point", "coordinates": list(position)}


def polygon(*rings):
    closed = [[list(corner) for corner in (*ring, ring[0])] for ring in rings]
    return {"type": "Polygon", "coordinates": closed}


def box(west, south, east, north):
    """Clockwise, as a shapefile's shells run."""
    return [(west, south), (west, north), (east, north), (east, south)]


def multipolygon(*polygons):
    return {"type": "MultiPolygon", "coordinates": [each["coordinates"] for each in polygons]}


AREAS = [
    ("Lake shore", polygon(box(4.0, 50.0, 4.5, 50.5), box(4.1, 50.1, 4.2, 50.2)[::-1])),
    (
        "Atoll",
        multipolygon(
            polygon(box(1.0, 1.0, 9.0, 9.0), box(2.0, 2.0, 8.0, 8.0)[::-1]),
            polygon(box(3.0, 3.0, 7.0, 7.0), box(4.0, 4.0, 6.0, 6.0)[::-1]),
        ),
    ),
]


def polygons_of(area):
    return [area["coordinates"]] if area["type"] == "Polygon" else area["coordinates"]


def feature(geometry, **properties):
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def kml(*placemarks):
    marks = "".join(f"<Placemark>{mark}</Placemark>" for mark in placemarks)
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Folder>{marks}</Folder></kml>'


def place_files():
    """`PLACES` in every format."""
    table = "name,lat,lon\n" + "".join(f'"{name}",{y},{x}\n' for name, x, y in PLACES)
    features = [feature(point(x, y), name=name) for name, x, y in PLACES]
    marks = kml(
        *(
            f"<name>{name}</name><Point><coordinates>\n {x},{y},0\n</coordinates></Point>"
            for name, x, y in PLACES
        )
    )
    files = {
        "csv": table,
        "wkt": "WKT;name\n" + "".join(f"POINT ({x} {y});{name}\n" for name, x, y in PLACES),
        "bodies": json.dumps([{"name": name, "geometry": point(x, y)} for name, x, y in PLACES]),
        "records": json.dumps([{"Name": name, "lng": x, "lat": y} for name, x, y in PLACES]),
        "geojson": collection(*features),
        "geojson lines": "\n".join(map(json.dumps, features)),
        "kml": marks,
        "kmz": zipped({"doc.kml": marks, "files/icon.png": b"\x89PNG"}),
        "zipped csv": zipped({"a.csv": table, "__MACOSX/._a.csv": b"\0\5"}),
        "xlsx": xlsx({"Sites": [("Name", "X", "Y"), *PLACES]}),
        "shapefile": zipped(shapefile_parts()),
    }
    return {kind: f.encode() if isinstance(f, str) else f for kind, f in files.items()}


def kml_polygon(rings):
    shell, *holes = (
        "<LinearRing><coordinates>\n\t{}\n</coordinates></LinearRing>".format(
            " ".join(f"{x},{y},30" for x, y in ring)
        )
        for ring in rings
    )
    inner = "".join(f"<innerBoundaryIs>{hole}</innerBoundaryIs>" for hole in holes)
    return f"<Polygon><outerBoundaryIs>{shell}</outerBoundaryIs>{inner}</Polygon>"


def area_shapefile(named_rings, **others):
    parts = {ending: io.BytesIO() for ending in ("shp", "shx", "dbf")}
    with shapefile.Writer(**parts) as writer:
        writer.field("NAME", "C")
        for name, rings in named_rings:
            writer.poly(rings)
            writer.record(name)
    written = {ending: part.getvalue() for ending, part in parts.items()} | others
    return zipped({f"areas.{ending}": part for ending, part in written.items()})


def area_files():
    """`AREAS` in every format."""
    wkt = [(name, shapely.geometry.shape(area).wkt) for name, area in AREAS]
    marks = kml(
        *(
            f"<name>{name}</name><MultiGeometry>{''.join(map(kml_polygon, polygons_of(area)))}"
            "</MultiGeometry>"
            for name, area in AREAS
        )
    )
    files = {
        "wkt": "name,WKT\n" + "".join(f'{name},"{text}"\n' for name, text in wkt),
        "geojson cells": "name\tAOI\n" + "".join(f"{n}\t{json.dumps(a)}\n" for n, a in AREAS),
        "bodies": json.dumps([{"name": name, "geometry": area} for name, area in AREAS]),
        "geojson": collection(*(feature(area, name=name) for name, area in AREAS)),
        "kml": marks,
        "kmz": zipped({"doc.kml": marks}),
        "xlsx": xlsx({"Areas": [("Name", "Geometry"), *wkt]}),
        "shapefile": area_shapefile(
            (name, [ring for rings in polygons_of(area) for ring in rings]) for name, area in AREAS
        ),
    }
    return {kind: f.encode() if isinstance(f, str) else f for kind, f in files.items()}
