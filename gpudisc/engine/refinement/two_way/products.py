"""What the walk does with a matrix, and with vectors that have a number for each column."""

from functools import cached_property

import numpy as np

from ....backends.array_types import Array, Float32s, Float64s, Int32s, Int64s, Signs
from ....backends.arrays import repeatable_sum, totals_by
from ....backends.interface import Backend, Columns


class Products:
    """Here a vector has all the columns. On a cluster, each worker's has only its own."""

    def __init__(self, backend: Backend, columns: Columns, classes: Int64s | None) -> None:
        self.backend = backend
        self.columns = columns
        self.classes = classes

    def random_ranks(self, key: int) -> Int32s:
        """Spread evenly from 0 to the number of columns."""
        return self.backend.shuffle_columns(self.columns.shape[1], key)

    def row_sums(self, vector: Float64s) -> Int64s:
        return self.backend.add_columns(self.columns, vector)

    def column_sums(self, factor: Float32s, squared: bool) -> Int64s:
        return self.backend.add_rows(self.columns, factor, squared)

    def class_totals(self, vector: Int64s) -> Array:
        """For each column, the total over its class."""
        assert self.classes is not None
        return totals_by(self.classes, vector, self._class_count)[self.classes]

    @cached_property
    def _class_count(self) -> int:
        assert self.classes is not None
        return int(self.classes.max()) + 1

    def largest_magnitude(self, vector: Float64s) -> Float64s:
        """One number, which is never quite zero."""
        return self.backend.find_quantum(vector, None, 1.0)

    def own_share(self, signs: Signs) -> Float64s:
        """The vector of these signs, which are given for all columns."""
        return signs.astype(np.float64)

    def gathered(self, vector: Int64s) -> Int64s:
        """For all columns."""
        return vector

    def signs_of(self, vector: Float64s) -> Signs:
        """For all columns; a cluster fills in only this worker's."""
        return (1 - 2 * (vector < 0)).astype(np.int8)

    def dot(self, one: Float64s, other: Float64s) -> Float64s:
        """One number, with the same bits everywhere, and without waiting for the device."""
        return repeatable_sum(self.backend, one, times=other).reshape(1)
