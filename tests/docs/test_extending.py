"""What the pages for developers say is so. The guide's examples are pasted into the code."""

import json
import re
import shutil
import textwrap
from collections import Counter

import pytest

from app._released.moved import MOVED
from tests.released.names import RELEASED
from tests.support.service import at, request_body
from tests.support.shared import ROOT
from tests.support.stapi_client import StapiClient

RADARS = [
    {
        "kind": "other",
        "name": "mast",
        "sensors": [{"type": "sar", "swath_km": 20}],
    }
]


def paste(path, before, snippet):
    text = path.read_text()
    assert text.count(before) == 1
    path.write_text(
        text.replace(before, textwrap.indent(textwrap.dedent(snippet), "    ") + before)
    )


@pytest.fixture
def extended_code(tmp_path):
    guide = (ROOT / "docs" / "extending.md").read_text()
    constraint, feature = re.findall(r"```python\n(.*?) *```", guide, re.S)
    for folder in ("app", "migrations"):
        shutil.copytree(ROOT / folder, tmp_path / "code" / folder)
    constraints = tmp_path / "code/app/domain/constraints.py"
    paste(constraints, "\n    @model_validator(", constraint)
    paste(tmp_path / "code/app/estimation/features.py", ")\n\nNAMES =", feature)
    return tmp_path / "code"


def test_a_new_constraint_and_feature_keep_what_is_stored_and_reach_everything(
    serve, spawn, sqlite_url, extended_code, monkeypatch
):
    before = serve(sqlite_url)
    before.planner(assets=RADARS, capacity=20)
    ids = [before.submit(lon=lon, hours=3, duration_s=10 * lon) for lon in range(12)]
    before.move(0.5)
    *answered, still_open = before.all("/assignments")
    for assignment in answered:
        before.report(assignment, "completed")
    learned = before.get("/planners/crew/estimators")["complete"]
    before.close()

    monkeypatch.setenv("PYTHONPATH", str(extended_code))
    operator = spawn(sqlite_url)
    relearned = operator.get("/planners/crew/estimators")["complete"]
    assert relearned["features"] == [*learned["features"], "priority"]
    assert relearned["rows"] == len(ids) - 1
    assert relearned["mean"] == pytest.approx([*learned["mean"], 0])
    assert operator.get(f"/requests/{still_open['request_id']}/probability")["probability"] > 0.5

    hh, vv = ({"constraints": {"polarisation": kind}} for kind in ("hh", "vv"))
    wanted = [operator.submit(lon=50, hours=3, **each) for each in (hh, hh, vv)]
    operator.move(1.5)
    assert [each["status"] for each in operator.all("/iterations")] == ["completed"] * 3
    by_id = {each["id"]: each for each in operator.all("/assignments")}
    riders = [each for each in by_id.values() if each["rides_on"]]
    assert {each["request_id"] for each in riders} < set(wanted[:2])
    assert {by_id[each["rides_on"]]["constraints"]["polarisation"] for each in riders} == {"hh"}

    file = f"lat,lon,polarization,end\n10,10,VV,{at(9)}\n"
    imported = operator.post("/requests/import", content=file)["ids"][0]
    assert operator.get(f"/requests/{imported}")["constraints"] == {"polarisation": "vv"}
    assert "polarisation" in operator.raw("GET", "/requests/export").text
    chosen = {"op": "=", "args": [{"property": "polarisation"}, "hh"]}
    order = {"datetime": f"{at(2)}/{at(9)}", "geometry": request_body()["geometry"]}
    placed = StapiClient(operator).order("sar", order | {"filter": chosen, "order_parameters": {}})
    assert placed["properties"]["search_parameters"]["filter"] == chosen
    assert operator.get(f"/requests/{placed['id']}")["constraints"] == {"polarisation": "hh"}


def test_the_python_api_is_released_and_its_example_runs(capsys):
    page = (ROOT / "docs" / "python.md").read_text()
    listed = re.findall(r"^\| `(app\.[\w.]+)\.(\w+)`", page, re.M)
    assert len(listed) >= 10
    released = {
        MOVED.get(old, old): names for old, names in json.loads(RELEASED.read_text()).items()
    }
    assert [name for module, name in listed if name not in released[module]] == []
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1])
    assert int(capsys.readouterr().out.split()[0]) > 0


def test_no_folder_holds_over_thirty_modules():
    folders = Counter(path.parent for path in (ROOT / "app").rglob("*.py"))
    assert [folder for folder, modules in folders.items() if modules > 30] == []
