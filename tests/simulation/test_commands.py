import json
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner

from app.cli import experiment, simulate
from app.domain.errors import Refusal
from app.simulation.experiment import Trial, TrialResult, run_trials, trials_of
from app.simulation.findings import Findings
from tests.support.made_up import Orbit

CYCLE = {"first_phase": "2026-08-01T00:10:00Z", "phase_s": 7200, "upload_s": 600}
BOAT = {
    "name": "boat",
    "capacity": 3,
    "fee": 10,
    "cycle": CYCLE,
    "adapter": {"kind": "poll"},
    "assets": [{"kind": "other", "name": "boat", "sensors": [{"type": "optical"}]}],
}


def invoke(module, *arguments):
    return CliRunner().invoke(module.command, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def own(tmp_path):
    def simulated(planners, *arguments):
        (tmp_path / "planners.json").write_text(json.dumps(planners))
        rows = (f"site {n},{n - 30},{5 * n - 150}\n" for n in range(60))
        (tmp_path / "targets.csv").write_text("name,latitude,longitude\n" + "".join(rows))
        files = ["--planners", tmp_path / "planners.json", "--targets", tmp_path / "targets.csv"]
        return invoke(simulate, *files, "--start", "2026-08-23", "--days", 1, "--json", *arguments)

    return simulated


def test_a_week_prints_the_same_figures_each_time():
    arguments = [
        "--world",
        "b",
        "--case",
        2,
        "--policy",
        "broker+forecast",
        "--seed",
        100,
        "--json",
    ]
    first, second = (json.loads(invoke(simulate, *arguments).stdout) for _ in range(2))
    assert first == second
    assert 0 < first["value_per_request"] < first["completed_share"] < 1
    assert sum(planner["sends"] for planner in first["planners"].values()) == first["sends"]


def test_world_b_has_no_odd_case():
    with pytest.raises(Refusal, match="has the cases 2, 4"):
        invoke(simulate, "--world", "b", "--case", 3)


def test_more_budget_buys_more_on_own_files(own):
    broke = own([BOAT])
    some, twice = (json.loads(own([BOAT], "--budget", amount).stdout) for amount in (3, 6))
    assert "no budget" in broke.stderr
    assert json.loads(broke.stdout)["sends"] == 0
    assert 0 < some["spent"] <= 3 * 48 < twice["spent"] <= 6 * 48


def test_a_real_satellite_adds_completions(own):
    elements = Orbit().tle()
    asset = {"kind": "satellite", "name": "one", "elements": elements, "sensors": [{"type": "sar"}]}
    done = own([BOAT, {**BOAT, "name": "orbiter", "fee": 0, "assets": [asset]}])
    assert json.loads(done.stdout)["planners"]["orbiter"]["completed"] > 0


@pytest.mark.parametrize(
    ("planners", "message"),
    [
        ({}, "must be a JSON array"),
        ([BOAT, {**BOAT, "capacity": -1}], "planner 2 of the planners file: capacity"),
        ([BOAT, BOAT], "name of an earlier planner"),
    ],
)
def test_a_bad_planners_file_is_refused(own, planners, message):
    with pytest.raises(Refusal, match=message):
        own(planners)


def test_an_experiment_writes_its_table_and_plot_and_resumes(tmp_path):
    arguments = ["--world", "a", "--case", 2, "--policy", "broker", "--policy", "bound"]
    arguments += ["--seeds", 2, "--first-seed", 100, "--jobs", 1, "--out", tmp_path]
    table = invoke(experiment, *arguments).stdout
    assert table.count("±") == 4
    assert (tmp_path / "policies.md").read_text() == table
    assert "broker" in "".join(ElementTree.parse(tmp_path / "world-a.svg").getroot().itertext())
    weeks = tmp_path / "policies.jsonl"
    weeks.write_text(weeks.read_text()[:-20])
    assert invoke(experiment, *arguments, "--resume").stdout == table
    assert len(weeks.read_text().splitlines()) == 4


def test_outcomes_do_not_depend_on_the_number_of_processes():
    trials = trials_of("policies", ["b"], [100, 101], [2], ["bound"])
    assert list(run_trials(trials, 2)) == list(run_trials(trials, 1))


def test_a_ratios_error_comes_from_paired_differences():
    values = {"paper": [0.2, 0.4], "lookahead": [0.22, 0.44], "broker": [0.1, 0.5]}
    findings = Findings(
        TrialResult(Trial("policies", "a", 1, seed, policy), {"value_per_request": value})
        for policy, own in values.items()
        for seed, value in enumerate(own)
    )
    assert findings.mean(policy="paper").text() == "0.300 ± 0.100"
    assert findings.ratio("a", "lookahead", "paper", [1]).text() == "1.100 ± 0.000"
    assert findings.ratio("a", "broker", "paper", [1]).text() == "1.000 ± 0.333"
