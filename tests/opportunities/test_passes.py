"""The passes command."""

import csv
import io
import json
import subprocess
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from click.testing import CliRunner

from app.cli.passes import command
from app.domain.elements import Elements
from app.domain.errors import Invalid
from app.formats.text import NOT_UNICODE
from tests.formats.files import shapefile_parts, zipped
from tests.opportunities.builders import DAY, FALLING, POLAR, T0
from tests.opportunities.oracle import Scan, seconds, sun_elevation_deg
from tests.support.shared import SKYMUSTER, run, shared

START, END = "2026-08-23T00:00:00Z", "2026-08-24T00:00:00Z"


def omm(*satellites):
    return json.dumps(
        [
            {
                "OBJECT_NAME": each.name,
                "EPOCH": each.epoch.replace(tzinfo=None).isoformat(),
                "MEAN_MOTION": each.mean_motion_rev_day,
                "ECCENTRICITY": each.eccentricity,
                "INCLINATION": each.inclination_deg,
                "RA_OF_ASC_NODE": each.node_deg,
                "ARG_OF_PERICENTER": each.perigee_deg,
                "MEAN_ANOMALY": each.mean_anomaly_deg,
                "BSTAR": each.bstar,
            }
            for each in satellites
        ]
    )


@pytest.fixture
def arguments(tmp_path):
    def write(*more, elements=None, places=(("here", 50, 10, 0),), start=START, end=END):
        (tmp_path / "orbits").write_bytes((elements or omm(POLAR)).encode())
        with (tmp_path / "places").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([("name", "latitude", "longitude", "altitude_m"), *places])
        files = ["--elements", tmp_path / "orbits", "--targets", tmp_path / "places"]
        return [str(each) for each in (*files, "--start", start, "--end", end, *more)]

    return write


def table(text):
    return list(csv.DictReader(io.StringIO(text)))


def windows(text):
    return np.array([[seconds(row["start"]), seconds(row["end"])] for row in table(text)])


def test_inputs_that_broke_other_predictors(arguments, subtests):
    for case in json.loads(shared("data/orbits/cases.json").read_text()):
        with subtests.test(case["id"]):
            given = arguments(
                "--min-elevation",
                case["min_elevation_deg"],
                elements="\n".join(case["tle"]),
                places=[("here", case["lat"], case["lon"], case["alt_m"])],
                start=case["start"],
                end=case["end"],
            )
            result, error = CliRunner().invoke(command, given), case.get("expect_error")
            if error is None:
                expected = np.array([[seconds(t) for t in window] for window in case["windows"]])
                assert result.exit_code == 0
                assert windows(result.stdout) == pytest.approx(expected, abs=0.05, rel=0)
            elif error == "tle_format":
                assert result.exit_code == 0
                assert_repaired(case, windows(result.stdout))
            elif error == "tle_checksum":
                assert isinstance(result.exception, Invalid)
                assert "checksum" in str(result.exception)
            else:
                assert result.exit_code != 0
                assert table(result.stdout) == []
                words = {"naive_datetime": "time zone", "propagation": case["tle"][0]}[error]
                assert words in result.stderr


def assert_repaired(case, printed):
    """The second line's fields, read by splitting on blanks, give the printed windows."""
    first, second = (line.split() for line in case["tle"][1:])
    year, day = int(first[3][:2]), float(first[3][2:])
    inclination, node, eccentricity, perigee, anomaly = map(float, second[2:7])
    elements = Elements(
        "repaired",
        None,
        datetime(2000 + year, 1, 1, tzinfo=UTC) + timedelta(days=day - 1),
        float(second[7][: second[7].index(".") + 9]),
        eccentricity / 1e7,
        inclination,
        node,
        perigee,
        anomaly,
        float(f"0.{first[6][:5]}e{first[6][5:]}"),
    )
    scan = Scan(elements, np.arange(seconds(case["start"]), seconds(case["end"]) + 1, 3))
    expected = scan.windows(scan.of(case["lon"], case["lat"])[0] - case["min_elevation_deg"])
    assert len(expected) > 0
    assert printed == pytest.approx(expected, abs=0.05, rel=0)


def test_the_installed_command_prints_windows_and_their_best_moments(arguments):
    result = run("passes", *arguments("--max-off-nadir", 55, "--min-sun-elevation", 5))
    assert (result.returncode, result.stderr) == (0, "")
    scan = Scan(POLAR, T0 + np.arange(0, DAY + 1, 2))
    elevation, off_nadir, _, _ = scan.of(10, 50)
    sun_deg = sun_elevation_deg(10, 50, scan.time_s)
    expected = scan.windows(np.min([elevation, 55 - off_nadir, sun_deg - 5], axis=0))
    assert len(expected) > 0
    assert windows(result.stdout) == pytest.approx(expected, abs=0.05, rel=0)
    for row, (start_s, end_s) in zip(table(result.stdout), expected, strict=True):
        (inside,) = np.nonzero((scan.time_s > start_s) & (scan.time_s < end_s))
        peak = inside[elevation[inside].argmax()]
        assert (row["satellite"], row["target"]) == ("polar", "here")
        assert seconds(row["peak"]) == pytest.approx(scan.time_s[peak], abs=1.1, rel=0)
        assert float(row["max_elevation_deg"]) == pytest.approx(elevation[peak], abs=0.05)
        assert float(row["min_off_nadir_deg"]) == pytest.approx(off_nadir[inside].min(), abs=0.05)
        assert float(row["sun_elevation_deg"]) == pytest.approx(sun_deg[peak], abs=0.03)


def test_night_passes_have_a_negative_sun_elevation(arguments):
    printed = table(CliRunner().invoke(command, arguments()).stdout)
    expected = sun_elevation_deg(10, 50, [seconds(row["peak"]) for row in printed])
    assert expected.min() < -5
    assert [float(row["sun_elevation_deg"]) for row in printed] == pytest.approx(expected, abs=0.03)


def test_names_survive_csv_and_formulas_stay_text(arguments):
    names = ['São "Tomé", north', "=1+1", "+x", "-x", "@x", "two\nlines"]
    result = CliRunner().invoke(command, arguments(places=[(name, 50, 10, 0) for name in names]))
    printed = list(dict.fromkeys(row["target"] for row in table(result.stdout)))
    assert printed == [names[0], "'=1+1", "'+x", "'-x", "'@x", names[5]]


def test_a_decay_is_named_and_the_rest_is_printed(arguments):
    given = arguments(elements=omm(FALLING, POLAR), end="2026-08-28T00:00:00Z")
    result = CliRunner().invoke(command, given)
    assert result.exit_code == 1
    assert "falling" in result.stderr
    assert "polar" not in result.stderr
    last = {row["satellite"]: row["end"] for row in table(result.stdout)}
    assert last["falling"] < "2026-08-27" < last["polar"]


def test_old_elements_only_warn(arguments):
    given = arguments(start="2026-09-20T00:00:00Z", end="2026-09-21T00:00:00Z")
    result = CliRunner().invoke(command, given)
    assert (result.exit_code, len(table(result.stdout)) > 0) == (0, True)
    assert result.stderr.startswith("Warning: polar")


@pytest.mark.parametrize(
    ("option", "value"),
    [
        ("--start", "tomorrow"),
        ("--start", "2026-08-23"),
        ("--end", "9999-01-01T00:00:00Z"),
        ("--min-elevation", "91"),
        ("--max-off-nadir", "nan"),
        ("--targets", "no-such-file"),
    ],
)
def test_a_bad_option_is_named(arguments, option, value):
    result = CliRunner().invoke(command, arguments(option, value))
    assert (result.exit_code, result.stdout) == (2, "")
    assert option in result.stderr


def test_a_refusal_is_one_line(arguments):
    result = run("passes", *arguments(start=END, end=START))
    assert (result.returncode, result.stdout) == (1, "")
    assert result.stderr == "Error: the end must be after the start\n"


def test_a_closed_pipe_is_no_error(arguments):
    given = arguments(places=[(f"place {n}", 80, n / 10, 0) for n in range(1000)])
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([SKYMUSTER, "passes", *given], **pipes) as process:
        assert process.stdout.readline().startswith(b"satellite,target,start,end,")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_an_import_parameter_settles_how_targets_are_read(arguments):
    plain = CliRunner().invoke(command, arguments()).stdout
    swap = ("--read", "latitude_column=longitude", "--read", "longitude_column=latitude")
    swapped = CliRunner().invoke(command, arguments(*swap, places=[("here", 10, 50, 0)])).stdout
    assert swapped == plain
    assert "here" in plain


def test_targets_in_another_code_page_are_warned_of_until_it_is_named(arguments, tmp_path):
    given = arguments()
    (tmp_path / "places").write_bytes("name,lat,lon\nОмск,55,73".encode("cp1251"))
    guessed = CliRunner().invoke(command, given)
    assert guessed.exit_code == 0
    assert guessed.stderr == f"Warning: the targets file: {NOT_UNICODE}\n"
    named = CliRunner().invoke(command, [*given, "--read", "encoding=windows-1251"])
    assert ({row["target"] for row in table(named.stdout)}, named.stderr) == ({"Омск"}, "")


def test_elements_in_another_code_page_are_warned_of(arguments, tmp_path):
    given = arguments()
    (tmp_path / "orbits").write_bytes(omm(POLAR).replace("polar", "Ресурс").encode("cp1251"))
    result = CliRunner().invoke(command, given)
    assert (result.exit_code, len(table(result.stdout)) > 0) == (0, True)
    assert result.stderr.startswith("Warning: The elements file is not Unicode")


@pytest.mark.parametrize(
    ("targets", "warning"),
    [
        (b"lat,lon,altitud_m\n50,10,3000", "Did you mean altitude_m by the column 'altitud_m'?"),
        (b"lat,lon,priorty\n50,10,1", "These columns were ignored: 'priorty'."),
        (b"name,lat,lon\na,50,10\nTotal,50,10", "Row 3 was left out as a row of totals."),
        (zipped(shapefile_parts()), "has no .prj, so it was read as degrees on WGS 84."),
    ],
    ids=["misspelt", "unread", "totals", "no projection"],
)
def test_whatever_was_guessed_about_the_targets_is_warned_of(arguments, tmp_path, targets, warning):
    given = arguments()
    (tmp_path / "places").write_bytes(targets)
    assert CliRunner().invoke(command, given).stderr.endswith(f"{warning}\n")
