"""`gpudisc balance`, and the check of its results."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backends.arrays import first_true
from ..engine.job import spread_for
from ..errors import InputError
from ..formats.assignments import Assignment, Stored
from ..formats.source import blaming
from ..problems.balance import balance, verify_signs
from ..problems.results import Balance
from .outcome import Outcome, RowReport, breach, common_of, read_input, reading_of, row_norms, summarise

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
    with blaming(options.file):
        result = balance(system, equal_sizes=options.equal_sizes, method=options.method, **given)
    return _described(system, result, given["objective"], options.equal_sizes)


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
    objective = options.objective or "absolute"
    result = verify_signs(system, values if is_signs else 1 - 2 * values, objective, equal_sizes)
    outcome = _described(system, result, objective, equal_sizes)
    if equal_sizes and abs(gap := int(result.signs.sum())) > 1:
        return outcome._replace(complaint=f"the two sides differ by {abs(gap)} columns")
    return outcome


def _solve_sharded(options: Namespace, given: dict[str, Any]) -> Outcome:
    from ..distributed.sharded import balance_shards

    if options.equal_sizes or options.method != "auto":
        raise InputError("--scheduler goes with neither --equal-sizes nor --method")
    if not options.shards:
        system = read_input(options)
        return _described(
            system, balance_shards(system, options.scheduler, **given)[0], given["objective"], False
        )
    reading = reading_of(options)
    result, nonzeros = balance_shards(
        [options.file, *options.shards], options.scheduler, reading=reading, **given
    )
    rows, columns = (range(1, len(each) + 1) for each in (result.bounds, result.signs))
    return _outcome(
        rows,
        columns,
        nonzeros,
        result,
        given["objective"],
        result.bounds / spread_for(len(result.bounds)),
        [],
    )


def _described(system: Any, result: Balance, objective: str, equal_sizes: bool) -> Outcome:
    matrix, generator = system.matrix, np.random.default_rng(0)
    flips = [
        abs(matrix @ (1 - 2 * generator.integers(0, 2, matrix.shape[1], np.int8))) for _ in range(COIN_FLIPS)
    ]
    norms = row_norms(matrix) if equal_sizes else result.bounds / spread_for(matrix.shape[0])
    outcome = _outcome(system.row_names, system.column_names, matrix.nnz, result, objective, norms, flips)
    outcome.summary["equal_sizes"] = equal_sizes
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
