"""Connected components: sets of rows that share no column with any other row."""

import numpy as np

from ...backends.array_types import Int32s
from ...backends.arrays import repeated
from ...backends.interface import Columns
from ..job import Job

# Measured on a CPU: a union costs as much as scoring this many entries.
UNION_WORK = 4


def row_components(job: Job, columns: Columns) -> Int32s:
    """For each row, the least row of its component."""
    xp, m = job.backend.xp, columns.shape[0]
    if not columns.entries:
        return xp.arange(m, dtype=np.int32)
    anchor = repeated(any_row_of(columns), columns.start, columns.entries)
    same = xp.ones(columns.entries, np.int8)
    job.count(work=UNION_WORK * (columns.entries + m))
    return job.backend.unite_columns(anchor, columns.row, same, m).root


def any_row_of(columns: Columns) -> Int32s:
    """One row of each column, which one being left open. An empty column gets that of a neighbour."""
    return columns.row[columns.start[:-1] % columns.entries]
