"""Fill a database through the API of commit 99a9abc, and save its rows and the API's answers.

The result is `filled_0002.json.gz`, which `test_released_database.py` opens. It stands for
databases in use, so it never changes. This script runs only against that commit, whose test
support it imports:

    git worktree add ../released 99a9abc
    PYTHONPATH=../released uv run python tests/store/fill_0002.py filled.json.gz

Read the result with `zcat filled.json.gz | jq`.
"""

import base64
import gzip
import json
import sys
import tempfile
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from sqlalchemy import MetaData, select

from tests.support.forecasts import open_meteo
from tests.support.peers import Peer
from tests.support.service import InThread, at, request_body
from tests.support.stapi_provider import StapiProvider

ORBIT = {
    "OBJECT_NAME": "TERN 1",
    "NORAD_CAT_ID": 90001,
    "EPOCH": "2026-08-22T12:00:00.000000",
    "MEAN_MOTION": 14.57,
    "ECCENTRICITY": 0.001,
    "INCLINATION": 98.2,
    "RA_OF_ASC_NODE": 304.0,
    "ARG_OF_PERICENTER": 90.0,
    "MEAN_ANOMALY": 270.0,
    "BSTAR": 0.0,
}
FIELDS = {
    "type": "Polygon",
    "coordinates": [[[8, 45], [8.25, 45], [8.25, 45.08], [8, 45.08], [8, 45]]],
}
SCENE = {"results": [{"href": "s3://images/1.tif", "type": "image/tiff"}], "cloud_percent": 4}
REPEATED = request_body(
    name="Repeated", window={"start": at(20), "end": at(22)}, allow_planners=["crew"]
)
SETTINGS = {"horizon_h": 24}


def team(name, sensor, **more):
    return [{"kind": "other", "name": name, "sensors": [{"type": sensor, **more}]}]


def register(operator, inbox, provider, catalogue):
    """Register a planner of each kind, and return the clients of those that report."""
    operator.patch("/budget", {"per_iteration": "2.5", "max_wallet": "500", "currency": "EUR"})
    operator.post("/budget/credits", {"amount": "200.25"})
    operator.put("/quality", {"port": {"optical": 0.9, "sar": 0.6}})
    cameras = team("van", "optical", swath_km=10, gsd_m=1)
    crew = operator.planner(
        "crew", inbox.url, capacity=12, fee="1.5", refundable=True, shareable=True, assets=cameras
    )
    base = {"type": "Point", "coordinates": [4.4, 52.0]}
    heron = {"kind": "aircraft", "name": "heron", "base": base, "speed_kmh": 250, "endurance_h": 6}
    heron["sensors"] = [{"type": "optical", "fee": "0.75"}, {"type": "infrared"}]
    pilots = operator.planner("pilots", fee="2", assets=[heron])
    radar = operator.planner("radar", sensor="sar")
    adapter = provider.adapter(order_parameters={"bucket": "ours"}, reference_parameter="reference")
    terms = {"cycle": None, "lead_s": 3600, "fee": "10", "adapter": adapter}
    operator.planner("vendor", sensor="hyperspectral", **terms)
    wide = {"type": "multispectral", "gsd_m": 10, "swath_km": 2300}
    tern = {"kind": "satellite", "name": "tern", "catalogue_number": 90001, "sensors": [wide]}
    adapter = {"kind": "systematic", "url": f"http://127.0.0.1:{catalogue.port}/stac"}
    operator.post("/planners", {"name": "sentinel", "adapter": adapter, "assets": [tern]})
    skua = {"kind": "satellite", "name": "skua", "elements": ORBIT, "min_elevation_deg": 10}
    cycle = {"first_phase": at(4), "phase_s": 12 * 3600, "upload_s": 300}
    orbiter = operator.planner(
        "orbiter", cycle=cycle, assets=[skua | {"sensors": [{"type": "lidar"}]}]
    )
    operator.call("DELETE", f"/planners/{operator.planner('retired', sensor='sonar').id}")
    belief = {"probability": 0.7, "interval": [0.5, 0.9]}
    beliefs = {"accept": [belief | {"difficulty": 0.2}], "complete": [belief], "send": [belief]}
    operator.put("/planners/pilots/beliefs", beliefs)
    return {"crew": crew, "pilots": pilots, "radar": radar, "orbiter": orbiter}


def live(operator, planners, inbox, hooks, provider, use_policy):
    """Submit, plan and report for three and a half hours, and return the users' clients."""
    desk, lab = operator.user("desk"), operator.user("lab")
    operator.call("DELETE", f"/keys/{operator.user('gone').id}")
    operator.post("/accounts/lab/secret", {"overlap_s": 3600})
    limits = {"max_priority": 0.6, "max_spend_per_day": "40", "may_be_urgent": False}
    operator.patch("/accounts/lab", limits)
    ids = {}

    def ask(name, lon, user=desk, hours=2, **fields):
        ids[name] = user.submit(name=name, lon=lon, hours=hours, **fields)

    def report(name, status, **more):
        for each in operator.all("/assignments", request_id=ids[name]):
            if not each.get("rides_on") and each["status"] in ("sent", "accepted"):
                planners[each["planner"]].report(each, status, **more)

    by_crew = {"allow_planners": ["crew"]}
    told = {"callback_url": hooks.url}
    labels = {"tags": ["flood", "north"], "reference": "ours-1", "target_type": "port"}
    ask("Harbour", 4.05, priority=0.9, instructions="From the north", **by_crew, **labels, **told)
    ask("Quay", 4.06, priority=0.2, **by_crew)
    ask("Île d'Yeu", -2.3, lab, **by_crew)
    ask("Clouded", 12, **by_crew)
    ask("Too cloudy", 14, constraints={"max_cloud_percent": 30}, **by_crew)
    ask("Broken", 16, **by_crew)
    ask("Unanswered", 18, **by_crew)
    ask("Flown", 5, sensors=["optical"], exclude_planners=["Crew"], duration_s=120)
    ask("Heat", 3, lab, sensors=["infrared"], value_half_life_h=12)
    ask("Radar in cloud", 30, sensors=["sar"])
    ask("Radar done", 32, sensors=["sar"])
    ask("Bought", 40, hours=30, sensors=["hyperspectral"], max_spend="25")
    ask("Held", 42, hours=30, reserve_until=at(20), **by_crew)
    ask("Dropped", 44, **by_crew)
    ask("Impossible", 46, sensors=["optical"], constraints={"max_gsd_m": 0.1})
    ask("Fields", 8, hours=30, geometry=FIELDS, **by_crew)
    repeat = {"every": "P1D", "until": at(120), "min_gap_h": 1}
    ask("Watch", 20, hours=3, repeat=repeat, **by_crew)
    desk.post(f"/requests/{ids['Dropped']}/cancel")
    operator.move(0.5)

    report("Île d'Yeu", "rejected", reason="too far")
    for name in ("Harbour", "Clouded", "Too cloudy", "Broken", "Flown", "Radar in cloud"):
        report(name, "accepted")
    report("Heat", "rejected")
    provider.advance("order-1", "accepted")
    operator.move(1.25)
    report("Harbour", "completed", collected_at=at(1.2), **SCENE)
    report("Clouded", "failed", reason="cloud")
    report("Too cloudy", "completed", cloud_percent=95)
    report("Broken", "failed", reason="flat tyre")
    report("Flown", "completed", footprint=FIELDS | {"coordinates": [around(5, 51.95)]}, **SCENE)
    report("Radar in cloud", "failed", reason="cloud")
    report("Radar done", "completed")
    provider.advance("order-1", "completed", results=["https://images.example.org/1.json"])
    part = desk.all("/requests", parent_id=ids["Fields"])[0]
    occurrence = desk.all("/requests", parent_id=ids["Watch"])[0]
    for ids["child"] in (part["id"], occurrence["id"]):
        report("child", "completed", **SCENE)
    operator.move(2.75)

    later = {"window": {"start": at(4), "end": at(5)}}
    use_policy("paper")  # No other policy stores rows for the send estimator.
    ask("Updated", 22, hours=30, window={"start": at(10), "end": at(12)}, **by_crew)
    ask("Sampled", 28, hours=5, sensors=["optical"], max_parallel=1, allow_planners=["crew"])
    ask("Ordered", 50, hours=30, sensors=["hyperspectral"])
    ask("Free pass", 10, hours=24, sensors=["multispectral"])
    operator.move(3)
    use_policy("lookahead")
    desk.patch(f"/requests/{ids['Updated']}", {"priority": 0.8, "tags": ["changed"]})
    desk.post(f"/requests/{ids['Clouded']}/resubmit", {"window": {"start": at(8), "end": at(9)}})
    ask("Carrier", 24, priority=0.9, sharing="any", **later, **by_crew, **told)
    ask("Rider", 24.01, lab, sharing="any", **later, **by_crew)
    ask("Polled", 5.5, sensors=["infrared"], urgent=True, **later)
    angles = {"max_off_nadir_deg": 60, "min_sun_elevation_deg": 5}
    ask("Overhead", 10, hours=16, sensors=["lidar"], constraints=angles)
    shunned = {"window": {"start": at(5), "end": at(6)}, "exclude_planners": ["pilots"]}
    ask("Not the pilots", 4.6, sensors=["optical"], **shunned)
    desk.post("/requests", REPEATED, headers={"Idempotency-Key": "once"})
    # Both receivers go down, so that the last messages wait.
    inbox.behave = hooks.behave = lambda handler, call: 503
    operator.move(3.5)
    report("Polled", "accepted")
    return {"desk": desk, "lab": lab}


def around(lon, lat):
    corners = [(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)]
    return [[lon + east / 20, lat + north / 20] for east, north in corners]


def answers(clients):
    """Return what each client reads, as a list of its name, a path and the answer."""
    operator = clients["operator"]
    lists = ["planners", "keys", "accounts", "assignments", "ledger", "iterations", "deliveries"]
    paths = [f"/v1/{name}?limit=1000" for name in (*lists, "audit", "requests")]
    paths += ["/v1/budget", "/v1/quality", "/v1/stats", "/v1/prices", "/v1/calibration"]
    paths += ["/v1/requests?limit=1000&parts=true", "/v1/requests?tag=flood&reference=ours-1"]
    paths += [f"/v1/planners/{each['name']}/estimators" for each in operator.all("/planners")]
    requests = operator.all("/requests") + operator.all("/requests", parts=True)
    for key in dict.fromkeys(each["id"] for each in requests):
        paths += [f"/v1/requests/{key}{tail}" for tail in ("", "/statuses", "/results")]
    asked = [("operator", path) for path in paths]
    asked += [(name, "/v1/assignments?limit=1000") for name in clients if name != "operator"]
    asked += [(name, "/v1/requests?limit=1000") for name in ("desk", "lab")]
    return [
        [name, path, clients[name].call("GET", path.removeprefix("/v1"))] for name, path in asked
    ]


def rows(database):
    """Return every table's rows, read through the tables as the database describes them."""
    with database.read() as db:
        found = MetaData()
        found.reflect(db)
        return {
            table.name: [dict(row) for row in db.execute(select(table)).mappings()]
            for table in found.sorted_tables
        }


def as_text(value):
    if isinstance(value, datetime):
        return value.replace(tzinfo=UTC).isoformat()
    return base64.b64encode(value).decode()


def main(target):
    with ExitStack() as stack:

        def keep(thing):
            return stack.enter_context(closing(thing))

        peers = {
            "inbox": keep(Peer()),
            "hooks": keep(Peer()),
            "catalogue": keep(Peer(lambda handler, call: {"features": [], "links": []})),
            "weather": keep(Peer(open_meteo(lambda lon: 10))),
            "orbits": keep(Peer(lambda handler, call: [ORBIT])),
        }
        provider = keep(StapiProvider(token="the-token-of-the-vendor"))
        hosts = {name: f"127.0.0.1:{peer.port}" for name, peer in peers.items()}
        hosts["provider"] = provider.url.removeprefix("http://")
        feeds = {"forecast_url": hosts["weather"], "elements_url": hosts["orbits"]}
        settings = SETTINGS | {name: f"http://{host}" for name, host in feeds.items()}
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        operator = keep(InThread(f"sqlite:///{folder}/filled.db", **settings))

        planners = register(operator, peers["inbox"], provider, peers["catalogue"])
        use_policy = partial(setattr, operator.service.config, "policy")
        users = live(operator, planners, peers["inbox"], peers["hooks"], provider, use_policy)
        clients = {"operator": operator, **planners, **users}
        saved = {
            "settings": settings,
            "orbit": ORBIT,
            "clients": {
                name: {"key": api.key, "secret": getattr(api, "secret", None)}
                for name, api in clients.items()
            },
            "repeated": REPEATED,
            "orders": [order.model_dump(mode="json") for order in provider.orders.values()],
            "answers": answers(clients),
            "rows": rows(operator.service.database),
        }
    text = json.dumps(saved, default=as_text, separators=(",", ":"))
    # The test puts the addresses of its own peers in place of these names.
    for name, host in hosts.items():
        text = text.replace(host, f"{name}.invalid")
    assert "127.0.0.1" not in text
    assert all(saved["rows"].values())
    Path(target).write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main(sys.argv[1])
