"""The discrepancy of a random answer, which a command shows beside that of its own.

In a large matrix only a sample of the rows is measured, since all of them could take longer than the job.
"""

import statistics
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import gathered_segments, offsets_of

# The sampled rows hold about this many entries.
SAMPLE_ENTRIES = 2**19

# A function that takes a matrix, and returns its rows' absolute errors under each of some random answers.
RandomErrors: TypeAlias = Callable[[Any], Sequence[Float64s]]


class RowScale(NamedTuple):
    """How the objective counts each row: it divides the row's error by `norm`, and multiplies by `weight`."""

    norm: Float64s
    weight: Float64s

    def of(self, errors: Float64s, rows: Int64s | slice = slice(None)) -> Float64s:
        """Return the errors of these rows, by default all, as the objective counts them."""
        return errors / self.norm[rows] * self.weight[rows]


class AtRandom(NamedTuple):
    """The discrepancy of random answers, and how many rows it was measured on."""

    discrepancy: float  # the median over the random answers
    sampled_rows: int | None  # if not all rows were measured, so that the true figure may be higher


def at_random(
    matrix: sp.csr_array, errors_of: RandomErrors, scale: RowScale, scaled_bounds: Float64s
) -> AtRandom:
    """Return the discrepancy of random answers, measured on the rows with the largest scaled bounds.

    Those rows are likely to be the worst. A small matrix is measured whole.
    """
    rows = _sampled_rows(matrix, scaled_bounds)
    is_whole = len(rows) == matrix.shape[0]
    tries = errors_of(matrix if is_whole else _copy_of_rows(matrix, rows))
    discrepancy = statistics.median(float(scale.of(errors, rows).max(initial=0)) for errors in tries)
    return AtRandom(discrepancy, None if is_whole else len(rows))


def _sampled_rows(matrix: sp.csr_array, score: Float64s) -> Int64s:
    """Return the highest-scoring rows that hold about `SAMPLE_ENTRIES` entries, in rising order."""
    m = matrix.shape[0]
    if matrix.nnz <= SAMPLE_ENTRIES:
        return np.arange(m)
    most = -(-m * SAMPLE_ENTRIES // matrix.nnz)  # which is enough if they are of the usual length
    least_score = np.partition(score, m - most)[m - most]
    above, tied = np.flatnonzero(score > least_score), np.flatnonzero(score == least_score)
    leading = np.concatenate([above[np.argsort(-score[above], kind="stable")], tied[: most - len(above)]])
    held_before = offsets_of(matrix.indptr[leading + 1] - matrix.indptr[leading])[:-1]
    return np.sort(leading[held_before < SAMPLE_ENTRIES])


def _copy_of_rows(matrix: sp.csr_array, rows: Int64s) -> sp.csr_array:
    """Return `matrix[rows]`. SciPy's indexing would first copy a hypergraph's broadcast ones in full."""
    start, entry = gathered_segments(matrix.indptr, rows)
    return sp.csr_array((matrix.data[entry], matrix.indices[entry], start), (len(rows), matrix.shape[1]))
