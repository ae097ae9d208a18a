"""`gpudisc round`, and the check of its results."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Array, Bools, Float64s
from ..errors import InputError, printable, warn
from ..formats.files.source import error_context
from ..formats.matrices.models import Model
from ..formats.results.assignments import Assignment
from ..formats.results.stored import Stored
from ..formats.results.vectors import read_labels, read_numbers
from ..inputs.vectors import checked_vector
from ..problems.results import Rounding
from ..problems.rounding import FOOTPRINT, round_fractional, verify_rounding
from . import round_table
from .dry_run import Needs
from .outcome import (
    Outcome,
    RowReport,
    breach,
    common_of,
    require_flags,
    summarise,
)
from .reading import read_input, read_row_weights


class _Input(NamedTuple):
    system: Any
    fractions: Float64s
    keep_sums: Any
    row_weights: Float64s | None
    is_rounded: Bools  # a model's continuous variables stay as they are, if it has integer ones

    @property
    def to_round(self) -> Float64s:
        return np.where(self.is_rounded, self.fractions, 0.0)


def solve(options: Namespace) -> Outcome:
    if options.fractions is None:
        return round_table.solve(options)
    given = _read(options)
    with error_context(options.file):
        result = round_fractional(
            given.system,
            given.to_round,
            objective=options.objective or "absolute",
            keep_sums=given.keep_sums,
            row_weights=given.row_weights,
            unbiased=options.unbiased,
            **common_of(options),
        )
    return _described(given, result, options)


def needs(options: Namespace) -> Needs:
    """Read the files, and return what the job needs."""
    if options.fractions is None:
        return round_table.needs(options)
    matrix = _read(options).system.matrix
    return Needs(matrix.shape, matrix.nnz, FOOTPRINT)


def check(options: Namespace, stored: Stored) -> Outcome:
    if options.fractions is None:
        raise InputError("a rounding needs its fractions; give --fractions")
    require_flags(options, stored, row_weights="has_row_weights")
    given = _read(options)
    names, is_rounded = given.system.column_names, given.is_rounded
    values = stored.in_order(len(names), lambda: names, are_whole=bool(is_rounded.all()))
    whole = np.where(is_rounded, values, 0).astype(np.int64)
    result, is_rounding = verify_rounding(
        given.system,
        given.to_round,
        whole,
        options.objective or "absolute",
        given.keep_sums,
        unbiased=options.unbiased,
        row_weights=given.row_weights,
    )
    outcome = _described(given, result, options)
    if is_rounding and (values == outcome.assignment.values).all():
        return outcome
    return outcome._replace(complaint="a value or a kept sum is neither floor nor ceiling")


def _read(options: Namespace) -> _Input:
    if vars(options).get("decimals") is not None:
        raise InputError("--decimals is for a table; FRACTIONS are rounded to whole numbers")
    system, keep_sums = read_input(options), options.keep_sums
    names = system.column_names
    with error_context(options.fractions):
        vector = read_numbers(options.fractions, names, field=options.field)
        fractions = checked_vector(vector.values, "fractions", len(names), "columns", np)
    is_rounded = np.ones(len(names), bool)
    if isinstance(system, Model):
        is_rounded = system.is_integer if system.is_integer.any() else is_rounded
        if not vector.is_by_name:
            warn(f"{options.fractions} names no variables, so its values were taken in the model's order")
    return _Input(
        system,
        fractions,
        read_labels(keep_sums, names) if isinstance(keep_sums, str) else keep_sums,
        read_row_weights(options, system),
        is_rounded,
    )


def _described(given: _Input, result: Rounding, options: Namespace) -> Outcome:
    system, matrix, fractions = given.system, given.system.matrix, given.fractions
    values: Array = (
        result.values if given.is_rounded.all() else np.where(given.is_rounded, result.values, fractions)
    )
    noise = np.random.default_rng(0).random(len(fractions))
    moved_at_random = np.floor(given.to_round + noise) - given.to_round

    def random_errors(rows: Any) -> list[Array]:
        return [abs(rows @ moved_at_random)]

    summary = summarise(matrix, result, options.objective or "absolute", random_errors, given.row_weights)
    summary |= {
        "random_rounding": summary.pop("random_split"),
        "unbiased": options.unbiased,
        "has_row_weights": given.row_weights is not None,
    }

    def records() -> Iterator[tuple[object, ...]]:
        columns = matrix @ fractions, matrix @ values, result.bounds
        return zip(system.row_names, *(each.tolist() for each in columns), strict=True)

    report = RowReport(
        system.row_names,
        abs(result.errors),
        result.bounds,
        lambda: random_errors(matrix)[0],
        ("row", "target", "achieved", "bound"),
        records,
    )
    assignment = Assignment("round", values, lambda: system.column_names, name_field=system.item_field)
    outcome = Outcome(summary, assignment, report, breach(report))
    if not isinstance(system, Model):
        return outcome
    summary["objective_value"] = system.objective(values)
    summary["fractional_objective_value"] = system.objective(fractions)
    summary["broken"] = system.broken(values)
    return outcome._replace(postscript="\n".join(map(_complaint, summary["broken"])))


def _complaint(broken: dict[str, Any]) -> str:
    is_low = broken["lower"] is not None and broken["value"] < broken["lower"]
    limit = f"below {broken['lower']:.10g}" if is_low else f"above {broken['upper']:.10g}"
    return printable(f"{broken['kind']} {broken['name']} is {broken['value']:.10g}, {limit}")
