"""What the splits of a stack must achieve: each problem's sizes, and its bounds."""

from typing import NamedTuple

import numpy as np

from ..backends.array_types import Float64s, Int64s
from ..backends.arrays import segment_ids
from ..certificate.bounds import bounds_of_stack
from ..engine.stack import Stack
from ..inputs.checked import Matrix
from ..inputs.request import Request
from ..inputs.sizes import shares_and_sizes
from ..inputs.stacks import StackedRows


class StackPlan(NamedTuple):
    """The sizes and bounds of a stack. Parts are numbered by falling share, as in `SplitRules`."""

    stack: Stack  # with the caller's order of columns
    row_counts: Int64s  # as in `StackedRows`
    first_column: Int64s
    order: Int64s  # the caller's number for each part
    shares: Float64s
    counts: Int64s  # of the columns, with a line for each problem, on the host
    keeps_counts: bool
    bound: Float64s  # in each row's unit


def plan_stack(matrix: Matrix, given: StackedRows, request: Request) -> StackPlan:
    """Work out the sizes once for each number of columns, and from them the bounds."""
    xp, n = matrix.backend.xp, matrix.rows.shape[1]
    widths, kind = np.unique(np.diff(given.first_column), return_inverse=True)
    all_shares, counts = zip(
        *(shares_and_sizes(request.parts, width) for width in widths.tolist()), strict=True
    )
    order = np.argsort(-all_shares[0], kind="stable")
    shares, counts_of_kinds = all_shares[0][order], np.array(counts)[:, order]
    stack = Stack(len(kind), segment_ids(xp.asarray(given.first_column), n).astype(np.int64))
    bound = bounds_of_stack(matrix, stack, shares, counts_of_kinds, kind=kind, row_counts=given.row_counts)
    return StackPlan(
        stack,
        given.row_counts,
        given.first_column,
        order,
        shares,
        counts_of_kinds[kind],
        request.exact_sizes,
        bound,
    )
