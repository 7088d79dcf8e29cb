import numpy as np

from app.domain.sorting import order_by, pair_keys


def test_order_by_two_keys_is_that_of_lexsort_with_ties_and_infinities():
    random = np.random.default_rng(0)
    first = random.integers(-5, 5, 500)
    second = random.choice([-np.inf, -1.5, -0.0, 0.0, 2.0, 1.8e9, np.inf], 500)
    assert order_by(first, second).tolist() == np.lexsort((second, first)).tolist()


def test_pairs_can_be_looked_up_in_sorted_keys():
    keys = pair_keys(np.array([0, 0, 2, 2]), np.array([1.0, 5.0, 1.0, 3.0]))
    wanted = pair_keys(np.array([0, 1, 2]), 3.0)
    assert np.searchsorted(keys, wanted, side="right").tolist() == [1, 2, 4]
