"""What the pages say and do, without a browser."""

import html
import json
import re
from datetime import timedelta
from decimal import Decimal
from urllib.parse import quote

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from app.service.monitoring import ground_tracks, trends
from tests.support.console import SCRIPT, Visitor, satellite_body, words
from tests.support.postgres import free_port
from tests.support.scale import quickly_on
from tests.support.service import START, at, planner_body, request_body

API_WORDS = re.compile(r"\b(?!req_|asg_)[a-z]+_[a-z_]+\b|Input should|\d{4,} s\b|\d\.\d{9}")
WORLD = {"view": "-180,-90,180,90", "zoom": 2}


@quickly_on("postgres")
def test_every_link_leads_to_a_page_on_which_names_stay_text(operator, keep):
    operator.patch("/budget", {"per_iteration": "10", "currency": SCRIPT})
    crew, user = operator.planner(SCRIPT, sensor=SCRIPT, fee=1), operator.user(SCRIPT)
    operator.post("/planners", satellite_body(START) | {"paused": True})
    operator.post("/planners", satellite_body(START, "free") | {"adapter": {"kind": "systematic"}})
    operator.post("/planners", planner_body("shop", cycle=None, lead_s=600, sensor="sar"))
    texts = dict.fromkeys(("name", "reference", "instructions", "target_type"), SCRIPT)
    square = {"type": "Polygon", "coordinates": [[[4, 52], [4.2, 52], [4.2, 52.1], [4, 52]]]}
    for lon in (1, 2, 3):
        user.submit(lon=lon, hours=2, tags=[SCRIPT], sensors=[SCRIPT], **texts)
    user.submit(geometry=square, tile_km=10, sensors=["sar"])
    user.submit(hours=3, repeat={"every": "P1D", "until": at(48)}, sensors=["sar"])
    user.put(f"/projects/{quote(SCRIPT)}", {"max_spend": "5"})
    hook = {"url": f"json://127.0.0.1:{free_port()}", "alerts": []}
    operator.put(f"/channels/{quote('<img src=x> ?#&')}", hook)
    feed = {"kind": "usgs", "url": f"http://127.0.0.1:{free_port()}/feed"}
    operator.post("/triggers", {"name": SCRIPT, "account": SCRIPT, "feed": feed, "paused": True})
    operator.move(0.5)
    done, failed, _ = crew.all("/assignments")
    crew.report(done, "completed", results=[{"href": "javascript:alert(1)"}])
    crew.report(failed, "failed", reason=SCRIPT)
    operator.move(2.5)

    visitor, seen, ahead = keep(Visitor(operator)), set(), ["/home"]
    while ahead:
        page = visitor.get(path := ahead.pop())
        assert page.status_code == 200, path
        if "html" in page.headers["content-type"]:
            assert not re.search('<script>|<img src=x|href="javascript', page.text), path
            assert not API_WORDS.findall(words(page)), path
            links = (
                set(re.findall(r'<a [^>]*href="/console([^"]+)"', html.unescape(page.text))) - seen
            )
            seen |= links
            ahead += links
    assert len(seen) > 35


def test_clusters_count_every_request_once_and_boxes_cross_180_degrees(operator, keep):
    places = np.random.default_rng(1).uniform((-180, -60), (180, 60), (400, 2)).tolist()
    operator.post("/requests/import", [request_body(*place) for place in places])
    visitor = keep(Visitor(operator))

    def counted(**query):
        clusters = visitor.get("/requests/clusters", **query).json()
        return len(clusters), sum(each["counts"]["queued"] for each in clusters)

    markers, total = counted(**WORLD)
    assert (markers < 150, total) == (True, 400)
    pacific = sum(abs(lon) >= 150 for lon, _ in places)
    assert counted(view="150,-90,210,90", zoom=4)[1] == pacific
    assert f"all {pacific} " in words(visitor.get("/requests", box="-210,-90,-150,90"))


def test_a_crowd_on_the_edge_of_a_cell_is_one_marker(quick, keep):
    edge_deg = 19 * 19.6875 - 360
    quick.post("/requests/import", [request_body(edge_deg + step) for step in (-0.1, 0.1, 0.2)])
    [cluster] = keep(Visitor(quick)).get("/requests/clusters", **WORLD).json()
    assert (cluster["counts"], cluster["id"]) == ({"queued": 3}, None)


def test_search_takes_words_as_they_are(operator, keep):
    key = operator.submit(name="Quay 100%", reference="PO-7", tags=["flood"])
    operator.submit(name="Quay 1000")
    visitor = keep(Visitor(operator))
    for text, count in {"quay": 2, "100%": 1, "po-7": 1, "FLOOD": 1, key: 1, "_uay": 0}.items():
        assert f"all {count} " in words(visitor.get("/requests", q=text)), text


def test_the_curves_end_at_the_totals(operator):
    operator.patch("/budget", {"per_iteration": "10"})
    crew = operator.planner(fee="1.5", refundable=True)
    for lon in (1, 2):
        operator.submit(lon=lon, hours=2)
    operator.move(0.5)
    for assignment, status in zip(crew.all("/assignments"), ("completed", "rejected"), strict=True):
        crew.report(assignment, status)
    operator.move(3)
    first, *_, last = trends.balances(operator.service, timedelta(days=1))
    assert (first.value, first.spent, first.wallet) == (0, 0, 0)
    assert (last.value, last.spent, last.wallet) == (0.75, Decimal("1.5"), Decimal("58.5"))


def test_a_ground_track_is_where_skyfield_puts_it(quick):
    body = satellite_body(START)
    quick.post("/planners", body)
    quick.post("/planners", satellite_body(START - timedelta(days=40), "stale"))
    unused = dict.fromkeys(("MEAN_MOTION_DOT", "MEAN_MOTION_DDOT", "EPHEMERIS_TYPE"), 0)
    unused |= dict.fromkeys(("NORAD_CAT_ID", "ELEMENT_SET_NO", "REV_AT_EPOCH"), 1)
    unused |= {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": "2026-001A"}
    omm, scale = body["assets"][0]["elements"], load.timescale()
    satellite = EarthSatellite.from_omm(scale, omm | unused | {"EPOCH": omm["EPOCH"] + ".0"})
    lat, lon = wgs84.latlon_of(satellite.at(scale.utc(2026, 8, 23, 0, range(46))))
    [track] = ground_tracks.ahead(quick.service, list(quick.service.planners().values()))
    drawn = [point for line in track.lines for point in line if abs(point[0]) != 180]
    assert np.array(drawn) == pytest.approx(np.array([lon.degrees, lat.degrees]).T, abs=0.02)
    assert all(np.abs(np.diff(np.array(line)[:, 0])).max() < 180 for line in track.lines)


def press_first_change(visitor, request):
    written = re.search('name="patch" value="([^"]+)"', visitor.get(f"/requests/{request}").text)
    return visitor.post(f"/requests/{request}/patch", {"patch": html.unescape(written[1])})


def test_a_suggestion_is_taken_with_one_press(quick, keep):
    quick.planner()
    request = quick.submit(hours=0.9)
    patch = quick.get(f"/requests/{request}/explanation")["suggestions"][0]["patch"]
    assert "Changed." in words(press_first_change(keep(Visitor(quick)), request))
    assert quick.get(f"/requests/{request}")["window"]["end"] == patch["window"]["end"]


def test_a_series_is_paused_and_resumed(quick, keep):
    request = quick.submit(hours=3, repeat={"every": "P1D", "until": at(72)})
    visitor = keep(Visitor(quick))
    for paused in (True, False):
        press_first_change(visitor, request)
        assert quick.get(f"/requests/{request}")["repeat"]["paused"] is paused


def test_a_warning_follows_to_the_next_page(quick, keep):
    user = quick.user()
    twin = user.submit(lon=4, lat=52)
    fields = {"geometry": "52 4", "window/end": "2026-08-24T00:00"}
    page = keep(Visitor(user)).post("/requests/new", fields)
    assert re.search(f'class="note warning">[^<]*{twin}', page.text)


def test_a_planner_is_added_from_json_changed_pinged_and_retired(quick, keep, peer):
    visitor, hook = keep(Visitor(quick)), peer()
    body = satellite_body(START) | {"adapter": {"kind": "webhook", "url": hook.url + "/old"}}
    assert "polar has joined" in words(
        visitor.post("/planners/new/json", {"document": json.dumps(body)})
    )
    terms = {"capacity": "9", "adapter/url": hook.url, "paused": "on"}
    visitor.post("/planners/polar/terms", terms)
    fresh = json.dumps(satellite_body(START + timedelta(days=1))["assets"][0]["elements"])
    visitor.post(
        "/planners/polar/elements", {"assets/0/name": "polar-1", "assets/0/elements": fresh}
    )
    assert "took the ping" in words(visitor.post("/planners/polar/ping"))
    planner = quick.get("/planners/polar")
    assert (planner["capacity"], planner["status"], hook.received[0].path) == (9, "paused", "/hook")
    assert planner["orbits"][0]["epoch"] == at(24)
    hook.behave = lambda handler, received: 500
    assert "did not get through: answered 500" in words(visitor.post("/planners/polar/ping"))
    visitor.post("/planners/polar/retirement", {"retired": "1"})
    assert quick.get("/planners/polar")["status"] == "retired"


def test_a_key_is_shown_once_and_can_be_revoked(quick, keep):
    visitor = keep(Visitor(quick))
    key = re.search(r"sky_[\w-]+", visitor.post("/keys", {"role": "user", "name": "desk"}).text)[0]
    bearer = {"Authorization": f"Bearer {key}"}
    assert quick.http.get("/v1/requests", headers=bearer).is_success
    assert key not in visitor.get("/keys").text
    visitor.post(f"/keys/{quick.all('/keys')[-1]['id']}/revoke")
    assert quick.http.get("/v1/requests", headers=bearer).status_code == 401


def test_bad_input_in_any_field_is_answered_with_a_page(quick, keep):
    quick.post("/planners", satellite_body(START, "polar"))
    quick.planner()
    request, visitor = quick.submit(hours=2, sensors=["optical"]), keep(Visitor(quick))
    quick.move(0.5)
    pages = ["/requests/new", "/requests/import", f"/requests/{request}/change", "/inbox/crew"]
    pages += ["/planners/new", "/planners/polar", "/money", "/keys", "/projects", "/channels"]
    quick.put("/channels/chat", {"url": f"json://127.0.0.1:{free_port()}", "alerts": []})
    feed = {"kind": "usgs", "url": f"http://127.0.0.1:{free_port()}/feed"}
    quick.post("/triggers", {"name": "a", "account": "operator", "feed": feed, "paused": True})
    pages += ["/channels/chat", "/triggers/new", "/triggers/a", "/planners/presets/iceye", "/zone"]
    pages += ["/projects/limits?name=a"]
    pages += re.findall(r"/console(/planners/\w+/prices/\w+)", visitor.get("/planners/polar").text)
    forms = {}
    for page in pages:
        for action, inside in re.findall(
            r'action="/console([^"]+)"(.*?)</form>', visitor.get(page).text, re.DOTALL
        ):
            forms[action] = set(re.findall(r'name="([^"]+)"', inside)) - {"token", "retired"}
    forms = {k: own for k, own in forms.items() if not k.endswith(("/sign-out", "/delete"))}
    assert len(forms) > 22
    for text in ("", "\x00", "-1e999", "1e308", "{" * 9, "[" * 5000, "0001-01-01T00:00", "null"):
        for action, names in forms.items():
            answer = visitor.post(action, dict.fromkeys(names, text))
            assert answer.status_code < 500, (action, text)
            assert "html" in answer.headers["content-type"]
    for query in ("status=lost", "next=x", "box=1,2", "hours=0&days=nan&limit=0", "q=%00"):
        for page in ("/summary", "/approvals", "/projects/limits", "/inbox/crew"):
            odd = "month=0000-13&older=-1&name=%00&by=x"
            assert visitor.get(f"{page}?{query}&{odd}").status_code in (200, 422), (page, query)
        for page in ("/requests", "/plan", "/money", "/iterations", "/deliveries", "/planners"):
            assert visitor.get(f"{page}?{query}").status_code in (200, 422), (page, query)
