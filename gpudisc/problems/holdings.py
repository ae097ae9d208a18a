"""The sums that a `Split` keeps, from which it builds its table of deviations when that is first read."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.memory import handed_back, library_of
from ..certificate.deviations import Deviations
from ..certificate.part_sums import PackedSums, unpacked
from ..engine.job import Job

# Pairs of a row's number and its deviations, for the rows in which float64 sums would lose those.
ExactRows = tuple[tuple[int, list[float]], ...]


def exact_rows(deviations: Deviations, order: Int64s) -> ExactRows:
    """Return the deviations that were worked out exactly, in the caller's units and order of parts."""
    rank = np.argsort(order)
    return tuple(
        (row, (in_unit * float(deviations.matrix.unit[row]))[rank].tolist())
        for row, in_unit in deviations.exact.items()
    )


class Holdings(NamedTuple):
    """The sum of each row's entries in each part of a split.

    It shares no memory with the matrix, which the caller may go on to change.
    """

    ranges: list[PackedSums]
    order: Int64s  # the caller's number for each part, as the ranges number them
    unit: Float64s  # in which the ranges give each row's sums
    total: Float64s  # of each row
    shares: Float64s  # of the parts, in the caller's order

    @classmethod
    def exported(cls, job: Job, deviations: Deviations, order: Int64s) -> Self:
        """Return the sums behind these deviations, on the host or the GPU that the job's input came from."""
        xp, matrix = job.backend.xp, deviations.matrix
        *arrays, numbers, unit, total, shares = job.export(
            *(array for each in deviations.ranges for array in each),
            xp.asarray(order),
            matrix.unit,
            matrix.total * matrix.unit,
            xp.asarray(deviations.shares[np.argsort(order)]),
        )
        ranges = list(map(PackedSums, arrays[0::3], arrays[1::3], arrays[2::3]))
        return cls(ranges, numbers, unit, total, shares)

    def cells(self) -> Iterator[tuple[Array, Array, Array]]:
        """Yield the rows, the parts and the sums of each range's cells, in the caller's numbers and units."""
        for place, row_in_range, part, held in unpacked(self.ranges):
            (row,) = handed_back([row_in_range + place.start], library_of(self.total))
            yield row, self.order[part], held * self.unit[row]
