import numpy as np
import pytest

from ssca_agents.solver.blocks import check_bounds


@pytest.mark.parametrize("bounds", [[(0, 5), (1, 7)], ((0, 5), (0, 5)), ((0, None), (1, None))])
def test_scipys_pairs_are_not_taken_for_lower_and_upper(bounds):
    with pytest.raises(ValueError, match="pair for each variable"):
        check_bounds(bounds, 2)


@pytest.mark.parametrize("bounds", [([0, 1], [5, 7]), [[0, 0], [5, 5]], np.array([[0, 1], [5, 7]])])
def test_lower_and_upper_are_taken_as_such(bounds):
    np.testing.assert_array_equal(check_bounds(bounds, 2), bounds)
