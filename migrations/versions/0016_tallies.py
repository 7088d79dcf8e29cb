"""Counts of requests, assignments and messages, and sums of the ledger, kept by triggers."""

import sqlalchemy as sa
from alembic import op

revision = "0016"
down_revision = "0015"

# For each table: the owner, status, is_part and amount of a row r; which rows count; and the
# columns that those depend on.
_TALLIED = {
    "requests": (
        "r.account, r.status, CASE WHEN r.parent_id IS NULL THEN 0 ELSE 1 END, "
        "CASE WHEN r.kind IS NULL THEN CAST(round(coalesce(r.value, 0) * 1e9) AS BIGINT) "
        "ELSE 0 END",
        "true",
        "status, kind, value",
    ),
    "assignments": (
        "r.planner_id, r.status, 0, 0",
        "r.rides_on IS NULL AND NOT r.from_archive",
        "status, rides_on, from_archive",
    ),
    "messages": ("'', r.status, 0, 0", "true", "status"),
    "ledger": (
        "coalesce(r.planner_id, ''), r.kind, 0, r.amount",
        "r.assignment_id IS NOT NULL",
        "kind, amount",
    ),
}
_INSERT = "INSERT INTO tallies (subject, slot, number, owner, status, is_part, amount)"
_OR_ADD = (
    "ON CONFLICT (subject, owner, status, is_part, slot) DO UPDATE "
    "SET number = tallies.number + excluded.number, amount = tallies.amount + excluded.amount"
)
_SIGNS = {"INSERT": {"new": 1}, "DELETE": {"old": -1}, "UPDATE": {"old": -1, "new": 1}}


def upgrade() -> None:
    op.create_table(
        "tallies",
        *(sa.Column(name, sa.Text, nullable=False) for name in ("subject", "owner", "status")),
        sa.Column("is_part", sa.Integer, nullable=False, autoincrement=False),
        sa.Column("slot", sa.BigInteger, nullable=False, autoincrement=False),
        *(sa.Column(name, sa.BigInteger, nullable=False) for name in ("number", "amount")),
        sa.PrimaryKeyConstraint("subject", "owner", "status", "is_part", "slot", name="pk_tallies"),
    )
    is_sqlite = op.get_bind().dialect.name == "sqlite"
    for table in _TALLIED:
        op.execute(_summed(table, "0", {table: 1}))
        for event in _SIGNS:
            (_for_each_row if is_sqlite else _for_each_statement)(table, event)
    op.drop_index("ix_requests_urgent_status", "requests")
    op.create_index(
        "ix_requests_urgent_status_revision_seq",
        "requests",
        ["urgent", "status", "revision", "seq"],
    )


def _summed(table: str, slot: str, signs: dict[str, int]) -> str:
    values, counts, _ = _TALLIED[table]
    changes = " UNION ALL ".join(
        f"SELECT {sign}, {values} FROM {source} r WHERE {counts}" for source, sign in signs.items()
    )
    return (
        f"WITH changes (sign, owner, status, is_part, amount) AS ({changes}) {_INSERT} "
        f"SELECT '{table}', {slot}, sum(sign), owner, status, is_part, sum(sign * amount) "
        "FROM changes GROUP BY owner, status, is_part "
        f"HAVING sum(sign) <> 0 OR sum(sign * amount) <> 0 {_OR_ADD}"
    )


def _for_each_statement(table: str, event: str) -> None:
    """Each transaction has a slot of its own, so that none waits for another."""
    name, signs = f"tally_{table}_{event.lower()}", _SIGNS[event]
    change = _summed(table, "txid_current()", {f"{age}_rows": sign for age, sign in signs.items()})
    op.execute(
        f"CREATE FUNCTION {name}() RETURNS trigger LANGUAGE plpgsql SET search_path FROM CURRENT "
        f"AS $$ BEGIN {change}; RETURN NULL; END $$"
    )
    tables = " ".join(f"{age} TABLE AS {age}_rows" for age in signs)
    op.execute(
        f"CREATE TRIGGER {name} AFTER {event} ON {table} REFERENCING {tables} "
        f"FOR EACH STATEMENT EXECUTE FUNCTION {name}()"
    )


def _for_each_row(table: str, event: str) -> None:
    values, counts, columns = _TALLIED[table]
    changes = []
    for age, sign in _SIGNS[event].items():
        row = f"{sign}, {values} * {sign} WHERE {counts}".replace("r.", f"{age}.")
        changes.append(f"{_INSERT} SELECT '{table}', 0, {row} {_OR_ADD};")
    on = f"UPDATE OF {columns}" if event == "UPDATE" else event
    op.execute(
        f"CREATE TRIGGER tally_{table}_{event.lower()} AFTER {on} ON {table} "
        f"BEGIN {' '.join(changes)} END"
    )
