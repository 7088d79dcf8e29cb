"""Run the long form of every proof in tests/promises, and show its counts.

    python benchmarks/promises.py [pytest arguments, such as -k kills]

It needs Postgres's initdb and pg_ctl. The exit status is pytest's.
"""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def main() -> int:
    command = [sys.executable, "-m", "pytest", "tests/promises", "-qs", "-n0", *sys.argv[1:]]
    env = os.environ | {"LONG_PROOFS": "1", "REQUIRE_POSTGRES": "1", "PYTHONUNBUFFERED": "1"}
    rest = []
    with subprocess.Popen(command, cwd=ROOT, env=env, stdout=subprocess.PIPE, text=True) as run:
        for line in run.stdout or ():
            # pytest's marks of progress may stand before a line that a test prints.
            if (printed := line.lstrip(".sFEx")).startswith("proof:"):
                print(printed, end="", flush=True)
            else:
                rest.append(line)
    print("".join(rest if run.returncode else rest[-1:]), end="")
    return run.returncode


if __name__ == "__main__":
    sys.exit(main())
