"""A day, or two in the long form, of eight planners on loopback and a thousand made-up ports."""

import random
from collections import Counter, defaultdict
from datetime import datetime, timedelta
from decimal import Decimal

import numpy as np
from skyfield.api import EarthSatellite, load, wgs84
from standardwebhooks import Webhook

from tests.support.made_up import Orbit, places
from tests.support.scale import quickly_on, scaled
from tests.support.service import START, at, request_body

MIN_ELEVATION_DEG = 35
BUDGET = 12
DAYS = scaled(1, 2)
HOURS, ITERATIONS = 24 * DAYS, 48 * DAYS
# Name, asset, sensor, capacity, fee, and the share that it accepts.
FLEET = [
    ("worldview", Orbit("A", 90001, 615, 97.9, 308, 265), "optical", 4, "3", 0.8),
    ("pleiades", Orbit("B", 90002, 625, 97.9, 308, 85), "optical", 4, "2.5", 0.7),
    ("landsat", Orbit("C", 90003, 705, 98.2, 304, 175), "infrared", 6, "0", 0.9),
    ("choosy", Orbit("D", 90004, 790, 98.6, 308, 355), "optical", 6, "0", 0.1),
    ("iceye", Orbit("E", 90005, 460, 97.3, 310, 130), "sar", 3, "4", 0.8),
    ("terrasar", Orbit("F", 90006, 510, 97.4, 240, 220), "sar", 3, "1.25", 0.6),
    ("north-sea", (4.4, 52.0), "optical", 3, "1", 0.85),
    ("east-coast", (-75.0, 40.0), "infrared", 3, "0", 0.85),
]
# Like real ports, some crowd together, here within reach of the aircraft.
PORTS = places(981) + places(60, 1, -2, 49, 10, 55) + places(40, 2, -80, 36, -70, 44)


def time_of(text):
    return datetime.fromisoformat(text)


class Planner:
    def __init__(self, operator, peer, index, name, asset, sensor, capacity, fee, accepts):
        self.name, self.capacity, self.accepts = name, capacity, accepts
        self.random, self.arrivals, self.answered, self.waiting = random.Random(name), {}, set(), []
        self.inbox = peer(lambda handler, call: self._arrive(operator, call))
        self.tle = asset.lines() if isinstance(asset, Orbit) else None
        if self.tle:
            own = {"kind": "satellite", "elements": asset.tle()}
            own["min_elevation_deg"] = MIN_ELEVATION_DEG
        else:
            own = {"kind": "aircraft", "base": {"type": "Point", "coordinates": asset}}
            own |= {"speed_kmh": 250, "endurance_h": 6}
        self.upload = timedelta(minutes=5 + 3 * index)
        cycle = {
            "first_phase": at(minutes=11 * index),
            "phase_s": 5700 + 50 * index if self.tle else 7200,
        }
        self.api = operator.planner(
            name,
            self.inbox.url,
            capacity=capacity,
            fee=fee,
            cycle=cycle | {"upload_s": self.upload.total_seconds()},
            assets=[own | {"name": name, "sensors": [{"type": sensor}]}],
        )

    def _arrive(self, operator, call):
        Webhook(self.api.secret).verify(call.body, call.headers)
        self.arrivals[call.id] = time_of(operator.get("/capabilities")["now"])
        return 204

    def work(self, now):
        reports = []
        for each in self.inbox.assignments():
            if each["id"] not in self.answered:
                self.answered.add(each["id"])
                accepted = self.random.random() < self.accepts
                reports.append((each, "accepted" if accepted else "rejected"))
                self.waiting += [each] * accepted
        for each in [each for each in self.waiting if time_of(each["window"]["end"]) <= now]:
            self.waiting.remove(each)
            reports.append((each, "completed" if self.random.random() < 0.85 else "failed"))
        if reports:
            body = [{"assignment_id": each["id"], "status": status} for each, status in reports]
            assert {item["code"] for item in self.api.post("/reports", body)["items"]} == {200}


@quickly_on("postgres")
def test_days_of_ports(operator, peer):
    operator.patch("/budget", {"per_iteration": BUDGET})
    fleet = [Planner(operator, peer, n, *facts) for n, facts in enumerate(FLEET)]
    user, hook, chance = operator.user(), peer(), random.Random(0)
    bodies = []
    for name, lon, lat in PORTS:
        told = {"callback_url": hook.url} if chance.random() < 0.2 else {}
        bodies.append(request_body(lon, lat, HOURS, name=name, priority=chance.random(), **told))
    user.post("/requests/import", bodies)

    for step in range(1, ITERATIONS + 1):
        operator.move(step / 2)
        for planner in fleet:
            planner.work(START + timedelta(hours=step / 2))
    operator.move(HOURS, seconds=1)

    requests = user.all("/requests")
    ends = Counter(each["status"] for each in requests)
    assert set(ends) == {"completed", "expired"}
    assert ends.total() == 1081
    assert ends["completed"] > 125 * DAYS
    last_told = {message["data"]["id"]: message["type"] for message in hook.messages()}
    assert last_told == {r["id"]: f"request.{r['status']}" for r in requests if r["callback_url"]}
    iterations = operator.all("/iterations")
    assert [each["warnings"] for each in iterations] == [[]] * ITERATIONS

    check_capacity_and_cutoffs(fleet)
    check_budget(operator, fleet)
    windows = sum(check_windows(planner) for planner in fleet if planner.tle)
    assert windows > 150 * DAYS
    learned = {p.name: operator.get(f"/planners/{p.name}/estimators")["accept"] for p in fleet}
    assert learned["choosy"]["interval"][1] < 0.25
    assert min(each["probability"] for name, each in learned.items() if name != "choosy") > 0.4
    choosy = learned["choosy"]
    print(
        f"\n{dict(ends)}, {windows} windows; choosy {choosy['probability']:.3f} of {choosy['rows']}"
    )


def check_capacity_and_cutoffs(fleet):
    for planner in fleet:
        loads = Counter()
        for call in planner.inbox.received:
            if call.json["type"] == "assignments.sent":
                phase, sent = call.json["data"]["phase"], call.json["data"]["assignments"]
                assert planner.arrivals[call.id] < time_of(phase["start"]) - planner.upload
                loads[phase["start"]] += len(sent)
                for each in sent:
                    start, end = (time_of(each["window"][edge]) for edge in ("start", "end"))
                    assert time_of(phase["start"]) <= start < end <= time_of(phase["end"])
        assert max(loads.values()) == planner.capacity


def check_budget(operator, fleet):
    fees = defaultdict(Decimal)
    for message in (m for planner in fleet for m in planner.inbox.messages("assignments.sent")):
        fees[time_of(message["timestamp"])] += sum(
            Decimal(a["fee"]) for a in message["data"]["assignments"]
        )
    spent = 0
    for moment in sorted(fees):
        spent += fees[moment]
        assert spent <= BUDGET * ((moment - START) // timedelta(minutes=30))
    stats = operator.get("/stats")
    assert Decimal(stats["spent"]) == spent > 0
    assert Decimal(stats["wallet"]) == BUDGET * ITERATIONS - spent


def check_windows(planner):
    """skyfield sees the satellite above the limit throughout each window, but for its widening."""
    timescale = load.timescale()
    satellite = EarthSatellite(*planner.tle, ts=timescale)
    sent = planner.inbox.assignments()
    for each in sent:
        lon, lat = each["geometry"]["coordinates"]
        start, end = (time_of(each["window"][edge]) for edge in ("start", "end"))
        age_days = (end - satellite.epoch.utc_datetime()) / timedelta(days=1)
        slack = min(timedelta(seconds=0.5 * age_days**2), (end - start) / 2)
        start, end = start + slack, end - slack
        times = timescale.from_datetimes([start + (end - start) * s for s in np.linspace(0, 1, 5)])
        elevation, _, _ = (satellite - wgs84.latlon(lat, lon)).at(times).altaz()
        assert elevation.degrees.min() > MIN_ELEVATION_DEG - 0.01
    return len(sent)
