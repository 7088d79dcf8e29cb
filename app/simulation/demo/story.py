"""Drives a service on the test clock: requests arrive, planners answer, and all is told."""

import random
import threading
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing
from datetime import datetime, timedelta
from itertools import count
from typing import Any

import httpx

from ...domain.values import time_text
from .fleet import FLEET, QUALITY
from .peer import SimulatedPlanner

STEP = timedelta(minutes=30)
_PLACES = {
    "North Sea coast": ("port", 4.5, 52.5),
    "Pearl River delta": ("port", 113.7, 22.6),
    "Gulf coast": ("port", -92.0, 29.5),
    "Ganges delta": ("flood", 90.0, 23.0),
    "Po valley": ("flood", 10.5, 45.0),
    "Sierra Nevada": ("fire", -120.0, 38.5),
    "New South Wales": ("fire", 149.5, -33.5),
}


def run(
    operator: httpx.Client,
    start: datetime,
    hours: float | None,
    pause_s: float,
    stopping: threading.Event,
    say: Callable[[str], None],
) -> None:
    """Run for that many simulated hours, or until asked to stop."""

    def call(method: str, path: str, body: Any = None) -> Any:
        return operator.request(method, f"/v1{path}", json=body).raise_for_status().json()

    chance, numbers = random.Random(0), count(1)

    def arrivals(how_many: int, now: datetime) -> list[str]:
        bodies = [_request(chance, next(numbers), now) for _ in range(how_many)]
        return list(call("POST", "/requests/import", bodies)["ids"])

    call("PUT", "/quality", QUALITY)
    call("PATCH", "/budget", {"per_iteration": "8"})
    with ExitStack() as stack:
        planners = [
            stack.enter_context(closing(SimulatedPlanner(m, operator, start))) for m in FLEET
        ]
        first = arrivals(80, start)[0]
        odds = call("GET", f"/requests/{first}/probability")
        low, high = odds["interval"]
        say(f"{len(planners)} planners have joined, and 80 requests are queued. More keep coming.")
        say(f"{first} has odds of {odds['probability']:.0%} ({low:.0%} to {high:.0%}).\n")
        for step in count(1):
            now = start + step * STEP
            call("POST", "/clock", {"now": time_text(now)})
            said = Counter(status for planner in planners for status in planner.work(now))
            [iteration] = call("GET", "/iterations?limit=1")["items"]
            outcomes = (f"{said[s]:2} {s}" for s in ("accepted", "rejected", "completed", "failed"))
            say(
                f"{now:%a %H:%M}  {iteration['requests']:3} open, {iteration['sent']:2} sent for "
                f"{iteration['spent']:>2}  |  {', '.join(outcomes)}"
            )
            last = hours is not None and now - start >= timedelta(hours=hours)
            if last or step % 48 == 0:
                say(_summary(call))
                for planner in planners:
                    planner.refresh_elements(now)
            if last or stopping.wait(pause_s):
                return
            arrivals(chance.randint(1, 4), now)


def _request(chance: random.Random, number: int, now: datetime) -> dict[str, Any]:
    region, (target_type, lon_deg, lat_deg) = chance.choice(list(_PLACES.items()))
    place = [round(centre + chance.uniform(-1.5, 1.5), 4) for centre in (lon_deg, lat_deg)]
    return {
        "name": f"{region} {number}",
        "geometry": {"type": "Point", "coordinates": place},
        "window": {"end": time_text(now + timedelta(hours=chance.choice([12, 24, 36, 48])))},
        "priority": round(chance.random(), 2),
        "target_type": target_type,
        "tags": [target_type],
    }


def _summary(call: Callable[[str, str], Any]) -> str:
    stats = call("GET", "/stats")
    counts = ", ".join(f"{n} {status}" for status, n in stats["requests"].items() if n)
    lines = [f"\nRequests: {counts}. Value {stats['value']:.1f}, for {stats['spent']} in fees.\n"]
    lines.append(f"  {'planner':16}{'answers':>8}{'accepts':>9}   learned (90% interval)")
    for member in FLEET:
        accept = call("GET", f"/planners/{member.name}/estimators")["accept"]
        low, high = accept["interval"]
        lines.append(
            f"  {member.name:16}{accept['rows']:8}{member.accepts:9.0%}"
            f"{accept['probability']:10.0%} ({low:.0%} to {high:.0%})"
        )
    return "\n".join(lines) + "\n"
