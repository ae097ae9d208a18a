"""Rounding a table so that its margins are rounded too: controlled rounding."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.memory import move
from ..certificate.recheck import certify
from ..engine.initial.margins import round_with_margins
from ..engine.job import Job
from ..errors import warn
from ..inputs.checked import Matrix
from ..inputs.fractions import NOISE, on_grid
from ..inputs.grids import Grid, grid_of
from ..options import DEFAULT_EFFORT, BackendName, Options, Progress, check_number
from ..running import run, run_on_matrix
from .results import Rounding, stats_of
from .rounded_values import Aims
from .rounding import FOOTPRINT, find_rounding

# A margin that moves this far went to neither its floor nor its ceiling, but for noise.
MISS = 1 - NOISE
# Float64 holds no more.
MOST_DECIMALS = 15


def round_table(
    table: Any,
    *,
    decimals: int = 0,
    effort: float = DEFAULT_EFFORT,
    time_limit: float | None = None,
    seed: int = 0,
    backend: BackendName = "auto",
    threads: int | None = None,
    progress: Progress = False,
) -> Rounding:
    """Round each cell to its floor or ceiling, so that the sums are rounded too.

    In two dimensions, every row sum, every column sum and the total go to their floor or ceiling. Of all
    such roundings it takes one that changes the cells least in total. In more dimensions, that may be
    impossible: the total does, the other margins come as near as `round_fractional` can bring them, and a
    warning counts the misses.

    Parameters
    ----------
    table : array, nested lists, sparse matrix, or pandas frame or series
        A frame keeps its labels, and its fields of text.
    decimals : int
        The decimals to keep: 2 for cents, or -3 for thousands. With more than 0, the values are floats.
    effort, time_limit, seed, backend, threads, progress : as for `balance`
        In two dimensions the rounding is a minimum-cost flow on the CPU, and needs neither effort nor a seed.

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
    check_number("decimals", decimals, -MOST_DECIMALS, MOST_DECIMALS, whole=True)
    grid, unit = grid_of(table, int(decimals)), 10.0 ** -int(decimals)
    if len(grid.shape) == 2:
        result = run(_round_by_flow, grid, prepare=lambda same: same, options=options)
    else:

        def work(job: Job, margins: Matrix) -> Rounding:
            given = on_grid(job.backend.xp, grid.cells, True, len(grid.cells))
            return find_rounding(job, margins, given, Aims("absolute"))

        result = run_on_matrix(work, grid.margins(), options, FOOTPRINT)
        if misses := int((abs(result.errors) >= MISS).sum()):
            warn(
                f"{misses:,} of {len(result.errors):,} margins went to neither floor nor ceiling; "
                f"the worst moved by {result.discrepancy * unit:.3g}"
            )
    in_callers_units = {
        name: getattr(result, name) * unit for name in ("errors", "bounds", "discrepancy", "lower_bound")
    }
    return replace(result, values=grid.rebuild(move(result.values, np)), **in_callers_units)


def _round_by_flow(job: Job, grid: Grid) -> Rounding:
    (row, column), (rows, columns) = grid.places, grid.shape
    fraction = grid.cells - np.floor(grid.cells)
    with job.phase("flow"):
        is_up = round_with_margins(
            job, row, column, fraction, shape=(rows, columns), is_whole=grid.whole_margins()
        )
    with job.phase("certify"):
        errors = grid.margin_sums(is_up - fraction)
    discrepancy, least = float(abs(errors).max()), float(abs(errors - np.rint(errors)).max())
    job.phases.note_final_discrepancy(discrepancy)
    certify(discrepancy < 1 + NOISE, "the rounded cells")
    return Rounding(
        values=np.floor(grid.cells).astype(np.int64) + is_up,
        errors=errors,
        discrepancy=discrepancy,
        bounds=np.ones(len(errors)),
        within_bounds=True,
        stats=stats_of(job, "flow"),
        lower_bound=least,
        optimal=discrepancy < 0.5 - NOISE,  # every margin went to the nearer side
    )
