"""What the problems return."""

import time
from dataclasses import dataclass

from ..backends.interface import Array
from ..engine.job import Job


@dataclass(frozen=True)
class Stats:
    """How a result was found.

    Attributes
    ----------
    backend : str
        The backend that ran.
    method : str
        The method that ran. ``"auto"`` gives ``"batches"``, with levels only if it had to switch.
    levels : int
        Levels of contraction.
    steps : int
        Dependent whole-device steps, rejected ones included.
    seconds : float
        Wall-clock time.
    """

    backend: str
    method: str
    levels: int
    steps: int
    seconds: float


def stats_of(job: Job, method: str) -> Stats:
    return Stats(job.backend.name, method, job.levels, job.steps, time.perf_counter() - job.began)


@dataclass(frozen=True, eq=False, repr=False)
class Balance:
    """A split of the columns in two, with its certificate.

    Attributes
    ----------
    signs : array of int8
        +1 or -1 for each column.
    row_sums : array of float64
        ``matrix @ signs``.
    discrepancy : float
        The objective's value.
    bounds : array of float64
        The proven bound on each ``abs(row_sums)``: the row's norm times ``sqrt(2 ln 4m)``.
    within_bounds : bool
        Whether every row meets its bound. Always true from `balance`.
    lower_bound : float
        No signs have a smaller discrepancy. If the two are equal, these signs are optimal.
    stats : Stats
        ``backend``, ``method``, ``levels``, ``steps`` and ``seconds``.

    Examples
    --------
    >>> import gpudisc
    >>> gpudisc.verify([[1, 1, 1]], [1, -1, 1])
    Balance(1 x 3, discrepancy=1 (optimal), lower_bound=1, within_bounds=True)
    """

    signs: Array
    row_sums: Array
    discrepancy: float
    bounds: Array
    within_bounds: bool
    lower_bound: float
    stats: Stats

    def __repr__(self) -> str:
        optimal = " (optimal)" if self.discrepancy <= self.lower_bound else ""
        return (
            f"Balance({len(self.row_sums)} x {len(self.signs)}, discrepancy={self.discrepancy:.6g}{optimal}, "
            f"lower_bound={self.lower_bound:.6g}, within_bounds={self.within_bounds})"
        )
