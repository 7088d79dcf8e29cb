import json
import math
import random
import re
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from sgp4.api import Satrec
from sgp4.conveniences import sat_epoch_datetime

from app.domain.elements import Elements
from app.domain.errors import Invalid
from app.formats.orbits.elements import parse_elements, read_elements
from tests.formats.files import LINE_1, LINE_2, OMM, element_files, tle
from tests.support.shared import shared

EPOCH = datetime(2026, 8, 22, 12, tzinfo=UTC)
TERN = Elements("TERN 1", 90001, EPOCH, 15.1, 0.0012345, 97.5, 10.25, 90, 270.125, -1.2345e-5)


def assert_as_sgp4_reads(elements, first, second):
    theirs = Satrec.twoline2rv(first, second)
    assert elements.catalogue_number == theirs.satnum
    assert abs((elements.epoch - sat_epoch_datetime(theirs)).total_seconds()) < 1e-4
    assert [
        elements.mean_motion_rev_day * math.tau / 1440,
        elements.eccentricity,
        math.radians(elements.inclination_deg),
        math.radians(elements.node_deg),
        math.radians(elements.perigee_deg),
        math.radians(elements.mean_anomaly_deg),
        elements.bstar,
    ] == pytest.approx(
        [
            getattr(theirs, n)
            for n in ("no_kozai", "ecco", "inclo", "nodeo", "argpo", "mo", "bstar")
        ],
        rel=1e-12,
    )


@pytest.mark.parametrize("kind", element_files())
def test_every_format_gives_the_same_elements(kind):
    text = element_files()[kind]
    assert parse_elements(text) == TERN
    for encoding in ("utf-8", "utf-8-sig", "utf-16"):
        assert read_elements(text.replace("\n", "\r\n").encode(encoding)) == [TERN]


@pytest.mark.parametrize(
    ("file", "count"), [("eo.tle", 286), ("celestrak_resource_raw.tle", 167), ("oddities.tle", 15)]
)
def test_real_sets_have_the_values_that_sgp4_reads(file, count):
    data = shared(f"data/orbits/{file}").read_bytes()
    found, lines = read_elements(data), data.decode().splitlines()
    assert len(found) == count
    for index, elements in enumerate(found):
        name, first, second = lines[3 * index : 3 * index + 3]
        assert elements.name == name.strip().removeprefix("0 ")
        assert_as_sgp4_reads(elements, first, second)


@pytest.mark.parametrize(
    ("file", "count", "number", "motion"),
    [
        ("omm_six_digit.json", 5, 270000, 12.96167488),
        ("omm_stations.csv", 27, 25544, 15.51043222),
        ("omm_sample.xml", 1, 5, 10.84869164),
        ("omm_starlette.kvn", 1, 7646, 13.82309053),
        ("sar_acquisitions_with_tle.csv", 13, 60419, 14.8766761),
    ],
)
def test_real_messages_are_read(file, count, number, motion):
    found = read_elements(shared(f"data/orbits/{file}").read_bytes())
    assert len(found) == count
    assert (found[0].catalogue_number, found[0].mean_motion_rev_day) == (number, motion)


def test_a_real_json_feed_is_read_whole():
    data = shared("data/orbits/omm_resource.json").read_bytes()
    expected = [(o["OBJECT_NAME"], o["NORAD_CAT_ID"], o["BSTAR"]) for o in json.loads(data)]
    assert [(e.name, e.catalogue_number, e.bstar) for e in read_elements(data)] == expected


def test_an_error_reply_is_refused_in_its_own_words():
    with pytest.raises(Invalid, match=r"line 1: 'Invalid query.*neither a TLE nor an OMM"):
        read_elements(b"Invalid query: there is no group called terns\r\n")


def test_sets_that_broke_other_programs():
    for case in json.loads(shared("data/orbits/cases.json").read_text()):
        text = "\n".join(case["tle"])
        if case.get("expect_error") == "tle_checksum":
            with pytest.raises(Invalid, match="line 3: the checksum"):
                parse_elements(text)
        elif case.get("expect_error") == "tle_format":
            assert parse_elements(text).inclination_deg == float(case["tle"][2].split()[2])
        else:
            assert_as_sgp4_reads(parse_elements(text), *case["tle"][1:])


def test_made_up_sets_have_the_values_that_sgp4_reads_even_with_their_spaces_collapsed():
    draw = random.Random(0)
    for _ in range(200):
        number = f"{draw.choice([5, 900, 25544]):05}"
        drag = f"{draw.choice(' -')}{draw.randrange(10**4, 10**5)}-{draw.randint(1, 6)}"
        day = f"{draw.uniform(1, 365):012.8f}"
        first = LINE_1.replace("90001", number).replace("234.50000000", day)
        tilt, node, perigee, anomaly = (f"{180 * draw.random() ** 3:8.4f}" for _ in range(4))
        second = (
            f"2 {number} {tilt} {node} {draw.randrange(10**5):07} {perigee} {anomaly} "
            f"{draw.uniform(1, 16):11.8f}{draw.choice([7, 123, 45678]):5}"
        )
        text = tle(first.replace("-12345-4", drag), second)
        assert_as_sgp4_reads(parse_elements(text), *text.splitlines()[1:])
        assert parse_elements(re.sub(" +", " ", text)) == parse_elements(text)


def test_collapsing_the_spaces_of_real_sets_loses_nothing():
    for file in ("eo.tle", "oddities.tle"):
        data = shared(f"data/orbits/{file}").read_bytes()
        collapsed = b"\n".join(b" ".join(line.split()) for line in data.splitlines())
        assert read_elements(collapsed) == read_elements(data)


@pytest.mark.parametrize(
    "text",
    [
        tle(name="0 TERN 1   "),
        tle().replace(" ", "\xa0"),
        "\n".join(" ".join(line.split()) for line in tle().splitlines()),
        "# fetched today\n\n" + tle().replace("\n", "  \n\n"),
        tle(LINE_1.replace("26001A", "      ").replace(" .0", "+.0"), LINE_2.replace(" 97", "097")),
    ],
)
def test_odd_but_sound_lines_are_read(text):
    assert parse_elements(text) == TERN


def test_alpha_5_skips_i_and_o():
    text = tle(LINE_1.replace("90001", "P0001"), LINE_2.replace("90001", "P0001"))
    assert parse_elements(text).catalogue_number == 230001


def test_a_nameless_set_takes_the_fallback_or_else_its_number():
    assert parse_elements(tle(name=""), "mine").name == "mine"
    assert parse_elements(OMM, "mine").name == "TERN 1"
    both = read_elements((tle(name="") + tle()).encode())
    assert [elements.name for elements in both] == ["90001", "TERN 1"]


def test_kvn_may_have_units_comments_days_of_the_year_and_several_messages():
    text = element_files()["kvn"].replace("97.5", "97.5 [deg]\nCOMMENT fitted")
    text = text.replace("2026-08-22", "2026-234")
    assert read_elements((text + text.replace("90001", "799500001")).encode()) == [
        TERN,
        replace(TERN, catalogue_number=799500001),
    ]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("", "no element sets"),
        ("[]", "no element sets"),
        (tle() + tle(), "2 element sets"),
        (tle().replace("97.5", "98.5"), "line 3: the checksum"),
        (tle().replace("270.1250", "27.1250"), "line 3: .* has 68"),
        (tle().replace("-12345", "−12345"), "line 2: .*ASCII"),
        (tle(second=LINE_2.replace("90001", "90002")), "line 3: catalogue number 90002"),
        (tle(LINE_1.replace("26234", "26400")), "line 2: .* no day 400"),
        (tle(second=LINE_2.replace(" 97.5", "197.5")), "line 3: inclination 197.5"),
        (tle().rsplit("\n", 2)[0], "line 2: .* not followed by its line 2"),
        (tle() + "TERN 2", "line 4: 'TERN 2' is not followed"),
        (OMM | {"ECCENTRICITY": 1}, "eccentricity 1"),
        (OMM | {"ECCENTRICITY": 0.5}, "underground"),
        (OMM | {"MEAN_MOTION": 0}, "mean motion 0"),
        (OMM | {"MEAN_MOTION": None}, "MEAN_MOTION is missing"),
        (OMM | {"BSTAR": math.nan}, "BSTAR .* not a number"),
        (OMM | {"EPOCH": "yesterday"}, "EPOCH is 'yesterday'"),
        (OMM | {"REF_FRAME": "GCRF"}, "needs TEME"),
        (OMM | {"MEAN_ELEMENT_THEORY": "SGP4-XP"}, "needs SGP4"),
    ],
)
def test_refusals_name_the_place_and_the_cause(value, message):
    with pytest.raises(Invalid, match=message):
        parse_elements(value)


@pytest.mark.parametrize(
    "epoch", ["22/08/2026 12:00:00.0", "2026/08/22 12:00:00", "22 Aug 2026 14:00:00 +02:00"]
)
def test_a_table_from_a_spreadsheet_gives_the_same_elements(epoch):
    units = {"MEAN_MOTION": "rev/day", "BSTAR": "1/ER"}
    rows = [OMM, [units.get(key, "") for key in OMM], (OMM | {"EPOCH": epoch}).values()]
    text = "\n".join(";".join(map(str, row)) for row in rows).replace("97.5", "９７,５")
    assert read_elements(text.encode()) == read_elements(element_files()["csv"].encode())


@pytest.mark.parametrize("epoch", ["03/04/2026 12:00:00", "22/08/2026 12:00", "46256.5"])
def test_an_epoch_that_is_ambiguous_or_lost_its_seconds_is_refused(epoch):
    with pytest.raises(Invalid, match="not a time such as"):
        parse_elements(OMM | {"EPOCH": epoch})
