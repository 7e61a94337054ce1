"""Cholesky's factorization of small matrices, where a call of LAPACK costs more than the work."""

import math

from volmodels.compiled import brief, inner
from volmodels.model import Floats


@inner()
def factorize(matrix: Floats) -> None:
    """Replaces a positive definite matrix by its lower factor L. Reads only the lower triangle."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[j, i] = 0.0
            matrix[i, j] = math.sqrt(rest) if i == j else rest / matrix[j, j]


@inner()
def solve(factor: Floats, vector: Floats) -> None:
    """Replaces `vector` by the x of L L' x = vector."""
    size = len(vector)
    for i in range(size):
        for j in range(i):
            vector[i] -= factor[i, j] * vector[j]
        vector[i] /= factor[i, i]
    for i in range(size - 1, -1, -1):
        for j in range(i + 1, size):
            vector[i] -= factor[j, i] * vector[j]
        vector[i] /= factor[i, i]


@brief()
def whiten(columns: Floats, covariance: Floats) -> None:
    """Replaces `covariance` by its factor L, and `columns` by L⁻¹ · columns."""
    factorize(covariance)
    for i in range(len(columns)):
        for k in range(columns.shape[1]):
            rest = columns[i, k]
            for j in range(i):
                rest -= covariance[i, j] * columns[j, k]
            columns[i, k] = rest / covariance[i, i]
