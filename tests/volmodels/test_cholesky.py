import numpy as np
import pytest

from volmodels.cholesky import solve, whiten


@pytest.mark.parametrize("size", [1, 7])
def test_the_factor_and_its_solutions_match_lapack(size):
    sample = np.random.default_rng(size).normal(size=(size, 30))
    covariance = sample @ sample.T
    whitened, factor, solution = sample.copy(), covariance.copy(), sample[:, 0].copy()
    whiten(whitened, factor)
    solve(factor, solution)
    np.testing.assert_allclose(factor, np.linalg.cholesky(covariance))
    np.testing.assert_allclose(whitened, np.linalg.solve(factor, sample))
    np.testing.assert_allclose(solution, np.linalg.solve(covariance, sample[:, 0]))
