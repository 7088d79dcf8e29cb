from datetime import UTC, datetime, timedelta

from tests.support.peers import eventually


def test_an_iteration_fires_by_itself_on_a_multiple_of_the_step(spawn, database_url, peer):
    operator, inbox = spawn(database_url, test_clock=None, iteration_minutes=0.05), peer()
    now = datetime.now(UTC)
    cycle = {"first_phase": (now + timedelta(minutes=4)).isoformat(), "phase_s": 3600}
    operator.planner(url=inbox.url, cycle=cycle)
    request = operator.submit(window={"end": (now + timedelta(hours=1)).isoformat()})

    [assignment] = eventually(inbox.assignments)

    assert assignment["request_id"] == request
    [slot] = [
        datetime.fromisoformat(each["slot"]) for each in operator.all("/iterations") if each["sent"]
    ]
    assert slot.timestamp() % 3 == 0
    operator.post("/clock", {"now": (now + timedelta(days=1)).isoformat()}, 404)
