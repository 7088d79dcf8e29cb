"""Limits on the grazing angle give the same answers however a satellite's orbit came."""

from contextlib import ExitStack, closing

import pytest

from tests.support.peers import Peer
from tests.support.service import InThread, at
from tests.support.stapi_client import StapiClient

NUMBER = 123456
# Its height of 1,200 km is well over the one that is assumed for an unknown orbit.
ORBIT = {
    "OBJECT_NAME": "tern",
    "NORAD_CAT_ID": NUMBER,
    "EPOCH": "2026-08-22T12:00:00",
    "MEAN_MOTION": 13.16,
    "ECCENTRICITY": 0.001,
    "INCLINATION": 100.4,
    "RA_OF_ASC_NODE": 40.0,
    "ARG_OF_PERICENTER": 90.0,
    "MEAN_ANOMALY": 10.0,
    "BSTAR": 0.0,
}
STALE = ORBIT | {"EPOCH": "2026-08-20T12:00:00", "MEAN_MOTION": 15.2}
SOURCES = {
    "given": {"elements": ORBIT},
    "fed": {"catalogue_number": NUMBER},
    "fed over stale": {"catalogue_number": NUMBER, "elements": STALE},
}


def satellite(source):
    return {"kind": "satellite", "name": "tern", "sensors": [{"type": "sar"}], **SOURCES[source]}


def asking(op, *degrees):
    return {
        "datetime": f"{at(0)}/{at(48)}",
        "geometry": {"type": "Point", "coordinates": [13.4, 52.47]},
        "filter": {"op": op, "args": [{"property": "grazingAngleDegrees"}, *degrees]},
    }


@pytest.fixture(scope="module")
def clients(tmp_path_factory):
    """A user of a service of its own for each source of the orbit."""
    with ExitStack() as stack:
        feed, found = stack.enter_context(closing(Peer(lambda handler, call: [ORBIT]))), {}
        for source in SOURCES:
            url = f"sqlite:///{tmp_path_factory.mktemp('db') / 'test.db'}"
            operator = InThread(url, elements_url=f"http://127.0.0.1:{feed.port}")
            stack.enter_context(closing(operator)).planner(assets=[satellite(source)])
            found[source] = StapiClient(operator.user())
        yield found


@pytest.mark.parametrize("source", ["fed", "fed over stale"])
@pytest.mark.parametrize("limit", [(">=", 30), ("<=", 40), ("between", 20, 40)], ids=str)
def test_a_search_finds_the_same_times(clients, source, limit):
    def times(client):
        found = client.search("sar", asking(*limit) | {"limit": 1000})
        return [each["properties"]["datetime"] for each in found["features"]]

    assert times(clients[source]) == times(clients["given"]) != []


@pytest.mark.parametrize(
    ("limit", "kept"),
    [((">=", 30), {"max_incidence_deg": 60}), (("<=", 40), {"min_incidence_deg": 50})],
)
def test_an_order_keeps_a_grazing_angle_as_its_incidence(clients, limit, kept):
    order = clients["fed"].order("sar", asking(*limit))
    assert clients["fed"].api.get(f"/requests/{order['id']}")["constraints"] == kept
