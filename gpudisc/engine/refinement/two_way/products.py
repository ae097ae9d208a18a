"""What the walk does with a matrix, and with vectors that have a number for each column."""

import numpy as np

from ....backends.array_types import Array, Float32s, Float64s, Int32s, Int64s, Signs
from ....backends.interface import Backend, Columns


class Products:
    """Here a vector has all the columns. On a cluster, each worker's has only its own."""

    def __init__(self, backend: Backend, columns: Columns) -> None:
        self.backend, self.columns = backend, columns

    def lots(self, key: int) -> Int32s:
        """Spread evenly from 0 to the number of columns."""
        return self.backend.shuffle_columns(self.columns.shape[1], key)

    def row_sums(self, vector: Float64s) -> Int64s:
        return self.backend.add_columns(self.columns, vector)

    def column_sums(self, factor: Float32s, squared: bool) -> Int64s:
        return self.backend.add_rows(self.columns, factor, squared)

    def largest(self, vector: Float64s) -> Array:
        """Magnitude."""
        return abs(vector).max()

    def total(self, vector: Int64s) -> Array:
        return vector.sum()

    def vector_of(self, signs: Signs) -> Float64s:
        return signs.astype(np.float64)

    def signs_of(self, vector: Signs) -> Signs:
        return vector

    def dot(self, one: Float64s, other: Float64s) -> Float64s:
        """With the same bits everywhere, and without waiting for the device."""
        terms = one * other
        unit = self.largest(terms) * 2.0 ** (self.columns.shape[1].bit_length() - 62) + 1e-300
        return self.total((terms / unit).astype(np.int64)) * unit
