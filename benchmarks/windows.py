"""Time the access-window search against its peers, in CPU seconds, and check it against a scan.

uv run --group peers python -m benchmarks.windows ELEMENTS.tle TARGETS.csv
"""

import argparse
import csv
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from app.domain.arrays import Floats
from app.domain.elements import Elements
from app.formats.orbits.elements import parse_elements
from app.formats.requests.places import read_places
from app.opportunities import sun
from app.opportunities.roots import Spans
from app.opportunities.search import Look, search
from app.opportunities.sites import Sites
from app.opportunities.tracks import forget_tracks, health
from tests.opportunities.oracle import Scan

Tle = Sequence[str]
Place = tuple[float, float]

OFF_NADIR_DEG = 30
SIMILAR_ELEVATION_DEG = 55  # skyfield has no off-nadir limit.
SPAN = timedelta(hours=48)


def cpu_s(work: Callable[[], object]) -> float:
    def used_s() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    before_s = used_s()
    work()
    return used_s() - before_s


def ours(fleet: Sequence[Elements], places: Sequence[Place], start: datetime) -> Floats:
    """Rows of satellite, place, start, end, least off-nadir and Sun elevation, from cold."""
    forget_tracks()
    lon_deg, lat_deg = np.array(places).T.copy()
    sites = Sites.at(lon_deg, lat_deg, 0 * lon_deg, max_off_nadir_deg=OFF_NADIR_DEG)
    looks = []
    for elements in fleet:
        state = health(elements, start.timestamp(), (start + SPAN).timestamp())
        if state.failure:
            sys.exit(f"{elements.name}: {state.failure}")
        looks.append(Look(elements, np.arange(len(sites)), state.start_s, state.end_s))
    parts = []
    for passes in search(looks, sites):
        site, start_s, end_s = passes.site, passes.start_s, passes.end_s
        angle_deg = passes.during(Spans(np.arange(len(site)), start_s, end_s)).least_off_nadir_deg()
        sun_deg = sun.elevation_deg(lon_deg[site], lat_deg[site], (start_s + end_s) / 2)
        parts.append(np.array([passes.look, site, start_s, end_s, angle_deg, sun_deg]))
    return np.hstack(parts)


def command_s(tles: Sequence[Tle], places: Sequence[Place], start: datetime) -> float:
    with tempfile.TemporaryDirectory() as folder:
        elements, targets = Path(folder, "elements.tle"), Path(folder, "targets.csv")
        elements.write_text("".join(f"{line}\n" for tle in tles for line in tle))
        with targets.open("w", newline="") as file:
            rows = [(f"place {number}", *place) for number, place in enumerate(places)]
            csv.writer(file).writerows([("name", "longitude", "latitude"), *rows])
        command = [
            str(Path(sys.executable).with_name("skymuster")),
            "passes",
            f"--elements={elements}",
            f"--targets={targets}",
            f"--start={start.isoformat()}",
            f"--end={(start + SPAN).isoformat()}",
            f"--max-off-nadir={OFF_NADIR_DEG}",
        ]

        def run() -> None:
            with Path(folder, "passes.csv").open("wb") as output:
                subprocess.run(command, stdout=output, check=True)

        return min(cpu_s(run) for _ in range(3))


def tatc_s(tles: Sequence[Tle], places: Sequence[Place], start: datetime) -> float:
    from tatc.analysis import collect_observations
    from tatc.schemas import GeneralPerturbationsOrbit, Instrument, Point, Satellite

    camera = Instrument(name="camera", field_of_regard=2 * OFF_NADIR_DEG)
    fleet = [
        Satellite(name=name, orbit=GeneralPerturbationsOrbit.from_tle(lines), instruments=[camera])
        for name, *lines in tles
    ]
    points = [Point(id=n, longitude=lon, latitude=lat) for n, (lon, lat) in enumerate(places)]
    # A first small call keeps its just-in-time compilation out of the figure.
    collect_observations(points[:20], fleet[:2], start, start + SPAN)
    return cpu_s(lambda: collect_observations(points, fleet, start, start + SPAN))


def skyfield_s(tles: Sequence[Tle], places: Sequence[Place], start: datetime) -> float:
    from skyfield.api import EarthSatellite, load, wgs84

    scale = load.timescale()
    span = scale.from_datetime(start), scale.from_datetime(start + SPAN)
    fleet = [EarthSatellite(first, second, name, scale) for name, first, second in tles]
    points = [wgs84.latlon(lat, lon) for lon, lat in places]
    return cpu_s(
        lambda: [s.find_events(p, *span, SIMILAR_ELEVATION_DEG) for s in fleet for p in points]
    )


def brahe_s(tles: Sequence[Tle], places: Sequence[Place], start: datetime) -> float:
    import brahe

    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    fleet = [brahe.SGPPropagator.from_3le(*tle) for tle in tles]
    points = [brahe.PointLocation(lon, lat, 0.0) for lon, lat in places]
    first = brahe.Epoch(start.strftime("%Y-%m-%dT%H:%M:%SZ"))
    limit = brahe.ElevationConstraint(SIMILAR_ELEVATION_DEG)
    config = brahe.AccessSearchConfig(parallel=False)
    last = first + SPAN.total_seconds()
    return cpu_s(lambda: brahe.location_accesses(points, fleet, first, last, limit, config=config))


def edge_errors_s(
    fleet: Sequence[Elements], places: Sequence[Place], start: datetime
) -> Iterator[float]:
    """For each window of 1 s or more in a scan of every half second, how far off ours is."""
    satellite, site, start_s, end_s, *_ = ours(fleet, places, start)
    for number, elements in enumerate(fleet):
        scan = Scan(elements, start.timestamp() + np.arange(0, SPAN.total_seconds() + 0.1, 0.5))
        for row, place in enumerate(places):
            elevation, off_nadir, _, _ = scan.of(*place)
            found = np.array([start_s, end_s]).T[(satellite == number) & (site == row)]
            for window in scan.windows(np.minimum(elevation, OFF_NADIR_DEG - off_nadir)):
                if window[1] - window[0] >= 1:
                    yield np.abs(found - window).max(axis=1).min(initial=np.inf)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("elements", type=Path, help="three-line element sets; the first 100 count")
    parser.add_argument("targets", type=Path, help="places; the first 1,000 count")
    arguments = parser.parse_args()
    lines = [line.strip() for line in arguments.elements.read_text().splitlines() if line.strip()]
    tles = [lines[row : row + 3] for row in range(0, len(lines), 3)][:100]
    places = [(lon, lat) for _, lon, lat, _ in read_places(arguments.targets.read_bytes())][:1000]
    fleet = [parse_elements("\n".join(tle)) for tle in tles]
    newest = max(elements.epoch for elements in fleet)
    start = newest.replace(hour=0, minute=0, second=0, microsecond=0) + timedelta(days=1)

    windows = ours(fleet, places, start).shape[1]
    print(f"{len(fleet)} satellites × {len(places)} targets × 48 h: {windows:,} windows")
    search_s = min(cpu_s(lambda: ours(fleet, places, start)) for _ in range(3))
    whole_s = command_s(tles, places, start)
    print(f"{'search':<20}{search_s:8.2f} s\n{'skymuster passes':<20}{whole_s:8.2f} s")
    few_tles, few_places = tles[::10], places[::50]
    scale = len(tles) * len(places) / (len(few_tles) * len(few_places))
    for name, peer_s in (
        ("TAT-C", tatc_s(tles, places, start)),
        ("skyfield, scaled up", scale * skyfield_s(few_tles, few_places, start)),
        ("brahe, scaled up", scale * brahe_s(few_tles, few_places, start)),
    ):
        ratios = f"{peer_s / search_s:6.0f}× the search, {peer_s / whole_s:4.0f}× the command"
        print(f"{name:<20}{peer_s:8.2f} s {ratios}")

    errors_s = np.array(list(edge_errors_s(fleet[::20], places[::25], start)))
    missed = errors_s > 1
    print(
        f"Against a scan: {missed.sum()} of {len(errors_s)} windows missed, "
        f"worst edge {1000 * errors_s[~missed].max():.1f} ms"
    )


if __name__ == "__main__":
    main()
