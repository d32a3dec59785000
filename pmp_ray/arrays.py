"""Array types, and the grouping that every sparse index is built with."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pmp_ray.jit.decorators import kernel

Ints = NDArray[np.int32]
Longs = NDArray[np.int64]
Floats = NDArray[np.float64]
Bools = NDArray[np.bool_]
FEW_KEYS = 500  # numpy sorts these as quickly as a kernel, and needs no compiling


def ints(values: ArrayLike) -> Ints:
    """The one integer layout that kernels are compiled for: contiguous, writable, 32 bits."""
    return _writable(np.asarray(values).astype(np.int32, order="C", copy=False))


def floats(values: ArrayLike) -> Floats:
    """The same for real numbers: contiguous, writable, 64 bits."""
    return _writable(np.asarray(values).astype(np.float64, order="C", copy=False))


def _writable(array: NDArray[Any]) -> NDArray[Any]:
    return array if array.flags.writeable else array.copy()


def starts(counts: ArrayLike) -> Ints:
    """Where each run begins, and where the last one ends, given the runs' lengths."""
    start = np.zeros(np.size(counts) + 1, np.int32)
    start[1:] = np.cumsum(counts)
    return start


def owners(start: Ints) -> Ints:
    """The run that each position belongs to: the inverse of `starts`."""
    return np.repeat(np.arange(len(start) - 1, dtype=np.int32), start[1:] - start[:-1])


def order_of_distinct(keys: ArrayLike) -> NDArray[np.intp]:
    """The positions of keys that are all different, from the lowest key.

    Where keys may tie, use `np.argsort(keys, kind="stable")`. This sort is quicker, but the order
    in which it leaves ties depends on the processor.
    """
    return np.argsort(keys)


def group_by(key: ArrayLike, n_keys: int) -> tuple[Ints, Ints]:
    """`start, order` such that `order[start[k]:start[k + 1]]` are key k's positions, in order.

    >>> start, order = group_by([1, 0, 1], n_keys=2)
    >>> start.tolist(), order.tolist()
    ([0, 1, 3], [1, 0, 2])
    """
    keys = ints(key)
    start = starts(np.bincount(keys, minlength=n_keys))
    if len(keys) <= FEW_KEYS:
        return start, ints(np.argsort(keys, kind="stable"))
    order = np.empty(len(keys), np.int32)
    _scatter(keys, start.copy(), order)
    return start, order


@kernel
def _scatter(keys: Ints, cursor: Ints, order: Ints) -> None:
    """Fill `order` by a counting sort. `cursor`, each key's next free place, is advanced."""
    for position in range(len(keys)):
        order[cursor[keys[position]]] = position
        cursor[keys[position]] += 1
