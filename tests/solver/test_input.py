import numpy as np
import pytest
from scipy import sparse

from repbid.errors import InputError
from repbid.solver import solve

GOOD = {
    "prices": [1, 2],
    "landscapes": [[0.5, 0.5]],
    "supply": [100],
    "eligible": [[True, True]],
    "demand": [10, 20],
    "target": [1.4, np.inf],
}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"prices": [2, 1]}, "prices[1] is 1; it must be above the price before it"),
        ({"prices": [-1, 1]}, "prices[0] is -1"),
        ({"prices": [1, np.inf]}, "prices[1] is inf"),
        ({"prices": [], "landscapes": [[]]}, "prices is empty"),
        ({"landscapes": [[5, 5]]}, "divide counts by their total"),
        ({"landscapes": [[0, 0]]}, "the sum of landscapes[0] is 0"),
        ({"landscapes": [[1.5, -0.5]]}, "landscapes[0, 1] is -0.5"),
        ({"landscapes": [0.5, 0.5]}, "landscapes must be a 2-dimensional array"),
        ({"supply": [np.nan]}, "supply[0] is nan"),
        ({"supply": ["many"]}, "supply must be a rectangular array of numbers"),
        ({"eligible": [[True], [True]]}, "eligible has shape (2, 1)"),
        ({"eligible": [[0.5, 1]]}, "eligible[0, 0] is 0.5; it must be true or false"),
        ({"eligible": sparse.csr_array([[1, 3]])}, "eligible[0, 1] is 3"),
        ({"eligible": sparse.coo_array(np.ones(2))}, "eligible has shape (2,)"),
        ({"demand": [10, -1]}, "demand[1] is -1"),
        ({"target": [None, 1]}, "target[0] is nan; it must be 0 or more, or inf for no limit"),
        ({"target": [1]}, "target has shape (1,)"),
        ({"priority": [1, np.nan]}, "priority[1] is nan"),
        ({"objective": "l1"}, "objective is 'l1'"),
        ({"method": "paper"}, "method is 'paper'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(InputError) as caught:
        solve(**GOOD | change)
    assert message in str(caught.value)


def test_all_problems_are_listed_at_once():
    with pytest.raises(InputError) as caught:
        solve(**GOOD | {"supply": [-1], "demand": [np.inf, 1], "target": [-2, 1]})
    assert len(caught.value.problems) == 3


def test_a_stored_zero_is_not_eligible_and_the_arguments_are_left_alone():
    eligible = sparse.csr_array(([0.0, 1.0], [0, 1], [0, 2]), shape=(1, 2))
    arrays = {name: np.array(value, dtype=float) for name, value in GOOD.items() if name != "eligible"}
    for array in arrays.values():
        array.flags.writeable = False
    np.testing.assert_array_equal(solve(**arrays, eligible=eligible).shortfall, [10, 0])
    assert eligible.nnz == 2


def test_shares_refuses_a_segment_that_is_not_there():
    with pytest.raises(IndexError, match="segment 1"):
        solve(**GOOD).shares(1)
