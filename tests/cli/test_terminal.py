"""The commands that call the API, against the service on loopback."""

import json
import os
import pty
import re
import subprocess
from contextlib import closing, suppress
from itertools import count

import pytest
from click.testing import CliRunner

from app.cli import client
from app.cli.main import commands
from app.domain import limits
from tests.formats.files import box, element_files, polygon, xlsx
from tests.support.service import Api, InThread, at, planner_body, request_body
from tests.support.shared import SKYMUSTER

SITES = "Name;Lat;Lon;Notes\nSão Tomé;0,3365;6,7273;x\nPerth;-31,95;115,86;y\n"
# About 14 by 11 km.
FIELD = json.dumps(polygon(box(4, 50, 4.2, 50.1)))
_numbers = count()


class Terminal:
    """Runs commands in this process, with one holder's key."""

    def __init__(self, api):
        self.api = api
        self.env = {
            "SKYMUSTER_URL": str(api.http.base_url),
            "SKYMUSTER_KEY": api.key,
            "no_proxy": "127.0.0.1",
        }

    def __call__(self, *arguments, stdin=None, expect=0):
        result = CliRunner().invoke(commands, arguments, stdin, self.env, catch_exceptions=False)
        assert result.exit_code == expect, result.output
        return result

    def json(self, *arguments, **options):
        return json.loads(self(*arguments, "--json", **options).stdout)

    def lines(self, *arguments, **options):
        """With the padding of tables taken out."""
        return [" ".join(line.split()) for line in self(*arguments, **options).stdout.splitlines()]

    def error(self, *arguments, expect=1, **options):
        result = self(*arguments, expect=expect, **options)
        assert result.stdout == ""
        return result.stderr


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """Its clock stands still."""
    with closing(InThread(f"sqlite:///{tmp_path_factory.mktemp('db') / 'test.db'}")) as operator:
        operator.planner()
        yield operator


@pytest.fixture
def run(world):
    """A new account's terminal."""
    return Terminal(world.user(f"desk-{next(_numbers)}"))


def test_a_dry_run_shows_the_file_as_read_and_stores_nothing(run):
    arguments = ("submit", "-", "--end", at(5), "--tags", "a,b", "--tags", "c", "--dry-run")
    assert run.lines(*arguments, stdin=SITES) == [
        "NAME PLACE START END PRIORITY SENSORS TAGS",
        f"São Tomé 0.3365N 6.7273E {at(0)} {at(5)} 0.5 any a, b, c",
        f"Perth 31.9500S 115.8600E {at(0)} {at(5)} 0.5 any a, b, c",
        "Dry run: 2 requests read. Nothing was submitted.",
    ]
    assert run(*arguments, stdin=SITES).stderr == "Warning: These columns were ignored: 'Notes'.\n"
    assert run.lines("status") == ["No requests."]


def test_a_file_is_submitted_once_under_its_key(run, tmp_path):
    path = tmp_path / "sites.xlsx"
    path.write_bytes(xlsx({"Sites": [("lat", "lon"), (1, 2), (3, 4)]}))
    arguments = ("submit", str(path), "--end", at(5), "--idempotency-key", "monday")
    run(*arguments, "--dry-run")
    *ids, summary = run.lines(*arguments)
    assert summary == "2 requests submitted."
    assert ids == run.json(*arguments)["ids"] == [each["id"] for each in run.api.all("/requests")]


def test_a_refusal_names_each_row_and_the_flag_that_settles_it(run):
    file = "lat,lon,end\n1,2,03/04/2027\n1,x,2027-01-01\n1,2,2027-01-01\n"
    first, date, number = run.error("submit", "-", stdin=file).splitlines()
    assert (first, "date_order=dmy" in date) == ("Error: 2 faults:", True)
    assert number == "  row 3: geometry: column 'lon': 'x' is not a number"
    for flag in ("--date_order=dmy", "--date-order=dmy"):
        result = run("submit", "-", flag, "--skip-invalid", stdin=file)
        assert result.stdout.endswith("2 requests submitted, and 1 row skipped.\n")
        assert f"Warning: skipped {number.strip()}" in result.stderr
    assert run.error("submit", "-", stdin="lat,lon,end\n" + "x,1,2027-01-01\n" * 25).endswith(
        "  and 5 more\n"
    )


def test_a_file_over_the_limit_is_not_sent(run, monkeypatch):
    monkeypatch.setattr(limits, "IMPORT_BYTES", 10)
    assert "over the limit of 10 bytes" in run.error("submit", "-", stdin=SITES)


def test_a_terminal_gets_a_progress_bar_and_a_pipe_only_the_answer(run):
    reader, terminal = pty.openpty()
    command = [SKYMUSTER, "submit", "-", "--end", at(5), "--dry-run"]
    env = os.environ | run.env | {"TERM": "xterm", "PYTHONIOENCODING": "cp1251"}
    done = subprocess.run(
        command, input=SITES.encode(), stdout=subprocess.PIPE, stderr=terminal, env=env, timeout=60
    )
    os.close(terminal)
    drawn = b""
    with suppress(OSError), os.fdopen(reader, "rb", 0) as screen:
        while chunk := screen.read(4096):
            drawn += chunk
    assert (done.returncode, b"Sending" in drawn, b"Reading" in drawn) == (0, True, True)
    assert done.stdout.startswith(b"NAME ")
    assert rb"S\xe3o Tom\xe9" in done.stdout


def test_status_lists_by_filter_through_every_page(run, monkeypatch):
    monkeypatch.setattr(client, "_PAGE_SIZE", 2)
    ids = [run.api.submit(lon=n, tags=["odd"] * (n % 2), name=f"n{n}") for n in range(5)]

    def listed(*arguments):
        return [each["id"] for each in run.json("status", *arguments)["items"]]

    run("cancel", ids[0])
    assert listed() == ids
    assert listed("--tag", "odd") == ids[1::2]
    assert listed("--status", "cancelled,expired") == ids[:1]
    assert run.lines("status", "--limit", "1") == [
        "ID STATUS PLACE END SPENT NAME",
        f"{ids[0]} cancelled 51.9500N 0.0000E {at(24)} 0 n0",
    ]
    assert "more than these 1" in run("status", "--limit", "1").stderr


def test_a_name_cannot_drive_the_terminal(run):
    request = run.api.submit(name="\x1b[2Jok\nreq_fake \u202e")
    for arguments in (("status",), ("status", request)):
        assert r"\x1b[2Jok\nreq_fake \u202e" in run(*arguments).stdout


def test_an_area_and_a_series_are_one_line_each_until_their_parts_are_asked_for(run):
    area, summary = run.lines("submit", "-", "--end", at(5), "--tile-km", "8", stdin=FIELD)
    assert summary == "1 request submitted, with 4 parts."
    series = run.api.submit(hours=2, repeat={"every": "P1D", "until": at(240)})
    assert run.lines("status")[1:] == [
        f"{area} queued (0% done) area from 50.0000N 4.0000E {at(5)} 0",
        f"{series} queued (0% done) 51.9500N 4.0500E {at(240)} 0",
    ]
    assert len(run.json("status", "--parent", area)["items"]) == 4
    assert run.json("status", "--parts")["items"] == run.api.all("/requests")
    assert "parts 4 total, 4 open" in run.lines("status", area)
    assert f"repeat P1D until {at(240)}" in run.lines("status", series)


def test_odds_are_the_apis_for_an_id_a_point_or_a_file(run):
    body = request_body(lon=-4, hours=4, sensors=["optical"])
    expected = run.api.post("/feasibility", body)
    flags = ("--lat", "51.95", "--lon", "-4", "--end", at(4), "--sensors", "optical")
    assert run.json("odds", *flags) == expected
    assert run.json("odds", "--file", "-", stdin=json.dumps(body)) == expected
    assert run.json("odds", "--file", "-", *flags[4:], stdin="lat,lon\n51.95,-4") == expected
    request = run.api.post("/requests", body)["id"]
    assert run.json("odds", request) == run.api.get(f"/requests/{request}/probability")

    lines = run.lines("odds", *flags)
    assert lines[0].startswith(f"Chance of completion: {expected['probability']:.0%} (90% interval")
    assert sum(" crew crew-1 " in line for line in lines) == 3
    assert run.lines("odds", *flags[:-1], "sar")[-1].startswith("crew: ")
    area = run.lines("odds", "--file", "-", "--end", at(4), "--tile-km", "8", stdin=FIELD)
    assert area[1].endswith("with 4 scenes to collect")
    assert "holds 2 requests" in run.error("odds", "--file", "-", "--end", at(4), stdin=SITES)


def test_cancel_goes_by_id_or_tag_and_fails_for_what_it_left(run):
    first, _, _ = (run.api.submit(tags=["flood"]) for _ in range(3))
    result = run("cancel", first, "nope", expect=1)
    assert result.stdout == "1 request cancelled.\n"
    assert result.stderr == "Error: not cancelled:\n  nope: there is no such request\n"
    assert run.json("cancel", "--tag", "flood")["cancelled"] == 2
    assert {each["status"] for each in run.api.all("/requests")} == {"cancelled"}


def test_an_operator_sets_up_a_planner_and_a_user_who_follows_a_request(quick):
    operator = Terminal(quick)
    assert operator.lines("planners", "list") == ["No planners."]
    file = json.dumps(planner_body(cancellable=False)).encode("utf-16")
    shown = dict(line.split(" ", 1) for line in operator.lines("planners", "add", "-", stdin=file))
    assert operator.lines("planners", "list")[1] == f"{shown['id']} crew active poll 5 0 optical"
    crew = Api(quick.http, shown["key"])
    user = Terminal(quick)
    user.env["SKYMUSTER_KEY"] = operator.json("keys", "create", "--name", "ana")["key"]

    file = "lat,lon\n1,2\n3,4"
    done, dropped = user.json("submit", "-", "--end", at(2), stdin=file)["ids"]
    quick.move(0.5)
    [assignment] = crew.all("/assignments", request_id=done)
    crew.report(assignment, "completed", collected_at=at(1.5), results=[{"href": "s3://b/1.tif"}])
    lines = user.lines("status", done)
    assert {"status completed", f"{at(0)} submitted", f"crew completed {at(1)} 0"} <= {*lines}
    assert lines[-1] == f"crew {at(1.5)} yes s3://b/1.tif"

    assert "an order with crew could not be withdrawn" in user("cancel", dropped).stderr
    assert user.lines("status", dropped)[-1] == f"crew sent {at(1)} 0 cannot be withdrawn"


@pytest.mark.parametrize(
    ("arguments", "stdin", "status", "message"),
    [
        ("status --key wrong", None, 1, "the key is unknown or revoked"),
        ("status --key clé", None, 2, "must be printable ASCII"),
        ("status --url localhost", None, 2, "must be an http or https URL"),
        ("status ../keys", None, 1, "there is no such"),
        ("status req_1 --tag a", None, 2, "either an ID, or filters"),
        ("odds", None, 2, "give one of"),
        ("odds --lat 1", None, 2, "missing --lon and --end"),
        ("odds req_1 --priority 1", None, 2, "takes no other options"),
        ("odds --lat 91 --lon 1 --end 2027-01-01", None, 1, "latitude 91 is not within"),
        ("odds --lat nan --lon 1 --end 2027-01-01", None, 1, "finite number"),
        ("cancel", None, 2, "either IDs or --tag"),
        ("submit - --priority high", SITES, 1, "priority: Input should be a valid number"),
        ("submit -", "", 1, "the file is empty"),
        ("keys create --name eve", None, 1, "needs a key of the role operator"),
        ("planners add -", "name: crew", 1, "is not valid JSON"),
        ("planners add -", "[]", 1, "must hold one planner"),
    ],
)
def test_a_mistake_gets_one_clear_message(run, arguments, stdin, status, message):
    assert message in run.error(*arguments.split(), stdin=stdin, expect=status)


def test_a_missing_key_or_the_wrong_server_is_named(run, peer):
    other = peer(lambda handler, received: 404)
    url = f"http://127.0.0.1:{other.port}"
    assert "did not answer as Skymuster does (HTTP 404)" in run.error("status", "--url", url)
    other.behave = lambda handler, received: None
    assert "may still have done what was asked" in run.error("cancel", "req_1", "--url", url)
    other.close()
    assert f"cannot reach {url}" in run.error("status", "--url", url)
    run.env["SKYMUSTER_KEY"] = None
    assert "set SKYMUSTER_KEY" in run.error("status")


def test_passes_over_an_area_are_those_over_its_middle(run, tmp_path):
    (orbit := tmp_path / "orbit.tle").write_text(element_files()["tle"])
    arguments = ("passes", "--elements", str(orbit), "--start", at(0), "--end", at(24))
    area = run(*arguments, "--targets", "-", stdin=json.dumps(polygon(box(9, -1, 11, 1))))
    middle = run(*arguments, "--targets", "-", stdin="name,lat,lon\n1,0,10")
    # To the tenth of a second, since the middle is found to within metres.
    assert re.sub(r"\d\dZ", "", area.stdout) == re.sub(r"\d\dZ", "", middle.stdout)
    assert len(area.stdout.splitlines()) > 2
    assert "one target is an area, and an area's passes are those over its middle" in area.stderr
