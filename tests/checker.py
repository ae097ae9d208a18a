"""What a right answer is, in exact arithmetic and without any of gpudisc's code."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp


def check(matrix, result, objective="absolute"):
    """Assert the guarantee, and that every reported figure is true."""
    rows = sp.csr_array(matrix, dtype=np.float64, copy=True)
    rows.sum_duplicates()
    m, n = rows.shape
    assert result.signs.dtype == np.int8 and result.signs.shape == (n,)
    assert (abs(result.signs) == 1).all()
    assert result.within_bounds is True
    assert result.row_sums.shape == result.bounds.shape == (m,)
    errors = [0.0]
    for i, (begin, end) in enumerate(itertools.pairwise(rows.indptr)):
        entries, signs = rows.data[begin:end], result.signs[rows.indices[begin:end]]
        total, norm = math.fsum(entries * signs), math.hypot(*entries)  # fsum rounds once, at the end
        assert abs(total) <= norm * math.sqrt(2 * math.log(4 * m))
        assert math.isclose(result.bounds[i], norm * math.sqrt(2 * math.log(4 * m)), rel_tol=1e-12)
        assert math.isclose(result.row_sums[i], total, rel_tol=1e-14, abs_tol=norm * 1e-24)
        errors.append(abs(total) / (norm or 1) if objective == "relative" else abs(total))
    assert result.discrepancy == pytest.approx(max(errors), rel=1e-12, abs=0)
    assert 0 <= result.lower_bound <= result.discrepancy * (1 + 1e-12)


def optimum(dense, objective="absolute"):
    """The least discrepancy of a tiny matrix, by trying all signs."""
    rows = [[Fraction(entry) for entry in row] for row in np.asarray(dense, float).tolist()]
    divisors = [math.hypot(*row) or 1 if objective == "relative" else 1 for row in rows]
    return min(
        max(
            float(abs(sum(a * s for a, s in zip(row, (1, *signs), strict=True)))) / divisor
            for row, divisor in zip(rows, divisors, strict=True)
        )
        for signs in itertools.product((1, -1), repeat=len(rows[0]) - 1)
    )
