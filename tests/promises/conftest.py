import os

import pytest


@pytest.fixture(autouse=True)
def _bytecode(monkeypatch, tmp_path_factory):
    """These tests start the service many times, and compiling it anew would double that time."""
    if os.environ.get("PYTHONDONTWRITEBYTECODE"):
        monkeypatch.delenv("PYTHONDONTWRITEBYTECODE")
        monkeypatch.setenv("PYTHONPYCACHEPREFIX", str(tmp_path_factory.getbasetemp() / "bytecode"))
