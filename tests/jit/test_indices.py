"""Compiled kernels take an index to be zero or more, so a negative one would read other memory."""

import numpy as np
import pytest

from pmp_ray.jit.decorators import inlined
from pmp_ray.jit.dispatchers import _compile
from tests.every_kernel import guarded


def test_a_tables_last_row_and_slices_keep_their_meaning():
    @inlined
    def last(table, row):
        return table[row, 1] + table[row][0] + table[0][row:][0]

    def kernel(table, row):
        table[row, 2] = last(table, row)

    table = np.array([[1, 2, 3], [40, 50, 0]])
    _compile(kernel)(table, -1)
    assert table[1, 2] == 50 + 40 + 3


def test_the_compiler_no_longer_counts_from_the_end():
    def look_up(row, place):
        return row[place]

    checked = _compile(look_up, boundscheck=True)
    assert checked(np.arange(3), 2) == 2
    with pytest.raises(IndexError):
        checked(np.arange(3), -1)


@pytest.mark.parametrize("look_up", [lambda own: own[0][-1], lambda own: own[0, np.int32(-1)]])
def test_the_run_of_every_kernel_in_python_would_notice_a_negative_index(look_up):
    table = guarded(np.zeros((2, 2)))
    assert table[-1, 0] == table[-1][1] == 0
    with pytest.raises(IndexError, match="negative"):
        look_up(table)
