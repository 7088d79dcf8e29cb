"""World C. Most tests share one small month, in which requests come for two days."""

import itertools
import json
from collections import Counter
from decimal import Decimal
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from click.testing import CliRunner

from app.cli import experiment, simulate
from app.domain.statuses import AssignmentStatus
from app.domain.values import instant
from app.opportunities.finder import find_opportunities
from app.planning.assembly.facts import SearchFacts
from app.planning.assembly.search import query_of
from app.planning.assembly.settings import DEFAULTS
from app.simulation.desk import passes
from app.simulation.desk.cloud import Cloud
from app.simulation.desk.cover import Kind, cheapest_cover
from app.simulation.desk.demand import Demand
from app.simulation.desk.market import Deal, Image, Market, Order
from app.simulation.desk.plane import Plane, square
from app.simulation.desk.run import desk_of, simulate_desk
from app.simulation.desk.score import shares_delivered
from app.simulation.desk.service import Intake
from app.simulation.desk.study import DeskFindings, DeskResult, DeskTrial
from app.simulation.desk.world import START

SEED, DAYS = 108, 2
HOUR, DAY, T0 = 3600, 86_400, START.timestamp()


@pytest.fixture(scope="module")
def world():
    return desk_of(SEED, DAYS).world


@pytest.fixture(scope="module")
def careful():
    return simulate_desk(SEED, "careful", 1000, DAYS)


def order(world, name, shape=None, site=0, start_h=13, hours=240, mode=None, tier=None):
    ground = Plane.about(world.needs[site].body.geometry).on_earth(shape or shapely.Point(0, 0))
    start_s = T0 + start_h * HOUR
    return Order(world.providers[name], ground, 20, T0, start_s, start_s + hours * HOUR, mode, tier)


def test_a_month_has_the_stated_requests():
    asked = Demand(np.random.default_rng(0), START, 28).submissions
    once = [each for each in asked if not (each.body.repeat or each.body.urgent)]
    assert Counter(Counter(each.place for each in once).values()) == {1: 135, 5: 13}
    assert [each.body.recurrence().count for each in asked if each.body.repeat] == [4] * 20
    assert {(each.body.constraints.max_gsd_m, "sar" in each.body.sensors) for each in once} == {
        *((10, True), (10, False), (1, True), (1, False), (0.5, False))
    }
    corridor, *towns = [each.body.geometry for each in asked if each.body.urgent][:4]
    assert corridor.area_km2 == pytest.approx(60, rel=1e-3)
    assert all(2.8 < town.extent.side_km <= 6 for town in towns)


def test_the_sky_and_its_forecasts_have_the_stated_correlations():
    random, hours = np.random.default_rng(0), range(24 * 60)
    lon, lat = random.uniform(-170, 170, 150), random.uniform(-50, 60, 150)
    cloud = Cloud(random, lon, lat, np.array([0.0, 60 * DAY]))
    places, at_s = [*zip(lon, lat, strict=True)], np.array(hours) * 3600.0
    real = np.array([cloud.percent(*place, at_s) for place in places])

    def correlation(one, other):
        return np.corrcoef(one.ravel(), other.ravel())[0, 1]

    assert np.quantile(real.mean(axis=1), [0.1, 0.5, 0.9]) == pytest.approx([26, 50, 74], abs=6)
    for lead, stated in {1: 0.70, 3: 0.64, 5: 0.42, 7: 0.35}.items():
        forecast = cloud.forecast(places, at_s - lead * DAY, hours)
        assert correlation(real, forecast) == pytest.approx(stated, abs=0.04)
    # Fields that are alike by 1 / e give covers that are alike by 0.32.
    north = np.array([cloud.percent(x, y + 200 / 111.2, at_s) for x, y in places])
    real, north = (each - each.mean(axis=1, keepdims=True) for each in (real, north))
    assert correlation(real, north) == pytest.approx(0.32, abs=0.05)
    assert correlation(real[:, 6:], real[:, :-6]) == pytest.approx(0.32, abs=0.05)


@pytest.mark.parametrize(
    ("name", "shape", "terms", "price", "km2"),
    [
        ("small-optical", None, {}, 500, 25),
        ("wide-optical", square(12), {}, 2592, 144),
        ("wide-optical", shapely.box(-8, -1, 8, 1), {}, 1800, 100),
        ("wide-optical", square(25), {}, 11_250, 400),
        ("fine-optical", square(3), {"tier": "rush"}, 5600, 100),
        ("radar-a", None, {"mode": "spot"}, 1500, 25),
        ("radar-a", square(40), {"mode": "strip"}, 2500, 900),
    ],
)
def test_an_order_buys_what_it_pays_for_and_at_most_a_scene(world, name, shape, terms, price, km2):
    placed = order(world, name, shape, **terms)
    assert float(placed.price) == pytest.approx(price, abs=0.2)
    assert placed.footprint().area_km2 == pytest.approx(km2, rel=1e-3)


def test_a_provider_turns_down_an_order_that_breaks_its_terms(world):
    def accepted(**terms):
        market, sites = Market(world), range(len(world.needs))
        orders = (order(world, "radar-a", site=n, mode="spot", **terms) for n in sites)
        return sum(market.place(each, urgent=False).accepted for each in orders)

    assert accepted(start_h=6, hours=24) > len(world.needs) / 3
    assert accepted(start_h=5) == accepted(hours=23) == accepted(hours=15 * 24) == 0


def test_luck_goes_by_the_place_and_not_by_the_order_of_calls(world):
    one_to_a_place = {need.place: site for site, need in enumerate(world.needs)}.values()
    orders = [order(world, "small-optical", site=site) for site in one_to_a_place]

    def fates(listed):
        deals = map(partial(Market(world).place, urgent=False), listed)
        return [(each.accepted, each.answered_s, each.image) for each in deals]

    first = fates(orders)
    assert first == fates(orders[::-1])[::-1]
    images = [image for _, _, image in first if image]
    assert 0 < len(images) < len(orders)
    assert all(each.cloud_percent <= 20 for each in images)
    assert all(2 * HOUR <= each.delivered_s - each.taken_s <= DAY for each in images)


@pytest.mark.parametrize(
    ("name", "accepted", "withdrawn_h", "cost"),
    [
        ("small-optical", True, None, 0),
        ("radar-a", False, None, 0),
        ("radar-a", True, None, 1500),
        ("radar-a", True, 1, 0),
        ("radar-b", False, None, 2000),
        ("radar-b", True, 10, 0),
        ("radar-b", True, 50, 500),
        ("radar-b", True, 90, 2000),
    ],
)
def test_an_order_with_no_image_is_billed_by_its_tariff(world, name, accepted, withdrawn_h, cost):
    placed = order(world, name, start_h=100, mode="spot" if name == "radar-a" else None)
    deal = Deal(placed, False, accepted, answered_s=T0 + 2 * HOUR)
    if withdrawn_h:
        deal.withdraw(T0 + withdrawn_h * HOUR)
    assert deal.cost(T0) == placed.price
    assert deal.cost() == cost


def test_an_image_counts_for_the_ground_that_it_holds_and_suits(world):
    corridor = next(each for each in world.needs if each.body.urgent)
    plane, sensor = Plane.about(corridor.body.geometry), world.sellers[0].assets[0].sensors[0]
    half = plane.on_earth(shapely.box(0, -20, 20, 20))

    def share(sensor=sensor, taken_s=corridor.end_s, cloud=20):
        image = Image("any", sensor, half, taken_s, taken_s + DAY, cloud)
        return shares_delivered([corridor], [image, image])[0]

    assert share() == pytest.approx(0.5, abs=0.01)
    coarse = world.providers["sentinel-2"].assets[0].sensors[0]
    assert share(cloud=21) == share(taken_s=corridor.end_s + 1) == share(sensor=coarse) == 0


def test_a_corridor_is_covered_from_one_end_and_by_the_cheaper_mode():
    boxes = np.array([(x, y, x + 1, y + 1) for x in range(28) for y in range(2)], float)
    worth, every = 1.0 + (np.abs(boxes[:, 0] - 11) < 5), np.ones(len(boxes), bool)
    assert len(cheapest_cover(boxes, worth, [Kind(10, 2000, every)])) == 3
    modes = [Kind(5, 1500, every), Kind(25, 2500, every)]
    assert [each.kind for each in cheapest_cover(boxes, worth, modes)] == [1, 0]


def test_a_dear_scene_that_one_site_needs_serves_its_neighbours_too():
    boxes = np.array([(x, 0, x, 0) for x in (0, 1, 2, 7)], float)
    kinds = [Kind(5, 500, np.array([1, 1, 1, 0], bool)), Kind(10, 1800, np.ones(4, bool))]
    [scene] = cheapest_cover(boxes, np.ones(4), kinds)
    assert (scene.kind, len(scene.pieces)) == (1, 4)


def deals_over(run, need):
    return [each for each in run.deals if each.order.footprint().region.intersects(need.shape)]


def test_the_careful_buyer_orders_radar_at_once_for_an_emergency(careful):
    corridor = next(each for each in careful.world.needs if each.body.urgent)
    first = [each.order for each in careful.deals if each.order.placed_s == corridor.start_s]
    assert {each.provider.name for each in first} == {"radar-a"}
    assert sum(each.price for each in first) <= 4000
    bought = shapely.union_all([each.footprint().region for each in first])
    for need in careful.world.needs:
        if need.place == corridor.place:
            assert need.shape.difference(bought).area <= 0.01 * need.shape.area


def test_the_careful_buyer_waits_then_orders_the_cheapest_one_at_a_time(careful):
    world, seen = careful.world, Counter()
    alone = Counter(each.place for each in world.needs)
    for need in (each for each in world.needs if alone[each.place] == 1):
        if not (deals := deals_over(careful, need)):
            continue
        first, middle_s = deals[0].order, (need.start_s + need.end_s) / 2
        if need.body.constraints.max_gsd_m == 10:
            free_s = world.passes(
                Plane.about(need.body.geometry), "sentinel-2", need.start_s, need.end_s
            )
            assert first.placed_s >= min(middle_s, free_s.max(initial=need.start_s))
            seen["waited"] += first.placed_s > need.start_s
        elif need.body.constraints.max_gsd_m == 1 and first.provider.name != "crew":
            assert (first.placed_s, first.price) == (need.start_s, 500)
            assert first.end_s == pytest.approx((first.start_s + need.end_s) / 2)
            seen["cheapest"] += 1
        for before, after in itertools.pairwise(deals):
            assert before.image is None
            assert before.closed_s <= after.order.placed_s
            seen["next"] += before.order.provider is not after.order.provider
    assert min(seen[each] for each in ("waited", "cheapest", "next")) > 0


def test_the_careful_buyer_keeps_a_quarter_while_emergencies_may_come(world):
    run = desk_of(SEED, DAYS).run("careful", Decimal(12_000), step_min=180)
    routine = [each for each in run.deals if not each.urgent]
    early_s = [e.order.placed_s for e in routine if e.order.placed_s <= world.last_arrival_s]
    committed = [sum(e.cost(at) for e in routine if e.order.placed_s <= at) for at in early_s]
    assert 8000 < max(committed) <= 9000
    assert run.spent(urgent=True) > 0


def test_passes_that_were_searched_once_are_those_that_the_service_would_find(world):
    intake, now = Intake(world), instant(T0 + 2 * DAY)
    every = intake.setup().backlog
    queued = (every.known_s <= now.timestamp()) & (every.end_s > now.timestamp())
    facts = SearchFacts(now, world.fleet, world.orbits, every.take(queued), {}, {}, {}, [])
    query = query_of(facts, DEFAULTS.schedule, partial(DEFAULTS.phases_in_sight, now))
    kept = passes.find(intake.windows, query, queued)
    fresh, _ = find_opportunities(query.targets, query.quality, query.offers)
    assert len(set(fresh.offer)) == 7
    for column in ("target", "offer", "phase", "asset", "sensor", "tier", "best_s", "difficulty"):
        assert getattr(kept, column) == pytest.approx(getattr(fresh, column), rel=0, abs=0.01)


def test_the_service_and_the_providers_agree_on_the_bill_and_on_what_came():
    run = simulate_desk(SEED, "lookahead", 200, DAYS, step_min=360)
    assert 0 < run.spent() == float(sum(each.spent for each in run.assignments))
    assert not any(each.is_open for each in run.assignments)
    served = {
        each.request_id
        for each in run.assignments
        if each.status is AssignmentStatus.COMPLETED and each.meets_request
        if each.terms["priority"] <= 0.6
    }
    shares = zip(run.world.needs, run.shares, strict=True)
    assert sum(share for need, share in shares if not need.body.urgent) == len(served)
    assert 0 < run.delivered(urgent=False) < 1


def invoke(module, *arguments):
    return CliRunner().invoke(module.command, list(map(str, arguments)), catch_exceptions=False)


def test_the_study_saves_its_tables_and_plots_and_resumes(tmp_path):
    month = ["--world", "C", "--days", DAYS, "--step-min", 360, "--policy", "careful"]
    study = [*month, "--policy", "order-everywhere", "--first-seed", SEED, "--seeds", 1]
    study += ["--jobs", 1, "--out", tmp_path, "--credit-percent", 50]
    invoke(experiment, *study)
    before = (tmp_path / "buying.jsonl").read_text()
    printed = invoke(experiment, *study, "--credit-percent", 400, "--resume").stdout
    after = (tmp_path / "buying.jsonl").read_text()
    assert after.startswith(before)
    assert printed == (tmp_path / "buying.md").read_text()
    figures = [json.loads(line)["figures"] for line in after.splitlines()]
    assert [0 < each["spent"] <= each["credit"] for each in figures] == [True] * 4
    assert figures[3]["spent"] > 1.5 * figures[2]["spent"]
    for kind in ("all", "routine", "emergency"):
        drawn = ElementTree.parse(tmp_path / f"buying-{kind}.svg")
        assert len(drawn.findall(".//{*}polyline")) == 2

    alone = invoke(simulate, *month, "--seed", SEED, "--credit-percent", 50, "--json").stdout
    assert json.loads(alone).items() >= (figures[0].items() - {("cpu_s", figures[0]["cpu_s"])})


def test_policies_are_compared_seed_by_seed():
    spent = {"careful": (100, 300), "lookahead": (80, 240)}
    findings = DeskFindings(
        DeskResult(DeskTrial(seed, policy, 100), {"spent": amount}, {})
        for policy, amounts in spent.items()
        for seed, amount in enumerate(amounts)
    )
    assert vars(findings.mean("spent", 100, "careful")) == pytest.approx(
        {"mean": 200, "error": 100}
    )
    assert vars(findings.ratio("spent", 100, "lookahead")) == pytest.approx(
        {"mean": 0.8, "error": 0}
    )


@pytest.mark.parametrize(
    ("module", "arguments", "said"),
    [
        (simulate, "--policy careful", "only for --world c"),
        (simulate, "--credit-percent 50", "only for --world c"),
        (simulate, "--world c --policy broker", "one of lookahead, paper, careful"),
        (simulate, "--world c --budget 5", "takes only"),
        (simulate, "--world c --days 0.5", "--days"),
        (experiment, "--world c --world a", "world c alone"),
        (experiment, "--world c --study sooner", "go with --study buying"),
        (experiment, "--study buying --credit-percent nan", "must be a number"),
    ],
)
def test_an_option_of_another_world_is_refused(module, arguments, said):
    refused = invoke(module, *arguments.split())
    assert (refused.exit_code, said in refused.stderr) == (2, True)
