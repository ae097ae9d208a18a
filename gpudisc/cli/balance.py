"""`gpudisc balance`, and the check of its results."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backends.array_types import Array
from ..backends.arrays import first_true
from ..engine.job import lambda_for
from ..errors import InputError, warn
from ..formats.files.source import error_context
from ..formats.results.assignments import Assignment
from ..formats.results.starts import read_start
from ..formats.results.stored import Stored
from ..formats.results.vectors import read_numbers
from ..problems.balance import Sides, balance, verify_signs
from ..problems.results import Balance
from .outcome import (
    Outcome,
    RowReport,
    breach,
    common_of,
    moves_from,
    read_input,
    read_row_weights,
    reading_of,
    require_flags,
    row_norms,
    summarise,
    too_many_moves,
)

COIN_FLIPS = 5  # the summary gives their median


def solve(options: Namespace) -> Outcome:
    objective: Any = options.objective or "absolute"
    if options.scheduler is not None:
        return _solve_sharded(options, objective)
    if options.shards:
        raise InputError(
            "several files are shards of one matrix, which needs --scheduler; see also `gpudisc batch`"
        )
    system = read_input(options)
    sides = Sides(options.equal_sizes, _fixed(options, system), _start(options, system), options.max_moves)
    row_weights = read_row_weights(options, system)
    with error_context(options.file):
        result = balance(
            system,
            objective=objective,
            row_weights=row_weights,
            method=options.method,
            **sides._asdict(),
            **common_of(options),
        )
    return _described(system, result, objective, sides, row_weights)


def _start(options: Namespace, system: Any) -> Array | None:
    """Text holds parts, as -o writes it, unless it has a negative number."""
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
    """Signs, or else a field of parts as -o writes it."""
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


def check(options: Namespace, stored: Stored) -> Outcome:
    system, equal_sizes = (
        read_input(options, columns=len(stored.values)),
        options.equal_sizes or stored.details.get("equal_sizes") is True,
    )
    values = stored.in_order(system.matrix.shape[1], lambda: system.column_names)
    is_signs = (values < 0).any() or (stored.has_signs and values.all())
    if (bad := (values != 1) & (values != -int(is_signs))).any():
        wanted = "a sign, 1 or -1" if is_signs else "a part, 0 or 1"
        raise InputError(
            f"{stored.path}: number {first_true(bad) + 1} is {values[first_true(bad)]}; expected {wanted}"
        )
    require_flags(options, stored, fixed="has_fixed", row_weights="has_row_weights")
    objective, fixed = options.objective or "absolute", _fixed(options, system)
    sides, row_weights = Sides(equal_sizes, fixed, _start(options, system)), read_row_weights(options, system)
    result = verify_signs(
        system, values if is_signs else 1 - 2 * values, objective, sides, row_weights=row_weights
    )
    outcome = _described(system, result, objective, sides, row_weights)
    if complaint := too_many_moves(options, stored, outcome.summary):
        return outcome._replace(complaint=complaint)
    if fixed is not None and (fixed * result.signs < 0).any():
        return outcome._replace(complaint="a fixed column has changed sides")
    if equal_sizes and abs(lead := int(result.signs.sum())) > 1:
        return outcome._replace(complaint=f"the two sides differ by {abs(lead)} columns")
    return outcome


def _solve_sharded(options: Namespace, objective: str) -> Outcome:
    from ..distributed.sharded import balance_shards

    if options.method != "auto" or options.fixed is not None:
        raise InputError("--scheduler goes with neither --method nor --fixed")
    for flag in "start", "max_moves", "row_weights":
        if getattr(options, flag) is not None:
            raise InputError(
                f"--scheduler does not go with --{flag.replace('_', '-')}, which a cluster lacks"
            )
    system = None if options.shards else read_input(options)
    given = {"objective": objective, "equal_sizes": options.equal_sizes, **common_of(options)}
    if system is not None:
        result, _ = balance_shards(system, options.scheduler, **given)
        return _described(system, result, objective, Sides(options.equal_sizes), row_weights=None)
    reading = reading_of(options)._asdict()
    result, reports = balance_shards(
        [options.file, *options.shards], options.scheduler, reading=reading, **given
    )
    rows, columns = (range(1, len(each) + 1) for each in (result.bounds, result.signs))
    norms = result.bounds / lambda_for(len(result.bounds))
    outcome = _outcome(rows, columns, reports[0].entries, result, objective, norms, [])
    outcome.summary["equal_sizes"] = options.equal_sizes
    return outcome


def _described(
    system: Any, result: Balance, objective: str, sides: Sides, row_weights: Array | None
) -> Outcome:
    matrix, generator = system.matrix, np.random.default_rng(0)
    flips = [
        abs(matrix @ (1 - 2 * generator.integers(0, 2, matrix.shape[1], np.int8))) for _ in range(COIN_FLIPS)
    ]
    has_plain_bounds = not sides.equal_sizes and all(
        each is None for each in (sides.fixed, sides.start, row_weights)
    )
    norms = result.bounds / lambda_for(matrix.shape[0]) if has_plain_bounds else row_norms(matrix)
    outcome = _outcome(
        system.row_names, system.column_names, matrix.nnz, result, objective, norms, flips, row_weights
    )
    outcome.summary.update(
        equal_sizes=sides.equal_sizes,
        has_fixed=sides.fixed is not None,
        has_row_weights=row_weights is not None,
    )
    if sides.start is not None:
        outcome.summary.update(moves_from(np.where(sides.start == 0, -1, sides.start < 0), result.signs < 0))
    return outcome


def _outcome(
    rows: Sequence[Any],
    columns: Sequence[Any],
    nonzeros: int,
    result: Balance,
    objective: str,
    norms: Any,
    flips: list[Any],
    row_weights: Array | None = None,
) -> Outcome:
    summary = summarise((len(rows), len(columns)), nonzeros, result, objective, norms, flips, row_weights)
    report = RowReport(
        rows,
        abs(result.row_sums),
        result.bounds,
        flips[0] if flips else np.zeros(0),
        ("row", "target", "achieved", "bound"),
        lambda: zip(rows, [0] * len(rows), result.row_sums.tolist(), result.bounds.tolist(), strict=True),
    )
    complaint = None if result.within_bounds else breach(report) or "a row breaks its bound"
    return Outcome(summary, Assignment("balance", result.signs, lambda: columns), report, complaint)
