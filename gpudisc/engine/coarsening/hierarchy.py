"""Contracting a problem level by level: from nothing under the guard, or around an answer that exists."""

from collections.abc import Iterator

import numpy as np

from ...backends.array_types import Float64s, Int64s, Signs
from ...backends.interface import Columns
from ..initial.differencing import FEW_ROWS, MOST_COLUMNS
from ..job import Job
from ..mwu.potential import Potential
from ..mwu.rounds import Objective, contract
from .classes import pairs_around
from .level import Level, chained, settling
from .matching import Terms, cancelling_matching, parts_of
from .merging import merge

# A pair's sign hardly depends on the others', so few rounds will do.
ROUNDS = 4
MOST_LEVELS = 64
# So few are searched exactly in no time, however many the rows.
FEWEST_COLUMNS = 12
# Beyond this many columns for each row, and this many entries, more columns buy little.
COLUMNS_PER_ROW, WIDE_ENTRIES = 32, 2**20


def useful_columns(columns: Columns) -> int:
    """How many are worth contracting. The others need only signs that keep the sums small."""
    m, n = columns.shape
    return max(COLUMNS_PER_ROW * m, WIDE_ENTRIES * n // max(columns.entries, 1))


def matched_levels(job: Job, potential: Potential, columns: Columns, scale: Float64s) -> Iterator[Level]:
    """The paper's contraction, in parts of two that cancel. Phi ends up over the last level's columns."""
    for depth in range(MOST_LEVELS):
        matching = cancelling_matching(job, columns, scale) if columns.shape[1] > FEWEST_COLUMNS else None
        if matching is None:
            return
        order, indptr = parts_of(job, matching, columns)
        objective = Objective(scale, largest=matching.sketch.size.max())
        with job.stage(0.5):
            level = contract(
                job, potential, columns, indptr, order=order, rounds=ROUNDS, patience=0, objective=objective
            )
        if level is None:
            return
        job.levels, job.method = max(job.levels, depth + 1), "matching"
        yield level
        columns = level.columns


def levels_around(
    job: Job, columns: Columns, signs: Signs, scale: Float64s, classes: Int64s | None
) -> list[Level]:
    """Levels that can express these signs. They only serve a search, so they need no guard.

    With few rows they end where differencing can begin, since that finds better partners than matching.
    """
    xp, (m, n), levels = job.backend.xp, columns.shape, []
    has_few_rows = m <= FEW_ROWS
    wanted = min(n, MOST_COLUMNS * (1 if classes is None else 2) if has_few_rows else useful_columns(columns))
    if wanted < n or has_few_rows:
        first = job.salt % (n - wanted + 1)
        levels.append(settling(job, columns, signs, first=first, last=first + wanted))
        columns, signs = levels[-1].columns, signs[first : first + wanted]
        classes = None if classes is None else classes[first : first + wanted]
    uncontracted = len(levels)
    if classes is not None:
        pairs = pairs_around(job, columns, signs, scale, classes, is_needed=has_few_rows)
        if pairs is None:
            return []
        levels = [chained(job, levels[0], pairs) if levels else pairs]  # lone flips would break the classes
        uncontracted = 0
        columns, signs = pairs.columns, xp.ones(pairs.columns.shape[1], np.int8)

    while not has_few_rows and len(levels) < MOST_LEVELS and columns.shape[1] > FEWEST_COLUMNS:
        matching = cancelling_matching(job, columns, scale, Terms(signs=signs))
        if matching is None:
            break
        order, indptr = parts_of(job, matching, columns)
        merged = merge(job, columns, indptr, signs[order], order=order)
        levels.append(Level.of(merged, indptr, signs[order], order, settled=signs))
        columns, signs = merged, xp.ones(merged.shape[1], np.int8)
    return levels if has_few_rows or len(levels) > uncontracted else []
