"""What the docs show is run, and what they list is held against the code."""

import json
import os
import re
import shutil
import subprocess
import sys

from app.api.application import bare_app
from app.service.config import Config
from tests.support.docs import blocks, needs_tools, printed_by
from tests.support.peers import eventually
from tests.support.postgres import free_port
from tests.support.shared import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@needs_tools
def test_the_walk_through_prints_what_it_shows(tmp_path):
    script, shown = ("".join(blocks("docs/first-request.md", each)) for each in ("sh", "json"))
    assert printed_by(script, tmp_path) == shown


@needs_tools
def test_the_readme_leads_to_a_completed_request(tmp_path):
    port, planner = str(free_port()), tmp_path / "examples/planner.json"
    shutil.copytree(ROOT / "examples", planner.parent)
    planner.write_text(planner.read_text().replace("9001", port))
    printed = printed_by(blocks("README.md", "sh")[1].replace("9001", port), tmp_path)
    assert "completed" in printed
    assert "https://example.org/asg_" in printed


def test_the_examples_of_areas_and_series_are_taken(quick):
    kinds = [
        quick.post("/requests", json.loads(each))["kind"]
        for each in blocks("docs/areas.md", "json")
    ]
    assert kinds == ["area", "series"]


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


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_between_pages_leads_somewhere():
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            assert target.exists(), f"{page.name}: {path}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {path}#{anchor}"
    assert all(f"docs/{page.name}" in PAGES[0].read_text() for page in PAGES[1:])
