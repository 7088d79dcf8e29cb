import csv
import io
import json
from itertools import repeat

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.domain.requests import Constraints, RequestBody
from app.formats.exports import requests_csv, requests_geojson
from tests.formats.files import END, NOW, point, read

WRITERS = pytest.mark.parametrize("write", [requests_csv, requests_geojson])
FULL = {
    "name": 'Quito, "north"\r\nsecond line',
    "geometry": point(-78.47, -1e-7, 2.125),
    "window": {"start": "2027-01-02T03:04:05.000006Z", "end": END},
    "priority": 0.125,
    "sensors": ["optical", "sar"],
    "target_type": "none",
    "duration_s": 1.234,
    "constraints": {
        "max_off_nadir_deg": 30,
        "min_sun_elevation_deg": -6,
        "max_gsd_m": 0.5,
        "max_cloud_percent": 0,
    },
    "reference": "007",
    "tags": ["a;b", "c,d", "[e]"],
    "instructions": " padded ",
    "callback_url": "https://example.org/hook?a=1,2",
    "reserve_until": "2027-01-01T06:00:00Z",
    "value_half_life_h": 12,
    "urgent": True,
}


def request(**fields):
    plain = {"geometry": point(1, 2), "window": {"end": END}}
    return RequestBody.model_validate(plain | fields).opened(NOW)


def dumped(body):
    outcome = {"id": "r1", "status": "queued", "spent": "0", "value": None, "probability": 0.25}
    return body.model_dump(mode="json") | outcome


def assert_round_trip(write, *requests):
    reading = read("".join(write(map(dumped, requests))), end=None)
    assert (reading.faults, reading.warnings) == ([], [])
    assert tuple(body for _, body in reading.requests) == requests


@WRITERS
def test_every_field_comes_back(write):
    assert FULL.keys() == RequestBody.model_fields.keys()
    assert FULL["constraints"].keys() == Constraints.model_fields.keys()
    assert_round_trip(write, request(**FULL), request(), request(name="Total"))


TEXT = st.text("a1 '\"=+-@,;|#[]`\t\r\n\xa0\u0301é\x1a", max_size=6)
LABEL = TEXT.filter(str.strip) | st.sampled_from(["none", "NA", "-"])


@WRITERS
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(name=TEXT, tags=st.lists(LABEL, max_size=3), target_type=LABEL)
def test_any_text_comes_back(write, name, tags, target_type):
    assert_round_trip(write, request(name=name, tags=tags, target_type=target_type))


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1"])
def test_formulas_stay_text_and_numbers_stay_numbers(text):
    body = request(name=text, tags=["a", text], geometry=point(-1.5, 2))
    (row,) = csv.DictReader(io.StringIO("".join(requests_csv([dumped(body)])), newline=""))
    assert row["name"] == "'" + text
    assert json.loads(row["tags"]) == ["a", text.strip()]
    assert (row["longitude"], row["status"], row["probability"]) == ("-1.5", "queued", "0.25")


@WRITERS
def test_output_begins_before_the_input_ends(write):
    source = repeat(dumped(request()), 10_000)
    assert "queued" in next(write(source))
    assert len(list(source)) > 9_000


def test_no_requests_still_make_a_valid_file():
    assert json.loads("".join(requests_geojson([]))) == {
        "type": "FeatureCollection",
        "features": [],
    }
    assert "".join(requests_csv([])).startswith("\ufeffid,name,latitude,longitude,")
