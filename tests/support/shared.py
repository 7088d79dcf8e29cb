"""Public data kept beside the checkout, and the installed programs."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SKYMUSTER = str(Path(sys.executable).with_name("skymuster"))


def shared(relative, required=True):
    """Return the path of a shared file, for a test that is about real data.

    Where the file is absent, skip the test; or return None if it is not `required`.
    """
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        return pytest.skip(f"needs ../shared/{relative}") if required else None
    return path


def program(name):
    """Return the path of a server's program, or skip the test."""
    found = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin")
    return found or pytest.skip(f"needs {name}")


def run(*arguments, **options):
    command = [SKYMUSTER, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
