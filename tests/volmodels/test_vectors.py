import math

import numpy as np
import pytest

from volmodels.compiled import compiled
from volmodels.vectors import dot, stack_zeros


@pytest.mark.parametrize("length", [0, 1, 15, 16, 17, 1000])
def test_a_dot_product_is_the_exact_sum_to_rounding_wherever_its_rows_start(length):
    first, second = np.random.default_rng(length).normal(size=(2, length + 5))
    row, longer = first[1 : length + 1], second[3:]
    found = dot(row, longer)
    assert found == pytest.approx(math.fsum(row * longer[:length]), abs=1e-12)
    assert dot(row.copy(), longer.copy()) == found


def test_arrays_on_the_stack_are_separate_and_start_at_zero_each_time():
    @compiled(cache=False)
    def marked():
        first, second = stack_zeros(2, 3), stack_zeros(2, 3)
        first[1, 2] += 1
        second[0][1] += 10
        return first[1, 2], first[0, 1], second[0, 1], second[1, 2], first.shape

    assert marked() == marked() == (1, 0, 10, 0, (2, 3))
