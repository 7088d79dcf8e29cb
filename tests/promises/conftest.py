from itertools import count

import pytest

from tests.promises.forked import Forked


@pytest.fixture
def fork(keep, tmp_path):
    """Like `spawn`, but quicker to start."""
    numbers = count()
    return lambda url, **settings: keep(Forked(url, tmp_path / f"{next(numbers)}.log", **settings))
