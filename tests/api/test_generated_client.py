"""A client that is generated from the OpenAPI document, taking a request through its life."""

import importlib
import subprocess
import sys
from datetime import timedelta

from tests.support.service import START


def test_a_generated_client_runs_a_requests_life(quick, tmp_path, monkeypatch):
    (document := tmp_path / "openapi.json").write_bytes(quick.http.get("/openapi.json").content)
    (settings := tmp_path / "settings.yaml").write_text("post_hooks: []")
    generate = [sys.executable, "-m", "openapi_python_client", "generate", "--fail-on-warning"]
    generate += ["--path", document, "--config", settings, "--meta", "none"]
    subprocess.run([*generate, "--output-path", tmp_path / "generated"], check=True)
    monkeypatch.syspath_prepend(tmp_path)
    package, models = (importlib.import_module(n) for n in ("generated", "generated.models"))

    def call(holder, operation, *arguments, **more):
        options = {"raise_on_unexpected_status": True, "httpx_args": {"trust_env": False}}
        with package.AuthenticatedClient(quick.url, token=holder.key, **options) as client:
            module = importlib.import_module(f"generated.api.{operation}")
            return module.sync(*arguments, client=client, **more)

    user, crew = quick.user(), quick.planner(fee="2.5")
    quick.planner("idle", sensor="sar")
    quick.post("/budget/credits", {"amount": "100"})
    body = models.RequestBody(
        geometry=models.Point(type_="Point", coordinates=[4.05, 51.95]),
        window=models.Window(end=START + timedelta(hours=2)),
        sensors=["optical"],
    )
    assert call(user, "requests.get_feasibility", body=body).probability > 0
    request = call(user, "requests.submit_request", body=body)
    quick.move(0.5)
    assert call(user, "assignments.list_assignments", planner="idle").items == []
    [order] = call(user, "assignments.list_assignments", planner="crew").items
    report = {"status": "completed", "results": [{"href": "s3://images/1.tif"}]}
    call(crew, "assignments.report", order.id, body=models.Report.from_dict(report))

    done = call(user, "requests.get_request", request.id)
    assert (done.status, done.spent) == (models.RequestStatus.COMPLETED, "2.5")
    [result] = call(user, "requests.list_results", request.id).items
    assert result.href == "s3://images/1.tif"
    assert [each.name for each in call(user, "planners.list_planners").items] == ["crew", "idle"]
