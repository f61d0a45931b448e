import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dasknu.parallel.kernels import margins
from dasknu.parallel.kernels.columns import replaced


def test_an_array_grows_only_into_its_own_margins():
    array = margins.empty((4, 3), "f4", 2, 1)
    array[:] = 7
    wide = margins.widened(array, 2, 1)
    assert wide.shape == (7, 3)
    assert wide[2:6].ctypes.data == array.ctypes.data
    assert margins.widened(array, 3, 0) is None
    assert margins.widened(array, 0, 2) is None
    assert margins.widened(array[:, :2], 1, 1) is None
    assert margins.widened(array.view("u4"), 1, 1) is None
    # The neighbours of a plain view are another's values, even if it has been narrowed.
    whole = np.zeros((12, 3), "f4")
    assert margins.widened(margins.narrowed(whole[4:8], 1, 1), 1, 1) is None


@given(st.lists(st.tuples(st.sets(st.integers(0, 199)), st.integers(0, 9)), max_size=6))
def test_rows_are_replaced_in_order_with_or_without_a_copy(changes):
    column, expected = margins.empty((200,), "u4", 0, 12), np.arange(200, dtype="u4")
    column[:] = expected
    for turn, (rows, count) in enumerate(changes, 1):
        gone = np.array(sorted(row for row in rows if row < len(column)), np.int64)
        new = np.arange(count, dtype="u4") + 1000 * turn
        copied = replaced(column, gone, new, consume=False)
        np.testing.assert_array_equal(column, expected)
        expected = np.concatenate([np.delete(expected, gone), new])
        column = replaced(column, gone, new, consume=True)
        np.testing.assert_array_equal(copied, expected)
        np.testing.assert_array_equal(column, expected)


def test_the_longest_run_of_a_consumed_column_stays_in_place():
    column = replaced(np.arange(640, dtype="u4"), np.empty(0, int), np.empty(0, "u4"), False)
    result = replaced(column, np.array([1, 3, 638]), np.arange(5, dtype="u4"), consume=True)
    assert result[2:].ctypes.data == column[4:].ctypes.data
