"""`gpudisc round`, and the check of its results."""

from argparse import Namespace
from typing import Any

import numpy as np

from ..backends.array_types import (
    Array,
)
from ..errors import InputError
from ..formats.assignments import Assignment, Stored
from ..formats.source import blaming
from ..formats.vectors import read_labels, read_numbers
from ..inputs.vectors import checked_vector
from ..options import Objective
from ..problems.results import Rounding
from ..problems.rounding import round_fractional, verify_rounding
from .outcome import Outcome, RowReport, breach, common_of, read_input, row_norms, summarise


def solve(options: Namespace) -> Outcome:
    system, fractions, keep_sums = _read(options)
    objective: Objective = options.objective or "absolute"
    with blaming(options.file):
        result = round_fractional(
            system, fractions, objective=objective, keep_sums=keep_sums, **common_of(options)
        )
    return _described(system, fractions, result, objective)


def check(options: Namespace, stored: Stored) -> Outcome:
    system, fractions, keep_sums = _read(options)
    values, objective = (
        stored.in_order(len(fractions), lambda: system.column_names),
        options.objective or "absolute",
    )
    result, is_rounding = verify_rounding(system, fractions, values, objective, keep_sums)
    outcome = _described(system, fractions, result, objective)
    return (
        outcome
        if is_rounding
        else outcome._replace(complaint="a value or a kept sum is neither floor nor ceiling")
    )


def _read(options: Namespace) -> tuple[Any, Array, Any]:
    if options.fractions is None:
        raise InputError("a rounding needs its fractions; give --fractions")
    system, keep_sums = read_input(options), options.keep_sums
    with blaming(options.fractions):
        given = read_numbers(options.fractions, system.column_names, field=options.field).values
        fractions = checked_vector(given, "fractions", len(given), "columns", np)
    if isinstance(keep_sums, str):
        keep_sums = read_labels(keep_sums, system.column_names)
    return system, fractions, keep_sums


def _described(system: Any, fractions: Array, result: Rounding, objective: str) -> Outcome:
    matrix, noise = system.matrix, np.random.default_rng(0).random(len(fractions))
    target, random = matrix @ fractions, abs(matrix @ (np.floor(fractions + noise) - fractions))
    summary = summarise(matrix.shape, matrix.nnz, result, objective, row_norms(matrix), [random])
    summary["random_rounding"] = summary.pop("random_split")
    columns = target, matrix @ result.values, result.bounds
    report = RowReport(
        system.row_names,
        abs(result.errors),
        result.bounds,
        random,
        ("row", "target", "achieved", "bound"),
        lambda: zip(system.row_names, *(each.tolist() for each in columns), strict=True),
    )
    return Outcome(
        summary, Assignment("round", result.values, lambda: system.column_names), report, breach(report)
    )
