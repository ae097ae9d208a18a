"""`gpudisc round`, and the check of its results."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..backends.array_types import Array
from ..errors import InputError, printable, warn
from ..formats.files.source import error_context
from ..formats.matrices.models import Model
from ..formats.results.assignments import Assignment
from ..formats.results.stored import Stored
from ..options import Options
from ..problems.results import Rounding
from ..problems.rounding import (
    FOOTPRINT,
    FOOTPRINT_WITH_LIMITS,
    RoundingRequest,
    rounding_of,
    verify_rounding,
)
from . import round_table
from .dry_run import Needs
from .limits import NOT_KEPT, require_limits, summary_of_limits
from .outcome import (
    Outcome,
    RowReport,
    breach,
    common_of,
    require_flags,
    summarise,
)
from .round_input import RoundingInput, read_rounding


def solve(options: Namespace) -> Outcome:
    if options.fractions is None:
        return round_table.solve(options)
    given = read_rounding(options)
    request = RoundingRequest(
        given.to_round,
        options.objective or "absolute",
        given.keep_sums,
        options.unbiased,
        given.all_limits,
        given.cost,
    )
    with error_context(options.file):
        result = rounding_of(
            given.system, request, Options(**common_of(options)), row_weights=given.row_weights
        )
    outcome = _described(given, result, options)
    if not (fault := _fault(given, result, outcome)):
        return outcome
    warn(fault)
    return outcome._replace(complaint=NOT_KEPT) if given.keeps_model or result._complaint else outcome


def _fault(given: RoundingInput, result: Rounding, outcome: Outcome) -> str | None:
    """Return what to say of any broken limits. Those of a model are told in the model's numbers."""
    broken = outcome.summary.get("broken")
    if not broken or (result._complaint and not given.keeps_model):
        return result._complaint and str(result._complaint)
    count = f"{len(broken):,} of the model's constraints and limits are broken"
    if not given.keeps_model:
        return f"{count}; --feasible would seek a rounding that keeps them"
    if result._complaint is None:
        return f"{count}, which no rounding can help: {_complaint(broken[0])}"
    return str(result._complaint._replace(fault=f"{_complaint(broken[0])}, and in all {count}"))


def needs(options: Namespace) -> Needs:
    """Read the files, and return what the job needs."""
    if options.fractions is None:
        return round_table.needs(options)
    given = read_rounding(options)
    with error_context(options.file):
        footprint = FOOTPRINT if given.all_limits is None else FOOTPRINT_WITH_LIMITS
    return Needs(given.system.matrix.shape, given.system.matrix.nnz, footprint)


def check(options: Namespace, stored: Stored) -> Outcome:
    if options.fractions is None:
        raise InputError("a rounding needs its fractions; give --fractions")
    require_flags(options, stored, row_weights="has_row_weights")
    require_limits(options, stored)
    given = read_rounding(options)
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
        limits=given.all_limits,
    )
    outcome = _described(given, replace(result, optimal=result.optimal and not given.keeps_model), options)
    if not is_rounding or (values != outcome.assignment.values).any():
        return outcome._replace(complaint="a value or a kept sum is neither floor nor ceiling")
    is_binding = given.keeps_model or result._complaint
    return outcome._replace(complaint=(is_binding and _fault(given, result, outcome)) or outcome.complaint)


def _described(given: RoundingInput, result: Rounding, options: Namespace) -> Outcome:
    system, matrix, fractions = given.system, given.system.matrix, given.fractions
    values: Array = (
        result.values if given.is_rounded.all() else np.where(given.is_rounded, result.values, fractions)
    )
    noise = np.random.default_rng(0).random(len(fractions))
    moved_at_random = np.floor(given.to_round + noise) - given.to_round

    def random_errors(rows: Any) -> list[Array]:
        errors = rows @ moved_at_random
        return [np.maximum(errors, 0) if options.objective == "excess" else abs(errors)]

    summary = summarise(matrix, result, options.objective or "absolute", random_errors, given.row_weights)
    summary |= {
        "random_rounding": summary.pop("random_split"),
        "unbiased": options.unbiased,
        "has_row_weights": given.row_weights is not None,
        **summary_of_limits(options, result),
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
    summary["keeps_model"] = given.keeps_model
    summary["feasible"] = not summary["broken"] and (given.limits is None or result.feasible)
    summary["optimal"] &= summary["feasible"] or not given.keeps_model
    return outcome._replace(postscript="\n".join(map(_complaint, summary["broken"])))


def _complaint(broken: dict[str, Any]) -> str:
    is_low = broken["lower"] is not None and broken["value"] < broken["lower"]
    limit = f"below {broken['lower']:.10g}" if is_low else f"above {broken['upper']:.10g}"
    return printable(f"{broken['kind']} {broken['name']} is {broken['value']:.10g}, {limit}")
