"""The last word on each problem of a stack, as `recheck.py` gives it for a lone one."""

from typing import NamedTuple

import numpy as np

from ..backends.array_types import Bools, Float64s
from ..engine.stack import Stack
from ..inputs.checked import EXACT_SHARE, Matrix
from .lower_bounds import least_deviations
from .whole_totals import denominator_of


class Verdicts(NamedTuple):
    """The figures of a `Verdict`, with one of each for every problem."""

    discrepancy: Float64s
    lower_bound: Float64s
    optimal: Bools


def verdicts_on_stack(
    matrix: Matrix, stack: Stack, objective: str, largest: Float64s, shares: Float64s
) -> Verdicts:
    """Judge each problem by its rows' largest deviations that count. Only whole totals prove one optimal."""
    xp = matrix.backend.xp
    discrepancy, floor = (
        stack.largest(matrix.errors(each, objective))
        for each in (largest, least_deviations(matrix, shares, objective))
    )
    has_no_choice = stack.everywhere(~matrix.is_counted) | (len(shares) == 1)
    # The objective "relative" divides each row by another number, so only a value of 0 stands apart.
    gap = discrepancy - floor if objective != "relative" else xp.where(discrepancy > 0, np.inf, 0.0)
    is_optimal = has_no_choice | (gap < 0.75 * _granularities(matrix, stack, shares))
    return Verdicts(
        discrepancy, xp.where(is_optimal, discrepancy, xp.minimum(floor, discrepancy)), is_optimal
    )


def _granularities(matrix: Matrix, stack: Stack, shares: Float64s) -> Float64s:
    """Return a gap that any two of each problem's deviations keep, in the caller's units, or 0."""
    xp, quantum = matrix.backend.xp, matrix.quantum * matrix.unit
    finest = stack.by_problem(xp.where(matrix.is_counted, quantum, np.inf)).min(axis=1)
    if matrix.is_uniform:  # otherwise the quanta are powers of two, so the finest divides all others
        finest = xp.where(finest == stack.largest(quantum * matrix.is_counted), finest, 0.0)
    granularity = finest / (denominator_of(shares) or np.inf)
    return xp.where(
        granularity >= EXACT_SHARE * stack.largest(matrix.l1_norm * matrix.unit), granularity, 0.0
    )
