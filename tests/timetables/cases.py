"""Drawn crews, satellites and requests."""

import random
from math import cos, radians

from tests.support.service import at, planner_body, request_body
from tests.timetables.flights import HOUR, START_S, Crew, Spacecraft

RADAR = [{"type": "sar"}]


def near(lon, lat, east_km=0, north_km=0):
    east = lon + east_km / 111.195 / cos(radians(lat))
    return round((east + 180) % 360 - 180, 5), round(lat + north_km / 111.195, 5)


def van(name="van", base=(5, 52), **more):
    """An aircraft or a crew that needs neither light nor a clear sky."""
    point = {"type": "Point", "coordinates": list(base)}
    moves = {"base": point, "speed_kmh": 60, "endurance_h": 8, "setup_s": 0, "turnaround_s": 0}
    return {"kind": "aircraft", "name": name, "sensors": RADAR} | moves | more


def satellite(elements, name="eye", **more):
    agility = {"max_off_nadir_deg": 45, "slew_deg_s": 2, "settle_s": 3}
    body = {"kind": "satellite", "name": name, "elements": elements, "sensors": RADAR}
    return body | agility | more


def scheduled(assets, name="crew", phase_h=23, **more):
    """A planner with a timetable. Its first phase starts at 01:00, and is due at 00:30."""
    cycle = {"first_phase": at(1), "phase_s": phase_h * HOUR, "upload_s": 300}
    terms = {"capacity": 100, "cycle": cycle, "assets": assets, "schedule": True}
    return planner_body(name) | terms | more


def job(place, from_h, until_h, duration_s, priority=0.5, **more):
    window = {"start": at(seconds=round(from_h * HOUR)), "end": at(seconds=round(until_h * HOUR))}
    return request_body(*place, window=window, duration_s=duration_s, priority=priority, **more)


def gusts(lon, time_s):
    """A forecast in which about one hour in seven has over 30 km/h."""
    return random.Random(f"{lon} {time_s - START_S:.0f}").uniform(0, 35)


def drawn_crews(seed, crews, jobs, opening_h=(8, 11)):
    """Return some `Crew`s, their planner's `availability`, and requests around their bases."""
    chance = random.Random(seed)
    middle = chance.uniform(-25, 25), chance.uniform(-55, 60)
    speed_kmh = chance.choice([40, 60, 150])
    spells = chance.choice([None, [(7, 18)], [(6, 12), (13, 20)]])
    hours = [{"start": f"{on}:00", "end": f"{off}:00"} for on, off in spells or ()]
    days = range(0, 96, 24)
    shifts = [((d + on) * HOUR, (d + off) * HOUR) for d in days for on, off in spells or ()]

    def somewhere(hours_away):
        reach_km = hours_away * speed_kmh
        return near(*middle, *(chance.uniform(-reach_km, reach_km) for _ in "xy"))

    def crew(number):
        camera = {"type": "optical", "min_sun_elevation_deg": chance.choice([-90, 0, 15])}
        asset = van(f"van-{number}", somewhere(0.5), sensors=[camera], flies_under_cloud=True)
        asset |= {"speed_kmh": speed_kmh, "endurance_h": chance.choice([3, 5, 9])}
        asset |= {
            "setup_s": chance.choice([0, 600, 1500]),
            "turnaround_s": chance.choice([0, 1800]),
        }
        asset |= chance.choice([{}, {"max_wind_kmh": 30}])
        return Crew(asset, shifts or [(0, 96 * HOUR)], gusts)

    def request():
        from_h = chance.uniform(*opening_h)
        to_h = from_h + chance.choice([2, 4, 8])
        duration_s, priority = chance.choice([300, 1800, 3600]), round(chance.random(), 2)
        return job(somewhere(1), from_h, to_h, duration_s, priority)

    drawn = [crew(number) for number in range(crews)]
    return (
        drawn,
        {"weekly": hours, "timezone": "UTC"} if spells else None,
        [request() for _ in range(jobs)],
    )


def drawn_pass(seed, elements, jobs, long_s=60, at_s=None):
    """Return a `Spacecraft`, a moment, and requests about its track for so long after that."""
    chance = random.Random(seed)
    agility = {"slew_deg_s": chance.choice([0.7, 1.5, 3.5]), "settle_s": chance.choice([0, 2, 8])}
    craft = Spacecraft(satellite(elements, max_off_nadir_deg=chance.choice([30, 45]), **agility))
    while at_s is None or abs(craft.below(at_s)[1]) > 75:
        at_s = chance.randrange(2 * HOUR, 20 * HOUR)

    def request():
        below = craft.below(at_s + chance.uniform(0, long_s))
        place = near(*below, chance.uniform(-200, 200), chance.uniform(-50, 50))
        span_h = (at_s - 300) / HOUR, (at_s + long_s + 300) / HOUR
        return job(place, *span_h, chance.choice([3, 10, 30]), round(chance.random(), 2))

    return craft, at_s, [request() for _ in range(jobs)]
