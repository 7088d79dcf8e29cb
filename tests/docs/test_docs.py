"""What the docs show is run, and what they list is held against the code."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from app.api.application import bare_app
from app.service.config import Config
from tests.support.peers import eventually
from tests.support.postgres import free_port
from tests.support.shared import ROOT, SKYMUSTER

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("jq")), reason="needs curl and jq")
def test_the_walk_through_prints_what_it_shows(tmp_path):
    page = (ROOT / "docs/first-request.md").read_text()
    script = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL))
    script = script.replace("uv run skymuster", SKYMUSTER).replace("8000", str(free_port()))
    script = script.replace("until curl", "until >/dev/null curl")
    shell = subprocess.Popen(
        ["bash", "-eo", "pipefail", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"no_proxy": "127.0.0.1"},
        stdout=(tmp_path / "printed").open("w"),
        start_new_session=True,
    )
    try:
        code = shell.wait(120)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    shown = "".join(re.findall(r"```json\n(.*?)```", page, re.DOTALL))
    assert ((tmp_path / "printed").read_text(), code) == (shown, 0)


def test_the_example_planner_completes_a_request(quick):
    port = free_port()
    planner = quick.planner(url=f"http://127.0.0.1:{port}/inbox")
    settings = {
        "SKYMUSTER_URL": quick.url,
        "PLANNER_KEY": planner.key,
        "WEBHOOK_SECRET": planner.secret,
    }
    command = [sys.executable, ROOT / "examples/planner.py", str(port)]
    with subprocess.Popen(
        command, env=os.environ | settings | {"no_proxy": "127.0.0.1"}
    ) as example:
        try:
            eventually(lambda: planner.post("/planners/crew/test")["delivered"])
            request = quick.submit(hours=2)
            quick.move(0.5)
            eventually(lambda: quick.status(request) == "completed")
            quick.post("/planners/crew/secret", {"overlap_s": 0})
            assert planner.post("/planners/crew/test")["status_code"] == 401
        finally:
            example.kill()


def test_the_openapi_document_is_current():
    stored = json.loads((ROOT / "openapi/openapi.json").read_text())
    assert stored == bare_app().openapi(), "run: uv run skymuster openapi > openapi/openapi.json"
    assert {"assignments.sent", "request.completed"} <= stored["webhooks"].keys()


def test_the_api_page_loads_nothing_from_elsewhere(quick):
    page = quick.http.get("/docs").text
    links = re.findall(r"""(?:src|href)="([^"]+)"|url: '([^']+)'""", page)
    assert len(links) >= 3
    for link in ("".join(each) for each in links):
        assert re.match(r"/\w", link)
        assert quick.http.get(link).is_success


def test_every_setting_is_documented():
    listed = re.findall(
        r"^\| `SKYMUSTER_(\w+)`", (ROOT / "docs/deploying.md").read_text(), re.MULTILINE
    )
    assert {name.lower() for name in listed} == set(Config.model_fields)


def test_every_link_between_pages_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
