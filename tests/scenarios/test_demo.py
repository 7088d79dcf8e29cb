"""The demo, from the checkout and from an installed wheel."""

import os
import re
import signal
import subprocess
import sys

import httpx
import pytest

from tests.support.shared import ROOT, SKYMUSTER


def test_the_demo_completes_requests_answers_at_its_address_and_stops_cleanly(tmp_path):
    own_database = tmp_path / "own.db"
    env = os.environ | {"SKYMUSTER_DATABASE_URL": f"sqlite:///{own_database}"}
    command = [SKYMUSTER, "demo", "--port", "0", "--pause", "0"]
    with subprocess.Popen(
        command, env=env, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    ) as demo:
        try:
            printed = ""
            for line in demo.stdout:
                printed += line
                if re.search(r"[1-9]\d* completed", line):
                    break
            key, url = re.search(r"Bearer (\S+)' (\S+)", printed).groups()
            stats = httpx.get(
                url, headers={"Authorization": f"Bearer {key}"}, trust_env=False, timeout=60
            )
            assert stats.json()["requests"]["completed"] > 0
            demo.send_signal(signal.SIGINT)
            printed += demo.communicate(timeout=60)[0]
        finally:
            demo.kill()
    assert (demo.returncode, "Traceback" in printed, own_database.exists()) == (0, False, False)


@pytest.mark.skipif(
    not os.environ.get("CHECK_INSTALL"), reason="builds a wheel; set CHECK_INSTALL=1"
)
def test_a_wheel_runs_the_demo_outside_the_checkout(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=400)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run("uv", "build", "--wheel", "--out-dir", "dist", ROOT)
    run("uv", "venv", "--python", sys.executable, "elsewhere")
    run("uv", "pip", "install", "--python", "elsewhere", *tmp_path.glob("dist/*.whl"))
    printed = run("elsewhere/bin/skymuster", "demo", "--port", "0", "--hours", "2", "--pause", "0")
    assert "learned (90% interval)" in printed
