"""What a split keeps of its matrix, so that it can give its table of deviations later."""

from typing import Any, NamedTuple, Self

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s
from ..backends.arrays import offsets_of, totals_by
from ..backends.memory import device_of, handed_back, library_of
from ..engine.job import Job
from ..inputs.deviations import Deviations
from ..inputs.part_sums import PackedSums, unpacked

# Rows whose deviations cancel too far for their cells' sums, each with those deviations.
ExactRows = tuple[tuple[int, list[float]], ...]


def exact_rows(deviations: Deviations, order: Int64s) -> ExactRows:
    """Return them in the caller's units, and with the parts in the caller's order."""
    return tuple(
        (row, (in_unit * float(deviations.matrix.unit[row]))[np.argsort(order)].tolist())
        for row, in_unit in deviations.exact.items()
    )


class Holdings(NamedTuple):
    """What each part holds of each row. It is a copy, since the caller may go on to change the matrix."""

    total: Float64s  # of each row
    shares: Float64s  # of the parts, in the caller's order
    unit: Float64s  # of each row's cells
    order: Int64s  # the caller's number for each part that the cells name
    ranges: list[PackedSums]

    @classmethod
    def exported(cls, job: Job, deviations: Deviations, order: Int64s) -> Self:
        """Return them in the memory that the job's input came from."""
        xp, matrix, rank = job.backend.xp, deviations.matrix, np.argsort(order)
        total, shares, unit, numbers, *arrays = job.export(
            matrix.total * matrix.unit,
            xp.asarray(deviations.shares[rank]),
            matrix.unit,
            xp.asarray(order),
            *(array for each in deviations.ranges for array in each),
        )
        ranges = list(map(PackedSums, arrays[0::3], arrays[1::3], arrays[2::3]))
        return cls(total, shares, unit, numbers, ranges)

    @classmethod
    def of_cells(cls, row: Any, part: Any, held: Array, total: Float64s, shares: Float64s) -> Self:
        """Return those of cells in the caller's units and numbers, which are sorted by row.

        A cluster gives a whole table, with slices for `row` and `part`. Versions up to 0.3.0 pickled arrays.
        """
        xp, rows, parts = library_of(total), len(total), len(shares)
        with device_of(total):
            if isinstance(row, slice):
                cells = PackedSums(np.arange(rows + 1) * parts, np.tile(np.arange(parts), rows), held.ravel())
            else:
                cells = PackedSums(offsets_of(totals_by(row, 1, rows)), part, held)
            return cls(total, shares, xp.ones(rows), xp.arange(parts), [cells])

    def deviations(self, exact: ExactRows) -> Float64s:
        """Return the table of rows by parts."""
        xp, parts = library_of(self.total), len(self.shares)
        with device_of(self.total):
            table = -xp.asarray(self.total)[:, None] * self.shares
            for place, row, part, held in unpacked(self.ranges):
                cell = row * parts + xp.asarray(self.order)[part]
                table[place].ravel()[cell] += held * xp.asarray(self.unit)[place][row]
            for exact_row, deviations in exact:
                table[exact_row] = xp.asarray(deviations)
            return handed_back([table], xp)[0]
