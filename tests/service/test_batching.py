import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.service.group_commit import GroupCommit
from tests.support.peers import eventually


@pytest.mark.parametrize("failure", [None, ValueError("the batch failed")])
def test_those_who_wait_share_the_next_batch_and_its_outcome(failure):
    batcher, batches, release = GroupCommit(), [], threading.Event()

    def work(items):
        batches.append(sorted(items))
        release.wait(60)
        if failure and len(items) > 1:
            raise failure

    with ThreadPoolExecutor(4) as pool:
        first = pool.submit(batcher.store, 0, work)
        eventually(lambda: batches)
        rest = [pool.submit(batcher.store, n, work) for n in (1, 2, 3)]
        eventually(lambda: len(batcher._waiting) == 3)
        assert not any(each.done() for each in (first, *rest))
        release.set()
    assert batches == [[0], [1, 2, 3]]
    assert [each.exception() for each in (first, *rest)] == [None, failure, failure, failure]
