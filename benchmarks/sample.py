"""What searching the later phases for a sample only costs, against the exhaustive plan.

    uv run python -m benchmarks.sample --seeds 0 1 2

Each seed draws a world as the study of competition does, with windows of 12 to 48 h, and then
multiplies its places and its demand. Both plans meet the same requests and the same luck.
"""

import argparse
import time
from dataclasses import replace
from math import inf

import numpy as np

from app.planning.assembly.settings import DEFAULTS
from app.simulation.drawn import draw_conditions, drawn_world
from app.simulation.run import simulate


def world_of(seed, requests_an_hour):
    """A world of two days: one to fill the queue, and one more."""
    drawn = draw_conditions(seed)
    times = round(requests_an_hour / drawn.requests_an_hour)
    assets = tuple(replace(each, capacity=each.capacity * times) for each in drawn.assets)
    drawn = replace(drawn, assets=assets, window_h=(12, 48))
    return drawn, drawn_world(drawn, seed, round(23.9 * drawn.requests_an_hour))


def compare(seed, requests_an_hour, share):
    drawn, world = world_of(seed, requests_an_hour)
    # A request is open for about a day, and half of its opportunities are then still ahead.
    later = share * len(world.opportunities) / 4
    figures = []
    for most in (inf, later):
        began = time.process_time()
        settings = replace(DEFAULTS, memory_gb=inf, later_opportunities=most)
        run = simulate(world, "lookahead", settings=settings)
        figures.append([run.value.sum(), run.expected_value, time.process_time() - began])
    earned, expected, cpu = np.divide(figures[1], figures[0])
    print(
        f"seed {seed}: {len(world.requests):,} requests, load {drawn.load}, cloud {drawn.cloud}, "
        f"funded {drawn.funded}: earned {earned:.2%}, expected {expected:.2%}, CPU {cpu:.2f}×",
        flush=True,
    )
    return earned, expected


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=range(6))
    parser.add_argument("--requests-an-hour", type=int, default=500)
    parser.add_argument("--share", type=float, default=0.07, help="of the later opportunities")
    arguments = parser.parse_args()
    shares = [compare(n, arguments.requests_an_hour, arguments.share) for n in arguments.seeds]
    print("mean: earned {:.2%}, expected {:.2%}".format(*np.mean(shares, axis=0)))


if __name__ == "__main__":
    main()
