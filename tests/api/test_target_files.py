"""Public files of places import over HTTP as they are, with no mapping of columns."""

import csv
import json
from xml.etree import ElementTree

import pytest

from tests.support.service import at
from tests.support.shared import shared


def table(suffix):
    def read(path):
        rows = csv.DictReader(path.read_text("utf-8").splitlines())
        return [
            (r["name"], float(r[f"longitude{suffix}"]), float(r[f"latitude{suffix}"])) for r in rows
        ]

    return read


def features(path):
    found = json.loads(path.read_bytes())["features"]
    return [(each["properties"]["name"], *each["geometry"]["coordinates"]) for each in found]


def placemarks(path):
    return [
        (mark.findtext("{*}name"), *map(float, mark.findtext(".//{*}coordinates").split(",")[:2]))
        for mark in ElementTree.parse(path).iterfind(".//{*}Placemark")
    ]


@pytest.mark.parametrize(
    ("file", "count", "read"),
    [
        ("ports.csv", 1081, table("")),
        ("ne_10m_ports.geojson", 1081, features),
        ("ourairports_navaids.csv", 11_008, table("_deg")),
        ("gnis_alaska_101.kml", 101, placemarks),
    ],
)
def test_a_point_file_gives_a_request_for_each_place(quick, file, count, read):
    path = shared(f"data/targets/{file}")
    made = quick.post("/requests/import", content=path.read_bytes(), params={"end": at(24)})
    assert (made["created"], made["skipped"]) == (count, 0)
    stored = [(r["name"], *r["geometry"]["coordinates"][:2]) for r in quick.all("/requests")]
    assert stored == [(name.strip(), lon, lat) for name, lon, lat in read(path)]
