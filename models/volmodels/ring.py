"""The latest entries of a series: the part of a model's state that is large and changes slowly."""

import numpy as np
from numpy.typing import NDArray


class Ring:
    """Entry number n is `values[:, n % size]`, in single precision; a slot not yet used is NaN.

    Its owner writes the slot of `count`, raises `count`, and never changes an earlier entry. So
    whoever stores a ring need only add the entries that are new.

    >>> ring = Ring(width=1, size=3)
    >>> ring.extend(np.array([[1, 2]]))
    >>> ring.extend(np.array([[3, 4]]))
    >>> ring.count, ring.latest(3).tolist()
    (4, [[2.0, 3.0, 4.0]])
    """

    __slots__ = ("count", "size", "values")

    def __init__(self, width: int, size: int, count: int = 0) -> None:
        self.values = np.full((width, size), np.nan, np.float32)
        self.size = size
        self.count = count  # of the entries ever written

    def latest(self, most: int) -> NDArray[np.float32]:
        """Oldest first. May share the ring's memory."""
        end = self.count % self.size
        start = end - min(most, self.count, self.size)
        if start >= 0:
            return self.values[:, start:end]
        return np.concatenate((self.values[:, start:], self.values[:, :end]), axis=1)

    def extend(self, entries: NDArray[np.float32]) -> None:
        """Takes (width, at most `size`) entries, oldest first."""
        start, added = self.count % self.size, entries.shape[1]
        fitting = min(added, self.size - start)
        self.values[:, start : start + fitting] = entries[:, :fitting]
        self.values[:, : added - fitting] = entries[:, fitting:]
        self.count += added
