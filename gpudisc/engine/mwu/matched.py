"""The paper's contraction in parts of two, whose columns are matched so that they cancel."""

from collections.abc import Iterator

from ...backends.array_types import Float64s
from ...backends.interface import Columns
from ..coarsening.hierarchy import FEWEST_COLUMNS, MOST_LEVELS
from ..coarsening.level import Level
from ..coarsening.matching import cancelling_matching, parts_of
from ..job import Job
from .potential import Potential
from .rounds import ScaledRows, contract

# A pair's sign hardly depends on the others', so few MWU rounds will do.
ROUNDS = 4
# Differences of columns are short, and only enough of them can cancel an offset. So a level must keep this
# many times the offset's squared norm as its variance.
VARIANCE_PER_OFFSET = 8


def matched_levels(
    job: Job, potential: Potential, columns: Columns, scale: Float64s, *, squared_offset: float
) -> Iterator[Level]:
    """For as long as columns cancel. Phi ends up over the last level's columns."""
    for depth in range(MOST_LEVELS):
        matching = cancelling_matching(job, columns, scale) if columns.shape[1] > FEWEST_COLUMNS else None
        if matching is None:
            return
        variance_left = matching.variance * max(1 - matching.score, 0.0)
        if variance_left < VARIANCE_PER_OFFSET * squared_offset:
            return
        order, indptr = parts_of(job, matching, columns)
        objective = ScaledRows(scale, largest_entry=matching.sketch.size.max())
        with job.progress_share(0.5):
            level = contract(
                job, potential, columns, indptr, order=order, rounds=ROUNDS, patience=0, objective=objective
            )
        if level is None:
            return
        job.levels = max(job.levels, depth + 1)
        yield level
        columns = level.columns
