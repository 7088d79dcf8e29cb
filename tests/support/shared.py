"""Public data kept beside the checkout, and the installed command."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SKYMUSTER = str(Path(sys.executable).with_name("skymuster"))


def shared(relative):
    """The path of a shared file. Skips the test where it is absent."""
    path = ROOT.parent / "shared" / relative
    if not path.exists():
        pytest.skip(f"needs ../shared/{relative}")
    return path


def run(*arguments, **options):
    command = [SKYMUSTER, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
