"""What the problems return."""

import math
import time
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s, Int64s, Signs
from ..backends.memory import device_of, handed_back, library_of
from ..certificate.violations import Complaint
from ..engine.job import Job
from .balance_table import BalanceTable
from .holdings import ExactRows, Holdings


@dataclass(frozen=True)
class Phase(dict[str, Any]):
    """What one named phase of a job cost and gained, over all the times that it ran.

    It is also a dict of its attributes, so that ``json.dumps(vars(stats))`` works.

    Attributes
    ----------
    work : float
        Counted, so it is the same on every machine. Its unit is the work of looking at one nonzero.
    seconds : float
        Wall-clock time, until a GPU has finished the phase's kernels.
    discrepancy : float or None
        Of the best answer when the phase last ended, by the engine's numbers. None before there is an answer.
        Where a split minimises the imbalance, it is that.
    gain : float
        How far that fell during the phase.

    Examples
    --------
    >>> import gpudisc
    >>> phases = gpudisc.balance([[8, 7, 6, 5, 4]]).stats.phases
    >>> phases["certify"].discrepancy
    0.0
    """

    work: float
    seconds: float
    discrepancy: float | None
    gain: float

    def __post_init__(self) -> None:
        self.update(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.update(state)  # version 0.3.0 pickled the attributes alone


@dataclass(frozen=True)
class Stats:
    """How a result was found.

    Attributes
    ----------
    backend : str
        The backend that ran.
    method : str
        The method that ran. ``"auto"`` gives ``"matching"`` where columns cancel, or else ``"batches"``.
        It gives ``"pairwise"`` if it had to hand over to that method. A split names its start: ``"dealing"``,
        ``"longest first"``, ``"bisection"``, ``"strata"``, or the caller's ``"start"``. A job that went on
        from a saved answer has ``"checkpoint"``.
    levels : int
        The most levels of contraction that were built at once.
    steps : int
        Dependent steps, refused ones included: each must end before the next can begin.
    seconds : float
        Wall-clock time.
    depth : int or None
        The same chain, with each column, edge or move that a step takes in turn counted as one. None in a
        result that version 0.1.0 saved.
    phases : dict of str to Phase, or None
        In the order in which they first ran. None in a result that version 0.2.0 or an earlier one saved.
    effort : float or None
        That was spent. Given as `effort`, it yields the same answer on any machine. None as for `phases`,
        for a job that went on from a checkpoint's answer, and for an unbiased draw that ran out of time
        between its bits.
    """

    backend: str
    method: str
    levels: int
    steps: int
    seconds: float
    depth: int | None = None
    phases: dict[str, Phase] | None = field(default=None, hash=False, repr=False)
    effort: float | None = None


def stats_of(job: Job, method: str) -> Stats:
    """Return the statistics of a job that is about to end."""
    return Stats(
        backend=job.backend.name,
        method=method,
        levels=job.levels,
        steps=job.steps,
        seconds=time.perf_counter() - job.began,
        depth=job.depth,
        phases={name: Phase(**vars(totals)) for name, totals in job.phases.totals.items()},
        effort=job.effort.spent if job.effort.can_be_repeated else None,
    )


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
        No signs have a smaller discrepancy; with `equal_sizes`, none with equal sides.
    optimal : bool
        Whether these signs are proven optimal, in exact arithmetic, for the entries as given.
    feasible : bool
        Whether the sides have their sizes. Only `column_sizes` can be missed.
    stats : Stats
        ``backend``, ``method``, ``levels``, ``steps``, ``depth``, ``seconds``, ``effort`` and ``phases``.

    Examples
    --------
    >>> import gpudisc
    >>> gpudisc.verify([[1, 1, 1]], [1, -1, 1])
    Balance(1 x 3, discrepancy=1 (optimal), lower_bound=1, within_bounds=True)
    """

    signs: Signs
    row_sums: Float64s
    discrepancy: float
    bounds: Float64s
    within_bounds: bool
    lower_bound: float
    stats: Stats
    optimal: bool = False
    feasible: bool = True

    def __repr__(self) -> str:
        return (
            f"Balance({len(self.row_sums)} x {len(self.signs)}, {_discrepancy(self)}, "
            f"lower_bound={self.lower_bound:.6g}, within_bounds={self.within_bounds})"
        )


class BrokenLimits(NamedTuple):
    """The entries of a split's table of violations that are not zero, on the host."""

    rows: int  # of that table
    row: Int64s
    part: Int64s
    amount: Float64s


@dataclass(frozen=True, eq=False, repr=False)
class Split:
    """A split of the columns into parts, with its certificate.

    Attributes
    ----------
    labels : array of int64
        The part of each column, from 0.
    sizes : array of int64
        The columns in each part.
    shortfall : array of int64
        The size asked for, less `sizes`. All zero unless there are groups.
    deviations : array of float64, rows x parts
        What each part holds of each row, less its share of the row's total. Built when first read.
    discrepancy : float
        The objective's value.
    bounds : array of float64
        The proven bound on each row's ``abs(deviations)``. It is widened for a row that the limits took
        beyond it, and under the objective ``"excess"`` for one in which a part lacks more.
    within_bounds : bool
        Whether every row meets its bound. Always true from `split`.
    lower_bound : float
        No split into parts of these sizes, and under the same rules, has a smaller discrepancy.
    optimal : bool
        Whether this split is feasible, and proven optimal in exact arithmetic.
    feasible : bool
        Whether every limit and every other rule is kept, by the caller's numbers.
    violations : array of float64, rows x parts
        By how much each part is beyond its limit in each row, or 0. From `split_table`, it has a row for each
        field with a limit. Built when first read.
    part_names : list or None
        If the parts were given names.
    balance_table : BalanceTable or None
        From `split_table`.
    stats : Stats

    Examples
    --------
    >>> import gpudisc
    >>> gpudisc.split([[1, 1, 1, 1, 1, 1]], 3)
    Split(1 x 6, sizes=[2, 2, 2], discrepancy=0 (optimal))
    """

    labels: Int64s
    sizes: Int64s
    shortfall: Int64s
    discrepancy: float
    bounds: Float64s
    within_bounds: bool
    stats: Stats
    _largest: Float64s  # of each row's abs(deviations)
    # It is a `Holdings`. From a cluster or an old pickle, it begins with the rows, the parts and the sums of
    # some cells instead. Either way, it ends with the rows' totals and the parts' shares.
    _sparse: tuple[Any, ...]
    _imbalance: float | None = None  # what a split without an objective minimises
    lower_bound: float = 0.0
    optimal: bool = False
    _exact: ExactRows = ()
    part_names: list[Any] | None = None
    balance_table: BalanceTable | None = None
    feasible: bool = True
    _excess: Float64s | None = None  # of each row, if that is the objective
    _broken: BrokenLimits | None = None  # if there are limits
    _complaint: Complaint | None = None  # about those that are broken

    @cached_property
    def violations(self) -> Float64s:
        broken = self._broken
        dense = np.zeros((len(self.bounds) if broken is None else broken.rows, len(self.sizes)))
        if broken is not None:
            dense[broken.row, broken.part] = broken.amount
        with device_of(self.sizes):
            return handed_back([dense], library_of(self.sizes))[0]

    @cached_property
    def deviations(self) -> Float64s:
        *one_range, total, shares = self._sparse
        cells = self._sparse.cells() if isinstance(self._sparse, Holdings) else [tuple(one_range)]
        with device_of(total):
            dense = -total[:, None] * shares
            for row, part, held in cells:
                dense[row, part] += held
            for exact_row, deviations in self._exact:
                dense[exact_row] = library_of(dense).asarray(deviations)
        return dense

    def __repr__(self) -> str:
        sizes = f"sizes={self.sizes.tolist()}" if len(self.sizes) <= 10 else f"{len(self.sizes)} parts"
        shortfall = max(self.shortfall.tolist())
        missed = f", largest shortfall={shortfall}" if shortfall else ""
        shape = f"{len(self.bounds)} x {sum(self.sizes.tolist())}"
        return f"Split({shape}, {sizes}{missed}, {_discrepancy(self)}{_unless_kept(self)})"


@dataclass(frozen=True, eq=False, repr=False)
class Rounding:
    """Whole numbers in place of fractions, with their certificate.

    Attributes
    ----------
    values : array of int64
        From `round_table`, of the table's shape and kind, and floats if decimals are kept.
    errors : array of float64
        ``matrix @ (values - fractions)``. From `round_table`, how far each margin moved.
    discrepancy : float
        The objective's value.
    bounds : array of float64
        The proven bound on each ``abs(errors)``, widened as for a `Split`.
    within_bounds : bool
        Whether every row meets its bound. Always true from `round_fractional`.
    lower_bound : float
        No rounding that snaps alike and keeps the same sums and limits has a smaller discrepancy. With a
        cost, none of the cheapest has.
    optimal : bool
        Whether this one is feasible, and proven optimal among those in exact arithmetic.
    feasible : bool
        Whether every limit is kept, by the caller's numbers.
    violations : array of float64
        By how much each row of ``matrix @ values`` is beyond its limit, or 0.
    stats : Stats

    Examples
    --------
    >>> import gpudisc
    >>> gpudisc.round_fractional([[1, 1, 1]], [2.5, 0.25, -0.5])
    Rounding(1 x 3, discrepancy=0.25 (optimal))
    """

    values: Int64s
    errors: Float64s
    discrepancy: float
    bounds: Float64s
    within_bounds: bool
    stats: Stats
    lower_bound: float = 0.0
    optimal: bool = False
    feasible: bool = True
    _violations: Float64s | None = None  # if there are limits
    _complaint: Complaint | None = None  # about those that are broken

    @property
    def violations(self) -> Float64s:
        return abs(self.errors) * 0 if self._violations is None else self._violations

    def __repr__(self) -> str:
        shape = f"{len(self.errors)} x {math.prod(self.values.shape)}"
        return f"Rounding({shape}, {_discrepancy(self)}{_unless_kept(self)})"


@dataclass(frozen=True, eq=False, repr=False)
class EdgeColoring:
    """A colour for each edge, checked to differ at every vertex.

    Attributes
    ----------
    edges : array, edges x 2
        In the order given. A matrix gives its upper triangle, row by row.
    colors : array of int64
        From 0 to ``num_colors - 1``.
    num_colors, max_degree : int
    lower_bound : int
        No colouring has fewer colours. It is `max_degree`, or more where counting shows that.
    optimal : bool
        Whether this one has that many.
    stats : Stats
        ``levels`` are those of the recursion. Each edge that was coloured singly adds to ``depth``.

    Examples
    --------
    >>> import gpudisc
    >>> gpudisc.color_edges([(0, 1), (1, 2), (2, 0)]).colors
    array([0, 1, 2])
    """

    edges: Array
    colors: Int64s
    num_colors: int
    max_degree: int
    stats: Stats
    _lower_bound: int = 0

    @property
    def lower_bound(self) -> int:
        return max(self.max_degree, self._lower_bound)

    @property
    def optimal(self) -> bool:
        return self.num_colors == self.lower_bound

    def __repr__(self) -> str:
        counts = f"num_colors={self.num_colors}, max_degree={self.max_degree}"
        return f"EdgeColoring({len(self.colors)} edges, {counts})"


def _discrepancy(result: Balance | Split | Rounding) -> str:
    return f"discrepancy={result.discrepancy:.6g}" + " (optimal)" * result.optimal


def _unless_kept(result: Split | Rounding) -> str:
    return "" if result._complaint is None else ", feasible=False"
