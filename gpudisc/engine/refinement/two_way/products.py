"""What the walk does with a matrix, and with vectors that have a number for each column."""

from functools import cached_property

import numpy as np

from ....backends.array_types import Array, Float32s, Float64s, Int32s, Int64s, Signs
from ....backends.arrays import repeatable_sum, totals_by
from ....backends.interface import Backend, Columns


class Products:
    """The walk's products in one process. On a cluster, a worker's vectors cover only its local columns."""

    def __init__(self, backend: Backend, columns: Columns, classes: Int64s | None) -> None:
        self.backend = backend
        self.columns = columns
        self.classes = classes

    def random_ranks(self, key: int) -> Int32s:
        """Return a random rank for each column, spread evenly from 0 to the number of columns."""
        return self.backend.shuffle_columns(self.columns.shape[1], key)

    def row_sums(self, vector: Float64s) -> Int64s:
        """Return the matrix times a vector."""
        return self.backend.add_columns(self.columns, vector)

    def column_sums(self, factor: Float32s, squared: bool) -> Int64s:
        """Return a vector times the matrix, or times its squares."""
        return self.backend.add_rows(self.columns, factor, squared)

    def class_totals(self, vector: Int64s) -> Array:
        """Return for each column the vector's total over the column's class."""
        assert self.classes is not None
        return totals_by(self.classes, vector, self._class_count)[self.classes]

    @cached_property
    def _class_count(self) -> int:
        assert self.classes is not None
        return int(self.classes.max()) + 1

    def largest_magnitude(self, vector: Float64s) -> Float64s:
        """Return the vector's largest magnitude, which is never quite zero."""
        return self.backend.find_quantum(vector, None, 1.0)

    def local_vector(self, signs: Signs) -> Float64s:
        """Return the vector of these signs, which are given for all columns."""
        return signs.astype(np.float64)

    def gathered(self, vector: Int64s) -> Int64s:
        """Return the vector for all columns, and not only for the local ones."""
        return vector

    def signs_of(self, vector: Float64s) -> Signs:
        """Return a sign for every column. A cluster fills in only the local ones."""
        return (1 - 2 * (vector < 0)).astype(np.int8)

    def dot(self, one: Float64s, other: Float64s) -> Float64s:
        """Return the dot product, with the same bits everywhere, and without waiting for the device."""
        return repeatable_sum(self.backend, one, times=other).reshape(1)
