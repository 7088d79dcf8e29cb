"""The counts that triggers keep, against a scan of the tables."""

from collections import Counter

import pytest
import sqlalchemy as sa

from app.store import assignments, browsing, outbox, tables
from app.store.upkeep import tallies
from tests.support.tariffs import credit
from tests.support.work import area


def test_the_tallies_agree_with_a_scan_whatever_happens(operator, peer):
    credit(operator, 1000)
    crew, user = operator.planner(url=peer().url, fee="1.25", refundable=True), operator.user()
    points = [user.submit(lon=lon, hours=3, priority=0.3) for lon in range(4)]
    parent = operator.post("/requests", area(0.2))["id"]
    operator.move(0.5)
    for each, status in zip(
        crew.all("/assignments"), ("completed", "failed", "accepted"), strict=False
    ):
        crew.report(each, status)
    user.post("/requests/cancel", {"ids": points[:2]})
    operator.patch(f"/requests/{parent}", {"tile_km": 15})
    operator.move(4)

    every = [*operator.all("/requests"), *operator.all("/requests", parts=True)]
    every = list({each["id"]: each for each in every}.values())
    stats, lines = operator.get("/stats"), operator.all("/ledger")
    assert +Counter(stats["requests"]) == Counter(each["status"] for each in every)
    assert stats["value"] == pytest.approx(sum(e["value"] or 0 for e in every if not e["kind"]))
    kinds = Counter(each["kind"] for each in lines)
    assert float(stats["spent"]) == 1.25 * (kinds["charge"] - kinds["refund"]) > 0
    with operator.service.database.write() as db:
        for _ in range(2):
            sent = Counter(each["status"] for each in crew.all("/assignments"))
            assert {status: count for _, status, count in assignments.counts(db)} == sent
            assert +Counter(outbox.counts(db)) == Counter(
                db.scalars(sa.select(tables.messages.c.status))
            )
            own = Counter(each["status"] for each in user.all("/requests"))
            assert +Counter(browsing.counts(db, browsing.SearchFilter("desk"))) == own
            assert sum(browsing.counts(db, browsing.SearchFilter(None)).values()) == 5
            tallies.fold(db)
