import random
from datetime import timedelta

import pytest

from app.domain.phases import Cycle, Schedule
from tests.support.service import START


def minutes(count):
    return timedelta(minutes=count)


@pytest.mark.parametrize(
    ("upload_s", "due"), [(0, [0]), (1799, [0]), (1800, []), (3300, []), (3301, [1])]
)
def test_a_phase_is_due_between_now_and_the_next_iteration_plus_the_margin(upload_s, due):
    cycle = Cycle(first_phase=START + minutes(60), phase_s=3600, upload_s=upload_s)
    schedule = Schedule(minutes(30), minutes(5))
    # At 00:30 that is after 00:30 and before 01:05. Phases start at 01:00 and 02:00.
    listed = list(schedule.due(cycle, START + minutes(30)))
    assert listed == due


def test_with_no_margin_every_phase_is_due_exactly_once():
    chance = random.Random(0)
    for _ in range(50):
        schedule = Schedule(minutes(chance.choice([7, 30, 60])), minutes(0))
        cycle = Cycle(
            first_phase=START + minutes(chance.choice([180, 187.5])),
            phase_s=chance.choice([600, 1800, 5900.5]),
            upload_s=chance.choice([0, 300, 7200]),
        )
        now, due = START, []
        while now < START + timedelta(days=2):
            due += schedule.due(cycle, now)
            now = schedule.next_slot(now)
        assert due == list(range(len(due)))
        assert cycle.phase(due[-1]).cutoff <= now < cycle.phase(len(due)).cutoff


def test_slots_start_again_at_midnight():
    schedule, midnight = Schedule(minutes(7), minutes(0)), START + timedelta(days=1)
    assert schedule.slot(midnight - minutes(1)) == midnight - minutes(5)
    assert schedule.next_slot(midnight - minutes(5)) == midnight
    assert schedule.slots_between(START, midnight + minutes(8)) == 206 + 1
