"""Forced pairs: relative signs that every answer must have if its rows are to stay within given limits.

If a row has the entries a and b, and the L1 norm L, then giving the two terms one sign makes its |sum| at
least 2 (|a| + |b|) - L. If that is too much, they must oppose each other. Contracting such pairs forces more,
and a contradiction shows that the limits cannot be met.
"""

from dataclasses import replace

import numpy as np

from ...backends.array_types import Int64s
from ...backends.arrays import raise_to, segment_ids
from ...backends.interface import Columns
from ..columns import values_of
from ..job import Job
from .level import Level, union_level


class Contradiction(Exception):
    """No signs keep every row within its limit."""


def pass_work(columns: Columns) -> float:
    """Beside the merging, as timed on a CPU: some forty array operations, and a sort of the columns."""
    return 1e5 + 3 * columns.entries + 30 * sum(columns.shape)


def contract_forced_pairs(job: Job, columns: Columns, limit: Int64s) -> Level | None:
    """Contract each row's largest entry with all that must oppose it. None if there are none."""
    backend, xp, (m, n) = job.backend, job.backend.xp, columns.shape
    job.count(work=pass_work(columns))
    value = values_of(columns)
    magnitude = value if columns.value is None else abs(value)
    l1_norm = backend.add_columns(replace(columns, value=magnitude), xp.ones(n))
    largest = xp.zeros(m)
    raise_to(largest, columns.row, magnitude)
    excess = 2 * largest.astype(np.int64) - l1_norm - limit
    if (excess > 0).any():
        raise Contradiction

    # Another entry b must oppose the largest if 2 |b| + excess > 0. The largest itself then passes this test.
    large = xp.flatnonzero(magnitude > (-excess // 2).astype(np.float64)[columns.row])
    row = columns.row[large]
    column = segment_ids(columns.start, columns.entries)[large]
    is_positive = value[large] > 0

    # Twice the column of each row's largest entry, plus one if that entry is positive.
    top = xp.zeros(m, np.int64)
    leading = xp.flatnonzero(magnitude[large] == largest[row])
    xp.maximum.at(top, row[leading], 2 * column[leading].astype(np.int64) + is_positive[leading])

    forced = xp.flatnonzero(column != (top[row] >> 1))
    if not len(forced):
        return None
    own_top = top[row[forced]]
    one, other = (own_top >> 1).astype(np.int32), column[forced]
    have_one_sign = (own_top & 1) == is_positive[forced]
    parity = (1 - 2 * have_one_sign).astype(np.int8)
    parities = backend.unite_columns(one, other, parity, n)
    if (parities.parity[one] * parities.parity[other] != parity).any():
        raise Contradiction
    return union_level(job, columns, parities)
