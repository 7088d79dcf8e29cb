"""Sorting and searching arrays by two keys at once."""

import numpy as np
from numpy.typing import NDArray

from .arrays import Floats, Ints


def pair_keys(first: Ints | Floats, second: Ints | Floats | float) -> NDArray[np.complex128]:
    """Return one key for each pair, which orders by `first` and then by `second`.

    NumPy orders complex numbers by their real part and then their imaginary part, so
    `np.searchsorted`, which takes only one key, can look up such pairs. Integers must be below
    2**53, and no value may be NaN. Negate a key to order by it from high to low.
    """
    # `first + 1j * second` would turn an infinite `second` into NaN.
    keys = np.empty(len(first), dtype=np.complex128)
    keys.real, keys.imag = first, second
    return keys


def order_by(first: Ints | Floats, second: Ints | Floats) -> Ints:
    """Return the positions that sort by `first` and then by `second`. Ties keep their order.

    The result is that of `np.lexsort((second, first))`, but comes about five times as fast when
    `first` is already in order. The limits of `pair_keys` apply.
    """
    return np.argsort(pair_keys(first, second), kind="stable")
