"""An iteration's problem replays through `skymuster solve`, and its prices mean what they say."""

import json
import random

import pytest
from click.testing import CliRunner

from app.cli.main import commands
from app.domain.errors import Invalid
from app.formats.programs.problems import read_problem
from app.service.offline.solve import solve
from tests.support.service import at


def busy(api, seed):
    """Fees, caps, urgency, shared scenes, and a planner that is not due."""
    chance = random.Random(seed)
    api.post("/budget/credits", {"amount": 17})
    for n in range(4):
        sensors = [{"type": "optical", "swath_km": 10} if n % 2 else {"type": "sar"}]
        assets = [{"kind": "other", "name": "team", "sensors": sensors}]
        cycle = {"first_phase": at(1 + (n == 3)), "phase_s": 3600, "upload_s": 300}
        api.planner(f"crew-{n}", capacity=3, fee=n, assets=assets, cycle=cycle)
    for n in range(40):
        wish = chance.choice([{}, {}, {}, {"max_parallel": 1}, {"max_spend": 2}])
        place = {"lon": chance.randrange(25), "hours": chance.choice([2, 3, 5])}
        api.submit(**place, priority=chance.random(), urgent=n == 0, **wish)


@pytest.mark.parametrize("policy", ["lookahead", "paper"])
def test_solve_makes_the_same_sends(serve, database_url, policy):
    api = serve(database_url, policy=policy)
    busy(api, len(policy))
    api.move(1.5)
    replayed = []
    for record in api.all("/iterations"):
        answer = solve(read_problem(api.raw("GET", f"/iterations/{record['id']}/problem").content))
        assert (answer["objective"], answer["bound"]) == pytest.approx(
            (record["objective"], record["bound"])
        )
        replayed += answer["sends"]
    sent = [[a["request_id"], a["planner"]] for a in api.all("/assignments") if not a["rides_on"]]
    assert len(sent) > 5
    assert sorted(replayed) == sorted(sent)


def test_the_command_reads_it_and_refuses_a_damaged_one(quick):
    busy(quick, 0)
    quick.move(0.5)
    [record] = quick.all("/iterations")
    problem = quick.get(f"/iterations/{record['id']}/problem")
    printed = CliRunner().invoke(commands, ["solve", "-"], input=json.dumps(problem)).stdout
    assert len(json.loads(printed)["sends"]) == record["sent"]

    def columns(node):
        for name, own in node.items():
            if isinstance(own, dict):
                yield from columns(own)
            elif isinstance(own, list) and own and name != "funds":
                yield own

    for column in columns(problem["rounds"][1]):
        last = column.pop()
        with pytest.raises(Invalid):
            read_problem(json.dumps(problem).encode())
        column.append(last)


def test_a_problem_is_dropped_after_a_week(serve, sqlite_url):
    api = serve(sqlite_url, iteration_minutes=1440)
    path = f"/iterations/{api.post('/iterations')['id']}/problem"
    assert solve(read_problem(api.raw("GET", path).content))["sends"] == []
    api.move(24 * 7 + 1)
    assert "7 days" in api.get(path, 404)["detail"]


def test_prices_are_what_one_more_place_or_unit_of_money_adds(serve, tmp_path):
    def run(name, capacity=2, credit=2):
        api = serve(f"sqlite:///{tmp_path / name}")
        api.post("/budget/credits", {"amount": credit})
        api.planner("full", capacity=capacity)
        api.planner("dear", sensor="sar", fee=1)
        for n in range(8):
            api.submit(lon=n, hours=2, sensors=["sar" if n % 2 else "optical"], priority=n % 2)
        api.move(0.5)
        return api.get("/prices"), api.all("/iterations")[0]["objective"]

    prices, objective = run("before")
    by_name = {each["planner"]: each["price"] for each in prices["planners"]}
    assert by_name == pytest.approx({"full": run("place", capacity=3)[1] - objective, "dear": 0})
    assert prices["money_price"] == pytest.approx(run("money", credit=3)[1] - objective)
