import json
import runpy
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_matrix

from app.domain.errors import Refusal
from app.formats.programs.problems import read_problem
from app.service.offline.solve import solve
from tests.support.shared import run, shared


@pytest.fixture(scope="module")
def problems():
    return runpy.run_path(str(shared("allocation/problems.py")))


def highs_bound(problem, expected_value, integral):
    """What the sends can add, by HiGHS on every group, valued by the independent scorer."""
    planners = {p["id"]: (n, p) for n, p in enumerate(problem["planners"])}
    gains, entries = [], []
    for row, request in enumerate(problem["requests"], len(planners) + 1):
        pairings = request["pairings"]
        idle = expected_value(pairings, set())
        for size in (1, 2, 3):
            for group in combinations([p["planner"] for p in pairings], size):
                fee = sum(planners[name][1]["fee"] for name in group)
                cells = [(row, 1), (len(planners), fee), *((planners[n][0], 1) for n in group)]
                entries += [(entry, line, len(gains)) for line, entry in cells]
                gains.append(expected_value(pairings, set(group)) - idle)
    entry, line, column = zip(*entries, strict=True)
    room = [p["capacity"] for p in problem["planners"]]
    upper = [*room, problem["budget"] or np.inf, *[1] * len(problem["requests"])]
    limits = LinearConstraint(coo_matrix((entry, (line, column))), ub=upper)
    options = {"mip_rel_gap": 1e-6}
    answer = milp(
        -np.array(gains),
        integrality=integral,
        bounds=Bounds(0, 1),
        constraints=limits,
        options=options,
    )
    return -answer.fun


@pytest.mark.parametrize(("size", "budget"), [((60, 5, 4), True), ((250, 8, 5), False)])
def test_it_reaches_the_optimum_of_highs(problems, size, budget):
    problem = problems["make"](*size, budget, 1)
    answer = solve(read_problem(json.dumps(problem).encode()))
    objective, idle = problems["score"](problem, answer["sends"])
    optimum = highs_bound(problem, problems["expected_value"], integral=1)
    assert answer["objective"] == pytest.approx(objective)
    assert objective - idle == pytest.approx(optimum, rel=1e-3)
    assert answer["bound"] - idle >= optimum - 1e-6


def test_the_command_is_within_a_thousandth_of_the_linear_bound(problems, tmp_path):
    problem = problems["make"](1000, 8, 4, True, 2)
    (tmp_path / "problem.json").write_text(json.dumps(problem))
    answer = json.loads(run("solve", tmp_path / "problem.json", check=True).stdout)
    objective, idle = problems["score"](problem, answer["sends"])
    linear = highs_bound(problem, problems["expected_value"], integral=0)
    assert answer["objective"] == pytest.approx(objective)
    assert objective - idle >= 0.999 * linear
    assert answer["bound"] - idle == pytest.approx(linear, rel=1e-4)
    assert answer["solve_s"] > 0


def problem_with(planner=None, pairing=None, **changes):
    pairings = [{"planner": "p", "value": 0.8, "p_now": 0.5, "p_other": 0.25, **(pairing or {})}]
    planners = [{"id": "p", "capacity": 1, "fee": 2, **(planner or {})}]
    document = {"planners": planners, "requests": [{"id": "r", "pairings": pairings}], **changes}
    return json.dumps(document).encode()


@pytest.mark.parametrize(
    ("content", "sends", "objective"),
    [
        (problem_with(), [["r", "p"]], 0.5),
        (problem_with(budget=1.99), [], 0.2),
        (problem_with(planner={"capacity": 0}), [], 0.2),
        (problem_with(pairing={"p_now": 0}), [], 0.2),
        (problem_with(max_planners_per_request=0), [], 0.2),
        (problem_with(planners=[], requests=[]), [], 0),
    ],
)
def test_totals_include_what_sending_nothing_earns(content, sends, objective):
    answer = solve(read_problem(content))
    assert answer["sends"] == sends
    assert (answer["objective"], answer["bound"]) == pytest.approx((objective, objective))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not JSON"),
        (b"\xff\xfe\xfa", "not JSON"),
        (b"[]", "must be a JSON object"),
        (problem_with(requests=None), "requests: must be an array"),
        (problem_with(budget=-1), "budget: must be a number"),
        (problem_with(planners=[{"id": "p"}, {"id": "p"}]), "planners.1.id: is the id of an"),
        (problem_with(planner={"capacity": 1.5}), "planners.0.capacity: must be a whole"),
        (problem_with(planner={"fee": True}), "planners.0.fee"),
        (problem_with(pairing={"planner": "q"}), "requests.0.pairings.0.planner"),
        (problem_with(pairing={"p_now": 1.2}), "p_now: must be a number from 0 to 1"),
        (problem_with(pairing={"value": float("nan")}), "value: must be a number"),
    ],
)
def test_a_bad_file_is_refused_with_the_place_of_its_fault(content, message):
    with pytest.raises(Refusal, match=message):
        read_problem(content)


def test_the_command_refuses_in_one_line():
    done = run("solve", "-", input="{")
    assert done.returncode == 1
    assert done.stderr.startswith("Error: the problem is not JSON")
    assert done.stderr.count("\n") == 1
