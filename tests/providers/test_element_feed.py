"""Orbits by catalogue number, from a feed that speaks CelesTrak's protocol."""

from datetime import datetime
from urllib.parse import parse_qs, urlsplit

import pytest

from app.domain.errors import Invalid
from app.formats.orbits.elements import read_elements
from tests.formats.files import OMM
from tests.providers.builders import only, windows
from tests.support.service import at, planner_body, request_body
from tests.support.shared import shared

NUMBER = 123456
LATER = OMM | {"EPOCH": "2026-08-22T23:00:00"}


def satellite(number=NUMBER, **more):
    named = {"kind": "satellite", "name": f"tern-{number}", "sensors": [{"type": "sar"}]}
    return named | {"catalogue_number": number, **more}


class Feed:
    """`answer` is an OMM, to be given the number asked for, or the arguments of a whole reply."""

    def __init__(self, peer):
        self.answer = OMM
        self._peer = peer(self._behave)
        self.url = f"http://127.0.0.1:{self._peer.port}"

    @property
    def asked(self):
        return [call.path for call in self._peer.received]

    def _behave(self, handler, call):
        if isinstance(self.answer, tuple):
            return handler.reply(*self.answer)
        [number] = parse_qs(urlsplit(call.path).query)["CATNR"]
        return [self.answer | {"NORAD_CAT_ID": int(number)}]


@pytest.fixture
def feed(peer):
    return Feed(peer)


@pytest.fixture
def fed(serve, sqlite_url, feed):
    return serve(sqlite_url, elements_url=feed.url, iteration_minutes=120)


def orbit(operator):
    return operator.get("/planners/crew")["orbits"][0]


def test_a_number_is_fetched_once_in_two_hours_by_all_replicas(serve, database_url, feed):
    settings = {"elements_url": feed.url, "iteration_minutes": 60}
    operator = serve(database_url, **settings)
    operator.planner(assets=[satellite()])
    assert feed.asked == [f"/NORAD/elements/gp.php?CATNR={NUMBER}&FORMAT=JSON"]
    assert orbit(operator) == {
        "asset": f"tern-{NUMBER}",
        "epoch": at(-12),
        "age_days": 0.5,
        "catalogue_number": NUMBER,
        "fetched_at": at(),
    }

    feed.answer = LATER
    operator.planner("twin", assets=[satellite()])
    assert windows(serve(database_url, **settings), "crew")
    operator.move(1.9)
    assert len(feed.asked) == 1
    operator.move(2)
    assert (len(feed.asked), orbit(operator)["epoch"]) == (2, at(-1))


def test_the_last_good_set_outlives_every_kind_of_error(fed, feed):
    fed.planner(assets=[satellite()])
    errors = [
        (200, {}, b"No GP data found"),
        (200, {}, b"[]"),
        (200, {}, b"<html>Down for maintenance</html>"),
        (404, {}, b"No GP data found"),
        (301, {"Location": f"{feed.url}/moved"}),
        (500,),
    ]
    for calls, feed.answer in enumerate(errors, 1):
        fed.move(2 * calls)
        planner = fed.get("/planners/crew")
        assert (planner["orbits"][0]["epoch"], len(feed.asked)) == (at(-12), calls + 1)
        assert planner["alert"].endswith("the last good elements are kept")
    odds = fed.post("/feasibility", request_body(hours=48))
    assert odds["probability"] > 0
    assert "answered 500" in odds["warnings"][0]

    feed.answer = OMM | {"EPOCH": "2026-08-20T00:00:00"}
    fed.move(14)
    assert (orbit(fed)["epoch"], fed.get("/planners/crew")["alert"]) == (at(-12), None)


def test_a_refusal_stops_all_calls_for_two_hours(fed, feed):
    feed.answer = (403,)
    fed.planner(assets=[satellite(number) for number in (1, 2, 3)])
    feed.answer = OMM
    fed.move(1.9)
    assert (windows(fed, "crew"), len(feed.asked)) == ([], 1)
    orbits = fed.get("/planners/crew")["orbits"]
    assert [(each["epoch"], "answered 403" in each["error"]) for each in orbits] == [
        (None, True)
    ] * 3
    fed.move(2)
    assert [each["epoch"] for each in fed.get("/planners/crew")["orbits"]] == [at(-12)] * 3


def test_a_number_needs_a_feed_and_must_be_that_of_the_elements(still):
    for asset, detail in [(satellite(), "ELEMENTS_URL"), (satellite(elements=OMM), "of 90001")]:
        [fault] = still.post("/planners", planner_body(assets=[asset]), 422)["errors"]
        assert fault["pointer"] == "#/assets/0/catalogue_number"
        assert detail in fault["detail"]


def test_the_window_that_is_sent_widens_with_the_age_of_the_elements(still):
    cycle = {"first_phase": at(0.5), "phase_s": 86_400}
    for age_days, epoch in [(1, "2026-08-22T12:00:00"), (14, "2026-08-09T12:00:00")]:
        name = f"aged-{age_days}"
        tern = satellite(90001, elements=OMM | {"EPOCH": epoch}, sensors=[{"type": name}])
        still.planner(name, cycle=cycle, assets=[tern])
        [predicted] = windows(still, name, sensors=[name])
        request = still.submit(sensors=[name])
        still.post("/iterations")
        start, end, sent_start, sent_end = (
            datetime.fromisoformat(each).timestamp()
            for each in (*predicted, *only(still, request)["window"].values())
        )
        exact_days = (start - datetime.fromisoformat(f"{epoch}Z").timestamp()) / 86_400
        drift_s = pytest.approx(0.5 * exact_days**2, rel=0.02)
        assert (start - sent_start, sent_end - end) == (drift_s, drift_s)


def test_every_shared_file_of_orbits_is_read_or_refused():
    refused = []
    for path in sorted(shared("data/orbits").iterdir()):
        try:
            assert read_elements(path.read_bytes())
        except Invalid:
            refused.append(path.name)
    # `cases.json` is a list of test cases, some of them broken on purpose.
    assert refused == ["cases.json", "celestrak_error_invalid_group.txt"]
