"""Every speed benchmark, each against its peer in the same run.

uv run --group peers python -m benchmarks ELEMENTS.tle TARGETS.csv
"""

import argparse
import subprocess
import sys

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("elements", help="three-line element sets of about 2026-08-23")
parser.add_argument("targets", help="a file of at least 1,000 places")
given = parser.parse_args()
for name, *arguments in (
    ("windows", given.elements, given.targets),
    ("solve",),
    ("iteration", given.elements),
    ("shapes",),
    ("sample",),
    ("calls", given.elements),
):
    print(f"\n== {name}", flush=True)
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=True)
