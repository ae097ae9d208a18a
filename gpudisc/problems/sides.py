"""The rules of `balance`. Any beyond equal sides turn the job into a split in two halves."""

from dataclasses import replace
from typing import Any, NamedTuple

from ..backends.array_types import Float64s, Signs
from ..backends.arrays import first_true
from ..certificate.bounds import bound_of_signs
from ..errors import InputError
from ..inputs.checked import Matrix
from ..inputs.request import Request, checked_column_sizes
from ..inputs.vectors import checked_vector
from .split_plan import SplitPlan, plan_split


class Sides(NamedTuple):
    """The arguments of `balance` that say which side a column may take."""

    equal_sizes: bool = False
    fixed: Any = None
    start: Any = None
    max_moves: int | None = None
    column_sizes: Any = None
    wants_close_sizes: bool = False

    def with_vertex_weights_of(self, matrix: Any) -> "Sides":
        """Return the rules with equal sides taken to mean equal vertex weights, if there are any."""
        request = Request(2, exact_sizes=self.equal_sizes).with_vertex_weights_of(matrix)
        if request.column_sizes is None:
            return self
        return self._replace(equal_sizes=False, column_sizes=request.column_sizes, wants_close_sizes=True)


def halves_of(matrix: Matrix, sides: Sides) -> SplitPlan | None:
    """Return the plan of a split in two if any rule needs one. Its deviations are half the row sums."""
    xp, (m, n), equal_sizes = matrix.backend.xp, matrix.rows.shape, sides.equal_sizes
    fixed = _parts_of_signs(matrix, sides.fixed, "fixed", zero="free")
    start = _parts_of_signs(matrix, sides.start, "start", zero="new")
    has_placed = any(each is not None and (each >= 0).any() for each in (fixed, start))
    if not has_placed and sides.max_moves is None and sides.column_sizes is None:
        return None
    column_sizes = None if sides.column_sizes is None else checked_column_sizes(sides.column_sizes, n, xp)
    for part in (0, 1) if equal_sizes else ():
        if fixed is not None and (count := int((fixed == part).sum())) > (n + 1) // 2:
            raise InputError(
                f"{count} columns are fixed to {1 - 2 * part:+}, but an equal side holds only {(n + 1) // 2}"
            )
    if n % 2 and (equal_sizes or n == 1):  # an empty column evens the count
        matrix = Matrix(replace(matrix.rows, shape=(m, n + 1)), matrix.backend, matrix.weight)
        fixed, start = (
            None if each is None else xp.concatenate([each, xp.full(1, -1.0)]) for each in (fixed, start)
        )
        column_sizes = None if column_sizes is None else xp.concatenate([column_sizes, xp.zeros(1)])
    has_sizes = equal_sizes or column_sizes is not None
    request = Request(
        2,
        fixed=fixed,
        exact_sizes=has_sizes,
        start=start,
        max_moves=sides.max_moves,
        column_sizes=column_sizes,
        wants_close_sizes=sides.wants_close_sizes,
    )
    return plan_split(matrix, request)


def _parts_of_signs(matrix: Matrix, given: Any, name: str, *, zero: str) -> Float64s | None:
    if given is None:
        return None
    xp = matrix.backend.xp
    signs = checked_vector(given, name, matrix.rows.shape[1], "columns", xp)
    if (bad := (signs != 0) & (abs(signs) != 1)).any():
        j = first_true(bad)
        raise InputError(f"{name}[{j}] is {float(signs[j]):g}; it must be 1, -1, or 0 if {zero}")
    return xp.where(signs == 0, -1.0, (1 - signs) / 2)


def bound_of_split(matrix: Matrix, halves: SplitPlan, signs: Signs) -> Float64s:
    """Return the bound that there would be without a start if the signs meet it, or else the wider one."""
    rules, plain = halves.rules, 2 * halves.plain_start.bounds.whole
    if rules.sizes is None and not (rules.fixed >= 0).any():
        plain = bound_of_signs(matrix, rules.counts is not None)
    return (
        plain
        if not halves.constrained_starts or (abs(matrix.sums(signs)) <= plain).all()
        else 2 * halves.bound
    )
