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
from ..formats.results.stored import Stored
from ..formats.results.vectors import read_numbers
from ..problems.balance import balance, verify_signs
from ..problems.results import Balance
from .outcome import (
    Outcome,
    RowReport,
    breach,
    common_of,
    read_input,
    reading_of,
    require_flags,
    row_norms,
    summarise,
)

COIN_FLIPS = 5  # the summary gives their median


def solve(options: Namespace) -> Outcome:
    given = {"objective": options.objective or "absolute", **common_of(options)}
    if options.scheduler is not None:
        return _solve_sharded(options, given)
    if options.shards:
        raise InputError(
            "several files are shards of one matrix, which needs --scheduler; see also `gpudisc batch`"
        )
    system = read_input(options)
    fixed = _fixed(options, system)
    with error_context(options.file):
        result = balance(system, equal_sizes=options.equal_sizes, fixed=fixed, method=options.method, **given)
    return _described(system, result, given["objective"], options.equal_sizes, has_fixed=fixed is not None)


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
        read_input(options),
        options.equal_sizes or stored.details.get("equal_sizes") is True,
    )
    values = stored.in_order(system.matrix.shape[1], lambda: system.column_names)
    is_signs = (values < 0).any() or (stored.has_signs and values.all())
    if (bad := (values != 1) & (values != -int(is_signs))).any():
        wanted = "a sign, 1 or -1" if is_signs else "a part, 0 or 1"
        raise InputError(
            f"{stored.path}: number {first_true(bad) + 1} is {values[first_true(bad)]}; expected {wanted}"
        )
    require_flags(options, stored, fixed="has_fixed")
    objective, fixed = options.objective or "absolute", _fixed(options, system)
    result = verify_signs(system, values if is_signs else 1 - 2 * values, objective, equal_sizes, fixed)
    outcome = _described(system, result, objective, equal_sizes, has_fixed=fixed is not None)
    if fixed is not None and (fixed * result.signs < 0).any():
        return outcome._replace(complaint="a fixed column has changed sides")
    if equal_sizes and abs(lead := int(result.signs.sum())) > 1:
        return outcome._replace(complaint=f"the two sides differ by {abs(lead)} columns")
    return outcome


def _solve_sharded(options: Namespace, given: dict[str, Any]) -> Outcome:
    from ..distributed.sharded import balance_shards

    if options.method != "auto" or options.fixed is not None:
        raise InputError("--scheduler goes with neither --method nor --fixed")
    given = given | {"equal_sizes": options.equal_sizes}
    if not options.shards:
        system = read_input(options)
        return _described(
            system,
            balance_shards(system, options.scheduler, **given)[0],
            given["objective"],
            options.equal_sizes,
        )
    reading = reading_of(options)._asdict()
    result, reports = balance_shards(
        [options.file, *options.shards], options.scheduler, reading=reading, **given
    )
    rows, columns = (range(1, len(each) + 1) for each in (result.bounds, result.signs))
    norms = result.bounds / lambda_for(len(result.bounds))
    outcome = _outcome(rows, columns, reports[0].entries, result, given["objective"], norms, [])
    outcome.summary["equal_sizes"] = options.equal_sizes
    return outcome


def _described(
    system: Any, result: Balance, objective: str, equal_sizes: bool, *, has_fixed: bool = False
) -> Outcome:
    matrix, generator = system.matrix, np.random.default_rng(0)
    flips = [
        abs(matrix @ (1 - 2 * generator.integers(0, 2, matrix.shape[1], np.int8))) for _ in range(COIN_FLIPS)
    ]
    norms = row_norms(matrix) if equal_sizes or has_fixed else result.bounds / lambda_for(matrix.shape[0])
    outcome = _outcome(system.row_names, system.column_names, matrix.nnz, result, objective, norms, flips)
    outcome.summary.update(equal_sizes=equal_sizes, has_fixed=has_fixed)
    return outcome


def _outcome(
    rows: Sequence[Any],
    columns: Sequence[Any],
    nonzeros: int,
    result: Balance,
    objective: str,
    norms: Any,
    flips: list[Any],
) -> Outcome:
    summary = summarise((len(rows), len(columns)), nonzeros, result, objective, norms, flips)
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
