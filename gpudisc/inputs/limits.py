"""The caller's `at_most` and `at_least`: checking them, and stating them in the engine's numbers."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..backends.array_types import Bools, Float64s, Int32s, Int64s
from ..backends.arrays import entries_of, first_true, segment_ids, totals_by
from ..backends.interface import Columns
from ..backends.memory import move, move_all
from ..engine.columns import negated
from ..engine.job import Job
from ..engine.presolve.rows import copy_of_rows
from ..errors import InputError
from .checked import Matrix
from .foreign import adapted, is_series
from .matrices import real_array, taken_in
from .reduction import Reduction, contracted
from .triples import Triples

# A limit is kept if it is passed by no more than this share of itself. That forgives the rounding of decimals
# such as 0.1 + 0.2, and nothing else.
ROUNDING = 2.0**-50
# Entries with up to this many decimals may fill a limit exactly.
MOST_DECIMALS = 9

LimitsLike: TypeAlias = ArrayLike | Mapping[Any, ArrayLike]


class WantedLimits(NamedTuple):
    """The two arguments as they were given, and what is needed to read them."""

    at_most: Any
    at_least: Any
    row_names: Sequence[Any] | None = None
    amounts: Any = (
        None  # the rows that they limit, if those are not the job's own, as a table's fields are not
    )

    @property
    def name_their_rows(self) -> bool:
        """Whether the limits are given by name, and so are likely to be on a few rows."""
        return all(isinstance(each, Mapping | None) for each in (self.at_most, self.at_least))

    @classmethod
    def if_any(cls, at_most: Any, at_least: Any, row_names: Sequence[Any] | None) -> "WantedLimits | None":
        """Return the limits, or None if neither argument was given."""
        return None if at_most is None and at_least is None else cls(at_most, at_least, row_names)


class LimitedRows(NamedTuple):
    """The rows that have a finite limit. All but the matrix is on the host."""

    matrix: Matrix  # of those rows
    row: Int64s  # their numbers among all
    names: Sequence[Any]  # of all rows
    # These have a line for each of the limited rows, with one number for all parts or one for each.
    low: Float64s
    high: Float64s

    @property
    def differ_by_part(self) -> bool:
        """Whether any row has other limits in one part than in another."""
        return self.low.shape[1] > 1

    def for_parts(self, order: Int64s) -> "LimitedRows":
        """Return the limits with the parts in this order."""
        return (
            self._replace(low=self.low[:, order], high=self.high[:, order]) if self.differ_by_part else self
        )

    def name_of(self, limited_row: int) -> str:
        """Return how a message names one of the limited rows."""
        name = self.names[int(self.row[limited_row])]
        return f"row {name!r:.60}" if isinstance(name, str) else f"row {name}"


def checked_limits(
    job: Job, wanted: WantedLimits | None, matrix: Matrix, *, parts: int | None
) -> LimitedRows | None:
    """Return the limits, or None if all are infinite. A rounding has no `parts`."""
    if wanted is None:
        return None
    if wanted.amounts is not None:
        given = taken_in(wanted.amounts)
        matrix = Matrix(given.rows_in(job.backend.xp) if isinstance(given, Triples) else given, job.backend)
    names = range(matrix.rows.shape[0]) if wanted.row_names is None else wanted.row_names
    low, high = limit_tables(wanted, names, parts)
    row = np.flatnonzero((np.isfinite(low) | np.isfinite(high)).any(axis=1))
    if not len(row):
        return None
    if len(row) < len(names):
        matrix = Matrix(copy_of_rows(job, matrix.rows, job.backend.xp.asarray(row)), job.backend)
    return LimitedRows(matrix, row, names, low[row], high[row])


def limit_tables(wanted: WantedLimits, names: Sequence[Any], parts: int | None) -> tuple[Float64s, Float64s]:
    """Return the lower and upper limits by row and part, with a single column if all parts are alike."""
    low = _table(wanted.at_least, "at_least", names, parts, none=-np.inf)
    high = _table(wanted.at_most, "at_most", names, parts, none=np.inf)
    low, high = np.broadcast_arrays(low, high)
    if (is_crossed := low > high).any():
        row, part = np.argwhere(is_crossed)[0].tolist()
        raise InputError(
            f"at_least is {low[row, part]:g} for row {names[row]!r:.60}, "
            f"which is above its at_most of {high[row, part]:g}"
        )
    is_narrow = (low == low[:, :1]).all() and (high == high[:, :1]).all()
    return (low[:, :1], high[:, :1]) if is_narrow else (low, high)


def _table(given: Any, argument: str, names: Sequence[Any], parts: int | None, *, none: float) -> Float64s:
    """Return one argument with a line for each row. `none` is the infinity that stands for no limit."""
    rows = len(names)
    if given is None:
        return np.full((rows, 1), none)
    if is_series(given):
        given = given.to_dict() if set(given.index) <= set(names) else given.to_numpy()
    if isinstance(given, Mapping):
        return _table_of_named(given, argument, names, parts, none=none)
    table = _numbers(given, argument, none=none)
    if table.ndim == 1 and len(table) in (rows, 1):
        table = table[:, None]
    elif table.ndim == 1 and rows == 1:
        table = table[None]
    if table.ndim and (
        table.ndim != 2 or table.shape[0] not in (rows, 1) or table.shape[1] not in (parts, 1)
    ):
        by_part = "" if parts is None else f", or a table of {rows} rows by {parts} parts"
        raise InputError(
            f"{argument} has shape {np.shape(adapted(given))}; "
            f"give one number, one for each of the {rows} rows{by_part}"
        )
    return np.broadcast_to(table, (rows, table.shape[1] if table.ndim else 1))


def _table_of_named(
    given: Mapping[Any, Any], argument: str, names: Sequence[Any], parts: int | None, *, none: float
) -> Float64s:
    row_of = {name: row for row, name in enumerate(names)}
    lines = {}
    for name, limit in given.items():
        if name not in row_of:
            raise InputError(f"{argument} names the unknown row {name!r:.60}")
        lines[row_of[name]] = line = _numbers(limit, f"{argument}[{name!r:.60}]", none=none)
        if line.shape not in ((), (1,), (parts,)):
            by_part = "" if parts is None else f", or one for each of the {parts} parts"
            raise InputError(f"{argument} has {line.size} numbers for {name!r:.60}; give one{by_part}")
    table = np.full((len(names), max((line.size for line in lines.values()), default=1)), none)
    for row, line in lines.items():
        table[row] = line
    return table


def _numbers(given: Any, argument: str, *, none: float) -> Float64s:
    numbers: Float64s = move(real_array(adapted(given), argument), np).astype(np.float64)
    if (is_bad := np.isnan(numbers) | (numbers == -none)).any():
        place = np.argwhere(is_bad)[0].tolist() if numbers.ndim else ""
        raise InputError(
            f"{argument}{place} is {numbers.ravel()[first_true(is_bad.ravel())]}; for no limit, give {none}"
        )
    return numbers


class EngineLimits(NamedTuple):
    """A copy of each limited row for each of its sides, as the engine takes them."""

    columns: Columns
    most: Float64s  # that each may hold, in the engine's numbers
    is_exact: bool  # the engine takes every answer for feasible that is


def limit_rows(
    job: Job, limits: LimitedRows, position: Int32s, *, noise: Float64s, group: Int64s | None = None
) -> EngineLimits | None:
    """Return the limits that could be broken, or None. Each column, or group, goes to its position.

    `noise` is what the recheck forgives each row, besides a share of its limit.
    """
    xp, matrix = job.backend.xp, limits.matrix
    reach = move(matrix.l1_norm * matrix.unit, np) * (1 + ROUNDING)
    upper, lower = (
        np.flatnonzero(limits.high.min(axis=1) < reach),
        np.flatnonzero(limits.low.max(axis=1) > -reach),
    )
    if not len(row := np.r_[upper, lower]):
        return None
    most = np.concatenate([limits.high[upper], -limits.low[lower]])
    most += (ROUNDING * abs(most) + noise[row, None]) / 2

    copies = Matrix(copy_of_rows(job, matrix.rows, xp.asarray(row)), job.backend)
    items = copies if group is None else contracted(copies, group, len(position))
    reduction = Reduction.of(items, position, keeps_signs=True)
    per_unit, count = move_all([reduction.resolution / items.unit, copies.count], np)
    is_lower = xp.arange(len(row)) >= len(upper)
    most, is_exact = _in_engine_numbers(most, _steps(matrix)[:, row], per_unit, count)
    return EngineLimits(negated(reduction.columns, is_lower), xp.asarray(most), is_exact)


def noise_of(matrix: Matrix) -> Float64s:
    """Return what rounding may add to a part's total in a row whose entries cancel, on the host."""
    return move(ROUNDING * matrix.l1_norm * matrix.unit * matrix.is_mixed, np)


def _in_engine_numbers(
    most: Float64s, steps: Float64s, per_unit: Float64s, count: Int64s
) -> tuple[Float64s, bool]:
    """Convert limits so that truncation cannot hide a broken one, and say whether that loses no answer.

    Where a row's totals are multiples of a step, its limit goes halfway between two of them. Any other limit
    is lowered by all that truncation can take from its row.
    """
    (exact_step, rounded_step), lost = steps, 2.0 * (count + 1)
    step = np.where(rounded_step * per_unit > 2 * lost, rounded_step, 0.0)
    step = np.where(exact_step * per_unit >= 1, exact_step, step)[:, None]
    halfway = (np.floor(most / step) + 0.5) * (step * per_unit[:, None])
    return np.where(step > 0, halfway, most * per_unit[:, None] - lost[:, None]), bool(step.all())


def _steps(matrix: Matrix) -> Float64s:
    """Return for each row a step that its entries are multiples of, and one that they nearly are, or 0."""
    xp, rows = matrix.backend.xp, matrix.rows
    rounded = xp.zeros(rows.shape[0])
    if not matrix.is_uniform:
        row, magnitude = segment_ids(rows.start, rows.entries), abs(entries_of(rows))

        def are_multiples(step: Float64s) -> Bools:
            multiple = magnitude / step[row]
            is_off = abs(multiple - xp.rint(multiple)) > multiple * (ROUNDING / 2)
            return totals_by(row, is_off.astype(np.int64), len(step)) == 0

        for decimals in range(MOST_DECIMALS, 0, -1):
            step = xp.full(len(rounded), 1 / 10**decimals)
            if not (is_on_grid := are_multiples(step)).any():
                break
            rounded = xp.where(is_on_grid, step, rounded)
        largest = matrix.largest * matrix.unit  # which serves a row of equal entries, such as thirds
        rounded = xp.where(are_multiples(largest), largest, rounded)
    return np.array(move_all([matrix.quantum * matrix.unit, rounded], np))
