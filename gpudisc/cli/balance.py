"""`gpudisc balance`, and the check of its results."""

from argparse import Namespace
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..backends.array_types import Array, Int64s
from ..backends.arrays import first_true
from ..certificate.recheck import missed_amount
from ..errors import InputError, warn
from ..formats.files.source import error_context
from ..formats.results.assignments import Assignment
from ..formats.results.starts import read_start
from ..formats.results.stored import Stored
from ..formats.results.vectors import read_numbers
from ..options import Options
from ..problems.balance import find_sides, footprint_of, verify_signs
from ..problems.results import Balance
from ..problems.sides import Sides
from .dry_run import Needs
from .outcome import (
    Outcome,
    RowReport,
    amounts_held,
    breach,
    by_weights_or_counts,
    common_of,
    moves_from,
    require_flags,
    summarise,
    too_many_moves,
)
from .reading import read_column_sizes, read_input, read_row_weights

COIN_FLIPS = 5  # the summary gives their median


def solve(options: Namespace) -> Outcome:
    """Read the files, balance the matrix, and describe the result."""
    objective = options.objective or "absolute"
    system, sides, row_weights = _read(options)
    with error_context(options.file):
        result = find_sides(
            system,
            sides,
            objective,
            Options(**common_of(options)),
            method=options.method,
            row_weights=row_weights,
            checkpoint=vars(options).get("checkpoint"),
        )
    return described(system, result, objective, sides, row_weights)


def needs(options: Namespace) -> Needs:
    """Read the files, and return what the job needs."""
    system, sides, _ = _read(options)
    return Needs(system.matrix.shape, system.matrix.nnz, footprint_of(sides, options.method))


def _read(options: Namespace) -> tuple[Any, Sides, Array | None]:
    """Return the matrix with its names, the rules, and the row weights."""
    system = read_input(options)
    sides = _sides(options, system, equal_sizes=options.equal_sizes)._replace(max_moves=options.max_moves)
    if options.method == "auto":
        sides = sides.with_vertex_weights_of(system)
    return system, sides, read_row_weights(options, system)


def _sides(options: Namespace, system: Any, *, equal_sizes: bool) -> Sides:
    """Read the files that say which side a column may take. Column sizes take the place of equal counts."""
    column_sizes = (
        None if options.column_sizes is None else read_column_sizes(options.column_sizes, system.column_names)
    )
    return Sides(
        equal_sizes=equal_sizes and column_sizes is None,
        fixed=_fixed(options, system),
        start=_start(options, system),
        column_sizes=column_sizes,
    )


def _start(options: Namespace, system: Any) -> Array | None:
    """Read --start as signs. Plain text holds parts, as -o writes it, unless it has a negative number."""
    if options.start is None:
        return None
    values, are_parts = read_start(options.start, system.column_names)
    if are_parts or (are_parts is None and not (values < 0).any()):
        if (values > 1).any():
            raise InputError(
                f"{options.start} holds the part {values[values > 1][0]:g}, but there are two sides"
            )
        values = np.where(values < 0, np.nan, 1 - 2 * values)
    return np.where(values != values, 0, values)


def _fixed(options: Namespace, system: Any) -> Array | None:
    """Read --fixed as signs. A field named "part" holds parts, as -o writes it."""
    if options.fixed is None:
        return None
    values, field, _ = read_numbers(options.fixed, system.column_names, allows_missing=True)
    if (field or "").lower() == "part":
        values = np.where(values < 0, np.nan, 1 - 2 * values)
    elif (
        values.dtype.kind in "biuf" and (values == 0).any() and (values == 1).any() and not (values < 0).any()
    ):
        warn(f"in {options.fixed}, 0 is free and 1 is the sign +1; for parts, use a table's field 'part'")
    return np.where(values != values, 0, values)


def signs_in(stored: Stored, column_names: Sequence[Any]) -> Array:
    """Return a stored result as a sign for each column, whether it holds signs or parts."""
    values = stored.in_order(len(column_names), lambda: column_names)
    is_signs = (values < 0).any() or (stored.has_signs and values.all())
    if (bad := (values != 1) & (values != -int(is_signs))).any():
        wanted = "a sign, 1 or -1" if is_signs else "a part, 0 or 1"
        raise InputError(
            f"{stored.path}: number {first_true(bad) + 1} is {values[first_true(bad)]}; expected {wanted}"
        )
    return values if is_signs else 1 - 2 * values


def check(options: Namespace, stored: Stored) -> Outcome:
    """Measure stored signs, and complain of any rule that they break."""
    system = read_input(options, columns=len(stored.values))
    equal_sizes = options.equal_sizes or True in map(
        stored.details.get, ("equal_sizes", "has_vertex_weights")
    )
    signs = signs_in(stored, system.column_names)
    require_flags(
        options, stored, fixed="has_fixed", row_weights="has_row_weights", column_sizes="has_column_sizes"
    )
    sides = _sides(options, system, equal_sizes=equal_sizes)
    row_weights = read_row_weights(options, system)

    def checked(by_weights: bool) -> Outcome:
        rules = sides.with_vertex_weights_of(system) if by_weights else sides
        return _checked(options, stored, system, signs, rules, row_weights)

    return by_weights_or_counts(options, stored, checked)


def _checked(
    options: Namespace, stored: Stored, system: Any, signs: Array, sides: Sides, row_weights: Array | None
) -> Outcome:
    objective = options.objective or "absolute"
    result = verify_signs(system, signs, objective, sides, row_weights=row_weights)
    outcome = described(system, result, objective, sides, row_weights)
    if complaint := too_many_moves(options, stored, outcome.summary):
        return outcome._replace(complaint=complaint)
    if sides.fixed is not None and (sides.fixed * result.signs < 0).any():
        return outcome._replace(complaint="a fixed column has changed sides")
    if sides.column_sizes is not None and (
        missed := missed_amount(sides.column_sizes, None, _parts_of(result.signs), np.array([0.5, 0.5]))
    ):
        return outcome._replace(complaint=f"a side is off its half of the column sizes by {missed:.6g}")
    if sides.equal_sizes and abs(lead := int(result.signs.sum())) > 1:
        return outcome._replace(complaint=f"the two sides differ by {abs(lead)} columns")
    return outcome


def described(
    system: Any, result: Balance, objective: str, sides: Sides, row_weights: Array | None
) -> Outcome:
    """Return what the command shows and writes for a result."""
    summary = summarise(system.matrix, result, objective, _coin_flips, row_weights)
    summary.update(
        equal_sizes=sides.equal_sizes,
        has_fixed=sides.fixed is not None,
        has_row_weights=row_weights is not None,
        feasible=result.feasible,
    )
    if sides.column_sizes is not None:
        summary.update(amounts_held(sides, _parts_of(result.signs), 2))
    if sides.start is not None:
        summary.update(moves_from(np.where(sides.start == 0, -1, sides.start < 0), result.signs < 0))
    report = report_on_signs(system.row_names, result, random_errors=lambda: _coin_flips(system.matrix, 1)[0])
    complaint = None if result.within_bounds else breach(report) or "a row breaks its bound"
    assignment = Assignment(
        "balance", result.signs, lambda: system.column_names, name_field=system.item_field
    )
    return Outcome(summary, assignment, report, complaint)


def _parts_of(signs: Array) -> Int64s:
    return (signs < 0).astype(np.int64)


def _coin_flips(matrix: Any, tries: int = COIN_FLIPS) -> list[Array]:
    """Return the rows' absolute sums under each of `tries` seeded sets of random signs."""
    generator = np.random.default_rng(0)
    return [abs(matrix @ (1 - 2 * generator.integers(0, 2, matrix.shape[1], np.int8))) for _ in range(tries)]


def report_on_signs(rows: Sequence[Any], result: Balance, *, random_errors: Callable[[], Array]) -> RowReport:
    """Return the lines of --rows for a result."""
    return RowReport(
        rows,
        abs(result.row_sums),
        result.bounds,
        random_errors,
        ("row", "target", "achieved", "bound"),
        lambda: zip(rows, [0] * len(rows), result.row_sums.tolist(), result.bounds.tolist(), strict=True),
    )
