import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from app.planning.chains import Chains
from app.planning.plan import POLICIES, Options, plan
from tests.planning.snapshots import NOW_S, STEP_S, Way, estimators, snapshot_of

PAPER, LOOKAHEAD = Options("paper"), Options("lookahead")
each_policy = pytest.mark.parametrize("options", [*map(Options, POLICIES)], ids=POLICIES)


def sends(snapshot, options, state=None):
    return plan(snapshot, state or {}, options)[0].sends.tolist()


def later(snapshot, seconds):
    """The same snapshot, phases and all, at a later time."""
    phases = snapshot.phases
    moved = {name: getattr(phases, name) + seconds for name in ("start_s", "end_s", "cutoff_s")}
    return replace(snapshot, now_s=snapshot.now_s + seconds, phases=replace(phases, **moved))


def crowd(fee=0.0):
    random = np.random.default_rng(0)
    return [
        Way(request, planner, *random.uniform(0.2, 0.9, 2), phase=phase, fee=fee * (planner + 1))
        for request, planner, phase in product(range(30), range(2), range(4))
    ]


def test_the_chance_of_never_completing_is_the_worked_value():
    opportunities = [
        Way(0, 0, 1, 0.8, 0.9),
        Way(0, 0, 1, 0.6, 0.9, phase=1),
        Way(0, 0, 1, 0.8, 0.5, 2),
    ]
    flight = [Way(0, 0, 1, 0.5, 0.8), Way(0, 0, 1, 0.1, 0.7, accepted=True)]
    snapshot = snapshot_of(opportunities, [1], flight)
    # Ps is 0.5 at the second phase's worth of 0.54, and 0.25 at the third's 0.4.
    slope, fitted = np.log(3) / 0.14, estimators()
    fitted = replace(fitted, send=replace(fitted.send, mean=np.array([-0.54 * slope, slope, 0, 0])))
    snapshot = replace(snapshot, planners=[replace(snapshot.planners[0], estimators=fitted)])
    result, _ = plan(snapshot, {}, PAPER)
    assert (1 - result.idle, 1 - result.objective) == pytest.approx((0.11826, 0.0331128))


def test_a_request_that_closes_at_its_first_success_earns_the_worked_value():
    value, chance = np.array([0.5, 0.7, 0.9]), np.array([0.8, 0.5, 0.4])
    chains = Chains(np.zeros(3, dtype=np.intp))
    assert chains.all_missed_before(chance) @ (chance * value) == pytest.approx(0.506)
    after, best = chains.carry_on(chance * value, 1 - chance)
    assert (after, best) == (pytest.approx([0.53, 0.36, 0]), pytest.approx([0.53]))


@each_policy
@pytest.mark.parametrize("whole_program", [False, True])
@pytest.mark.parametrize(
    ("room", "fees", "chosen", "total"),
    [
        ([1, 2], (0, 0), [1, 3, 4], 1.61),
        ([2, 2], (0, 0), [0, 1, 3, 4], 1.79),
        ([1, 2], (3, 1), [1, 4], 1.47),
    ],
)
def test_the_program_gives_the_worked_plans(options, whole_program, room, fees, chosen, total):
    pairs = [(0.9, 0.5), (0.6, 0.9), (0.8, 0.6), (0.7, 0.5), (0.5, 0.9), (0.4, 0.8)]
    opportunities = [Way(n // 2, n % 2, *pair, fee=fees[n % 2]) for n, pair in enumerate(pairs)]
    snapshot = snapshot_of(
        opportunities, room, [Way(1, 0, 0.8, complete=0.6, accepted=True)], wallet=4.0
    )
    result, _ = plan(snapshot, {}, replace(options, whole_program=whole_program))
    assert sorted(result.sends) == chosen
    assert (result.objective, result.bound, result.idle) == pytest.approx(
        (total, total, 0.48), abs=1e-5
    )
    assert (np.diff([pairs[n][0] * pairs[n][1] for n in result.sends]) <= 1e-12).all()


@each_policy
@pytest.mark.parametrize(("room", "requests"), [([], None), ([3], None), ([3], 2)])
def test_nothing_to_plan_gives_an_empty_plan(options, room, requests):
    snapshot = snapshot_of([], room, requests=requests)
    result, state = plan(snapshot, {}, options)
    assert (len(result.sends), result.objective, result.warnings) == (0, 0, [])
    assert result.phase_prices.tolist() == [0] * len(snapshot.phases)
    assert sends(snapshot, options, json.loads(json.dumps(state, allow_nan=False))) == []


@each_policy
@pytest.mark.parametrize("due", [0, 1, 3])
def test_sends_keep_to_due_phases_room_and_wallet(options, due):
    snapshot = snapshot_of(crowd(fee=1), [4, 3], due=due, wallet=17.0, income=50.0)
    sent = snapshot.opportunities.take(np.array(sends(snapshot, options), dtype=np.intp))
    assert (len(sent) > 0) == (due > 0)
    assert snapshot.phases.due[sent.phase].all()
    assert (np.bincount(sent.phase, minlength=8) <= snapshot.phases.room).all()
    assert sent.fee.sum() <= 17


@each_policy
def test_a_request_gets_no_more_sends_than_allowed(options):
    snapshot = snapshot_of([Way(0, n, 0.8, 0.1 * (n + 1)) for n in range(5)], [1] * 5)
    assert sends(snapshot, replace(options, max_planners=2)) == [4, 3]


@each_policy
def test_cloud_lowers_a_sends_worth(options):
    snapshot = snapshot_of([Way(0, 0, 0.9, 0.8, cloud=0.5), Way(1, 0, 0.5, 0.8)], [1])
    assert sends(snapshot, options) == [1]


def test_only_the_look_ahead_policy_sees_that_one_sky_spoils_both_sends():
    snapshot = snapshot_of([Way(0, n, 1, 0.8, cloud=0.5, sky_cell=7) for n in (0, 1)], [1, 1])
    assert plan(snapshot, {}, LOOKAHEAD)[0].objective == pytest.approx(0.48)
    assert plan(snapshot, {}, PAPER)[0].objective == pytest.approx(0.64)


def test_a_send_in_flight_makes_another_sky_the_better_one():
    flight = [Way(0, 0, 1, complete=0.8, cloud=0.5, sky_cell=7, accepted=True)]
    opportunities = [
        Way(0, 0, 1, 0.8, cloud=0.5, sky_cell=7),
        Way(0, 1, 1, 0.6, cloud=0.5, sky_cell=8),
    ]
    result, _ = plan(
        snapshot_of(opportunities, [1, 1], flight), {}, Options("lookahead", max_planners=1)
    )
    assert (result.sends.tolist(), result.objective) == ([1], pytest.approx(1 - 0.6 * 0.7))


def test_look_ahead_waits_for_a_better_pass_unless_the_request_is_urgent():
    opportunities = [Way(0, 0, 0.5, 0.8), Way(0, 1, 0.9, 0.9, phase=2)]
    assert sends(snapshot_of(opportunities, [1, 1]), LOOKAHEAD) == []
    assert sends(snapshot_of(opportunities, [1, 1], urgent=[0]), LOOKAHEAD) == [0]


@each_policy
def test_a_request_on_idle_planners_is_sent_at_once(options):
    opportunities = [Way(0, 0, 0.75, 0.5, phase=n, fee=5) for n in range(40)]
    _, state = plan(snapshot_of([], [3], phases=40, income=10.0), {}, options)
    snapshot = snapshot_of(opportunities, [3], phases=40, wallet=10.0, income=10.0)
    assert sends(later(snapshot, STEP_S), options, state) == [0]


def test_look_ahead_gives_the_place_to_the_request_with_no_other_chance():
    opportunities = [Way(0, 0, 0.9, 0.9), Way(0, 0, 0.9, 0.9, phase=1), Way(1, 0, 0.4, 0.9)]
    assert sends(snapshot_of(opportunities, [1]), LOOKAHEAD) == [2]


@each_policy
def test_an_urgent_request_is_not_outbid_for_room_or_money(options):
    opportunities = [Way(0, 0, 1.0, 0.99, fee=1), Way(1, 0, 0.05, 0.1, fee=1)]
    assert sends(snapshot_of(opportunities, [1], wallet=9.0, urgent=[1]), options) == [1]
    assert sends(snapshot_of(opportunities, [2], wallet=1.0, urgent=[1]), options) == [1]
    assert sends(snapshot_of(opportunities, [2], wallet=2.0, urgent=[1]), options) == [1, 0]


@each_policy
def test_money_is_kept_for_an_urgent_requests_next_pass(options):
    opportunities = [Way(0, 0, 1.0, 0.9, fee=3), Way(1, 0, 0.1, 0.5, phase=2, fee=4)]
    assert sends(snapshot_of(opportunities, [1], wallet=5.0, urgent=[1]), options) == []
    assert sends(snapshot_of(opportunities, [1], wallet=5.0, income=3.0, urgent=[1]), options) == [
        0
    ]


@each_policy
def test_fees_in_thousands_plan_the_same(options):
    plain, dear = (
        plan(snapshot_of(crowd(unit), [4, 3], wallet=7 * unit, income=2 * unit), {}, options)[0]
        for unit in (1.0, 5000.0)
    )
    assert dear.sends.tolist() == plain.sends.tolist() != []
    assert dear.money_price * 5000 == pytest.approx(plain.money_price)


def test_look_ahead_keeps_scarce_money_for_its_best_uses_unless_the_wallet_is_full():
    ways = [Way(n, 0, 0.9 if n == 4 else 0.5, 0.5, fee=1) for n in range(9)]
    snapshot = snapshot_of(ways, [9], wallet=2.0, income=2.0)
    assert sends(snapshot, LOOKAHEAD) == [4]
    assert len(sends(replace(snapshot, max_wallet=2.0), LOOKAHEAD)) == 2


def test_a_phase_that_stays_due_does_not_make_money_look_scarce():
    ways = [Way(n, 0, 0.5, 0.5, fee=1) for n in range(9)]
    snapshot, state = snapshot_of(ways, [9], wallet=10.0, income=2.0), {}
    prices = []
    for step in range(6):
        later = replace(snapshot, now_s=snapshot.now_s + step, step_s=1.0)
        planned, state = plan(later, state, LOOKAHEAD)
        prices.append(planned.money_price)
    assert prices[0] > 0 == prices[-1]


def test_prices_outlive_a_restart_and_a_planner_that_is_away():
    snapshot, state = snapshot_of(crowd(), [2, 2]), {}
    first, _ = plan(snapshot, state, LOOKAHEAD)
    for _ in range(5):
        _, state = plan(snapshot, state, LOOKAHEAD)
    expected, _ = plan(snapshot, state, LOOKAHEAD)
    written = json.dumps(state)
    _, between = plan(snapshot_of([], []), json.loads(written), LOOKAHEAD)
    _, between = plan(snapshot, between, PAPER)
    resumed, _ = plan(snapshot, between, LOOKAHEAD)
    assert resumed.phase_prices == pytest.approx(expected.phase_prices, abs=0.01)
    assert resumed.phase_prices[1] > first.phase_prices[1] + 0.03
    assert json.dumps(state) == written


@each_policy
def test_the_state_stays_small_while_planners_come_and_go(options):
    snapshot, state, sizes = snapshot_of(crowd()[:40], [1, 1]), {}, []
    for n in range(60):
        planners = [snapshot.planners[0], replace(snapshot.planners[1], key=f"visitor-{n:03}")]
        _, state = plan(later(replace(snapshot, planners=planners), n * 7200), state, options)
        sizes.append(len(json.dumps(state)))
    assert sizes[-1] < 1.1 * sizes[30]


def test_send_rows_label_each_opportunity_of_a_due_phase():
    opportunities = [
        Way(0, 0, 0.9, 0.5),
        Way(0, 0, 0.9, phase=1),
        Way(1, 0, 0.8),
        Way(1, 1, 0.5, 0.5),
    ]
    flight = [Way(0, 0, 0.9, 1, 0.5, accepted=True), Way(0, 1, 0.5, accepted=True), Way(1, 1, 0.1)]
    snapshot = snapshot_of(opportunities, [1, 0], flight)
    rows = plan(snapshot, {}, PAPER)[0].send_rows
    assert rows[0].features == pytest.approx(np.array([[1, 0.45, 0.7, 0.45], [1, 0.8, 0, 0]]))
    assert (rows[0].label.tolist(), rows[1].label.tolist()) == ([False, True], [False])
    assert rows[0].sent_s.tolist() == [NOW_S + 60] * 2
    assert plan(snapshot, {}, LOOKAHEAD)[0].send_rows == {}


@each_policy
def test_a_time_out_warns_and_still_sends(options):
    result, _ = plan(snapshot_of(crowd(), [4, 3]), {}, replace(options, time_limit_s=0))
    assert len(result.sends) == 7
    assert "stopped at its limit" in result.warnings[0]
