"""Long outlines, large areas and large files cost what they must, or are refused."""

import pytest
import shapely
import sqlalchemy as sa
from shapely.geometry import shape

from app.domain.geo import geometry, tiles
from app.domain.requests import RequestBody
from app.service.requests import change, submit
from app.store import tables
from tests.support.service import request_body
from tests.support.work import area, box, caller_of, counting, field, series


def stored_bytes(operator):
    columns = tables.requests.c.body, tables.outlines.c.geometry
    sizes = (sa.select(sa.func.sum(sa.func.length(sa.cast(each, sa.Text)))) for each in columns)
    with operator.service.database.read() as db:
        return sum(db.scalar(each) or 0 for each in sizes)


@pytest.fixture
def calls_of(monkeypatch):
    """`calls_of(module, name)` returns a list that gains the arguments of each call."""

    def watch(module, name):
        calls, real = [], getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: (calls.append(given), real(*given))[1])
        return calls

    return watch


def test_a_series_stores_and_reads_its_outline_once(serve, database_url, calls_of):
    operator, outline = serve(database_url, iteration_minutes=360), field(2_000)
    crew, body = operator.planner(), series(60, geometry=outline, tile_km=20)
    rings_read = calls_of(geometry, "_unwrapped")
    assert operator.post("/feasibility", body)["scenes"] == 168
    key = operator.post("/requests", body)["id"]
    operator.patch(f"/requests/{key}", {"priority": 0.9, "exclude_planners": ["crew"]})
    operator.patch(f"/planners/{crew.id}", {"name": "gang"})
    operator.get(f"/requests/{key}/probability")
    assert len(rings_read) <= 6  # About once for each call, and not for each occurrence.
    operator.move(6)

    occurrences = operator.all("/requests", parent_id=key)
    assert len(occurrences) == 55
    assert all(each["geometry"] == outline for each in occurrences)
    assert {(e["priority"], *e["exclude_planners"]) for e in occurrences} == {(0.9, "gang")}
    assert stored_bytes(operator) < len(str(outline)) + 56 * 1_000

    operator.patch(
        f"/requests/{key}", {"geometry": (moved := field(1_000)), "exclude_planners": []}
    )
    operator.move(12)
    assert [each["geometry"] for each in operator.all("/requests", parent_id=key)[:7]] == [
        *[outline] * 6,
        moved,
    ]
    assert crew.all("/assignments")[0]["geometry"] == moved


def test_long_outlines_make_a_page_shorter_and_none_is_skipped(quick, monkeypatch):
    monkeypatch.setattr("app.store.requests._VERTICES_IN_A_PAGE", 350)
    key = quick.post("/requests", series(360, geometry=field(100), tile_km=20))["id"]
    assert len(quick.get("/requests", parent_id=key)["items"]) == 3
    assert len({each["id"] for each in quick.all("/requests", parent_id=key)}) == 9


def test_parts_may_copy_only_so_much(quick):
    told = series(geometry=field(20_000), tile_km=20, callback_url="http://127.0.0.1:9/")
    wordy = series(geometry=box(0, 0, 1), tile_km=10, instructions="x" * 10_000)
    for body in (told, wordy):
        assert "the limit is 128 MiB" in quick.post("/requests", body, 422)["detail"]
    key = quick.post("/requests", series(from_h=60, geometry=box(0, 0, 1), tile_km=10))["id"]
    assert (
        "128 MiB" in quick.patch(f"/requests/{key}", {"instructions": "x" * 10_000}, 422)["detail"]
    )
    file = [area(7, west, instructions="x" * 10_000) for west in (0, 10, 20)]
    assert (
        "128 MiB" in quick.post("/requests/import", file, 413, params={"dry_run": True})["detail"]
    )


def test_a_dry_run_makes_no_parts_and_counts_those_of_the_import(quick, calls_of):
    file = [area(0.5), series(360, geometry=box(9, 9, 0.2), tile_km=10)]
    made = calls_of(tiles, "_written")
    counted = quick.post("/requests/import", file, params={"dry_run": True})["parts"]
    assert made == []
    assert counted == quick.post("/requests/import", file)["parts"] == 36 + 9 * 10
    assert len(quick.all("/requests", parts=True)) == counted


@pytest.mark.parametrize("dry_run", [True, False])
def test_a_file_that_is_plainly_too_large_is_refused_before_any_cut(quick, calls_of, dry_run):
    file, cuts = [area(8.45, 10 * n - 170) for n in range(30)], calls_of(tiles, "_bands")
    refusal = quick.post("/requests/import", file, 413, params={"dry_run": dry_run})
    assert "up to row 23 are over the limit of 200,000" in refusal["detail"]
    assert cuts == []


def test_a_long_outline_is_cut_into_the_same_tiles_in_halves(monkeypatch):
    def cut():
        star = geometry.Polygon.model_validate(field(1_201, 0.4, inner=0.8))
        return [shape(each.geometry.model_dump()) for each in tiles.cut(star, 10)]

    halved = cut()
    monkeypatch.setattr(tiles, "_HALVED_FROM_VERTICES", 10**9)
    assert len(halved) > 60
    assert shapely.area(shapely.symmetric_difference(halved, cut())).max() < 1e-12


def test_an_outline_whose_parts_have_too_many_vertices_is_refused(quick, monkeypatch):
    monkeypatch.setattr(tiles, "_MOST_VERTICES", 3_000)
    body = request_body(geometry=field(1_001, 0.4, inner=0.1), tile_km=10)
    assert "over the limit of 3,000 vertices" in quick.post("/requests", body, 422)["detail"]


def test_a_new_priority_takes_no_more_statements_for_a_larger_area(serve, cluster, calls_of):
    operator = serve(cluster.new_database(migrated=True))
    service, caller, statements = operator.service, caller_of(operator, operator), []
    for side_deg in (0.8, 2):
        body = RequestBody.model_validate(area(side_deg, tags=["a"]))
        key = submit.prepare_submission(service, caller, body)().id
        measured = calls_of(geometry, "extent_of")
        with counting() as work:
            change.update(service, caller, key, {"priority": 0.9})
        statements.append(work.statements)
        assert len(measured) <= 1
    assert statements[0] == statements[1] < 30
    parts = operator.all("/requests", parent_id=key, tag="a")
    assert [each["priority"] for each in parts] == [0.9] * 529
    operator.patch(f"/requests/{key}", {"tags": ["b"]})
    assert [len(operator.all("/requests", parent_id=key, tag=tag)) for tag in "ab"] == [0, 529]
