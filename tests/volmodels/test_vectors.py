import math

import numpy as np
import pytest

from volmodels.compiled import compiled
from volmodels.vectors import dot


@compiled(cache=False)
def dot_of(first, second):
    return dot(first, second)


@pytest.mark.parametrize("length", [0, 1, 15, 16, 17, 1000])
def test_a_dot_product_is_the_exact_sum_to_rounding_wherever_its_rows_start(length):
    first, second = np.random.default_rng(length).normal(size=(2, length + 5))
    row, longer = first[1 : length + 1], second[3:]
    found = dot_of(row, longer)
    assert found == pytest.approx(math.fsum(row * longer[:length]), abs=1e-12)
    assert dot_of(row.copy(), longer.copy()) == found
