"""Rounding a table so that its margins are rounded too: controlled rounding."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.memory import move
from ..engine.initial.margins import round_with_margins
from ..engine.job import Job
from ..errors import warn
from ..inputs.checked import Matrix
from ..inputs.fractions import NOISE, on_grid
from ..inputs.grids import grid_of
from ..options import DEFAULT_EFFORT, BackendName, Options, Progress
from ..running import run_on_matrix
from .certificate import Proof, certify
from .results import Rounding
from .rounding import FOOTPRINT, find_rounding, measured

# A margin that moves this far went to neither its floor nor its ceiling, but for noise.
MISS = 1 - NOISE


def round_table(
    table: Any,
    *,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> Rounding:
    """Round each cell to its floor or ceiling, so that the sums are rounded too.

    In two dimensions, every row sum, every column sum and the total go to their floor or ceiling. In more,
    that may be impossible: the total does, the other margins come as near as `round_fractional` can bring
    them, and a warning counts the misses.

    Parameters
    ----------
    table : array, nested lists, sparse matrix, or pandas frame or series
        A frame keeps its labels, and its fields of text.
    effort, time_limit, seed, backend, threads, progress : as for `balance`
        In two dimensions the rounding is a maximum flow on the CPU, and needs neither effort nor a seed.

    Returns
    -------
    Rounding
        ``errors`` has how far each margin moved: the row sums, the column sums and the total. With more
        dimensions, margins come by falling number of the axes that they keep, and then in order of those
        axes.

    Raises
    ------
    InputError
        If the table or an option cannot be used.

    Examples
    --------
    >>> import gpudisc
    >>> gpudisc.round_table([[0.4, 0.3, 0.3], [1.6, 0.7, 2.7]]).values
    array([[1, 0, 0],
           [1, 1, 3]])
    """
    options = Options(
        effort=effort, time_limit=time_limit, seed=seed, backend=backend, threads=threads, progress=progress
    )
    grid = grid_of(table)
    is_flat = len(grid.shape) == 2

    def work(job: Job, margins: Matrix) -> Rounding:
        xp = job.backend.xp
        given = on_grid(xp, grid.cells, not is_flat, len(grid.cells))
        if not is_flat:
            return find_rounding(job, margins, given, "absolute")
        (row, column), (rows, columns), floor = grid.places, grid.shape, np.floor(grid.cells)
        with job.phase("flow"):
            is_up = round_with_margins(job, row, column, grid.cells - floor, (rows, columns))
        values, bound = given.floor + xp.asarray(is_up), xp.ones(rows + columns + 1)
        result = measured(job, margins, given, bound, values, "absolute", Proof(0.0), method="flow")
        certify(result.discrepancy < 1 and given.allows(values), "the rounded cells")
        return result

    result = run_on_matrix(work, grid.margins(), options, None if is_flat else FOOTPRINT)
    if not is_flat and (misses := int((abs(result.errors) >= MISS).sum())):
        warn(
            f"{misses:,} of {len(result.errors):,} margins went to neither floor nor ceiling; "
            f"the worst moved by {result.discrepancy:.3g}"
        )
    return replace(result, values=grid.rebuild(move(result.values, np)))
