"""What a command has to show about a result."""

from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Array, Float64s
from ..backends.arrays import first_true
from ..errors import InputError, warn
from ..formats.results.assignments import Assignment
from ..formats.results.stored import Stored
from ..inputs.ones import broadcast_ones
from ..inputs.request import Request
from ..options import Options
from ..problems.sides import Sides
from ..running import run_on_matrix
from .at_random import RandomErrors, RowScale, at_random


class RowReport(NamedTuple):
    """What --rows and --plot show of each row."""

    names: Sequence[Any]
    errors: Array  # magnitudes
    bounds: Array
    random_errors: Callable[[], Array]  # of all rows, which can take a while
    fields: Sequence[str]
    records: Callable[[], Iterable[Iterable[object]]]
    figure: Callable[[], Any] | None = None  # to plot in place of the row errors


class Outcome(NamedTuple):
    """Everything that a command shows or writes about one result."""

    summary: dict[str, Any]
    assignment: Assignment
    report: RowReport | None = None
    complaint: str | None = None  # why the result fails its check
    postscript: str | None = None  # follows the summary, unless that is JSON


def require_flags(options: Namespace, stored: Stored, **marks: str) -> None:
    """Refuse a stored result that was made with one of these flags, unless it is given again."""
    for flag, mark in marks.items():
        if stored.details.get(mark) is True and getattr(options, flag) is None:
            raise InputError(f"{stored.path} was made with --{flag.replace('_', '-')}; give that here too")


def options_of(options: Namespace) -> Options:
    """Return the flags that every job takes."""
    return Options(**{field.name: getattr(options, field.name) for field in fields(Options)})


def common_of(options: Namespace) -> dict[str, Any]:
    """Return the keywords that every job takes. The time limit is what reading has left of it."""
    return vars(options_of(options).less_time_since(options.began))


def amounts_held(asked: Request | Sides, labels: Array, parts: int) -> dict[str, Any]:
    """Return the summary's entries on column sizes: where they came from, and what each part holds."""
    if asked.column_sizes is None:
        return {}
    source = "has_vertex_weights" if asked.wants_close_sizes else "has_column_sizes"
    return {source: True, "amounts": np.bincount(labels, asked.column_sizes, parts).tolist()}


def by_weights_or_counts(options: Namespace, stored: Stored, check: Callable[[bool], Outcome]) -> Outcome:
    """Check a stored result. `check` is told whether a hypergraph's vertex weights are to be the sizes.

    Up to version 0.3.0 they were not. Only JSON says which it has; any other result may have either.
    """
    if stored.details:
        return check(stored.details.get("has_vertex_weights") is True)
    by_weights = check(True)
    if not (by_weights.complaint and by_weights.summary.get("has_vertex_weights")):
        return by_weights
    if (by_counts := check(False)).complaint:
        return by_weights
    warn("the parts share out the count of the vertices, as up to version 0.3.0, but not their weights")
    return by_counts


def moves_from(start: Array | None, labels: Array) -> dict[str, int]:
    """Return the summary's count of the columns that left the start. A negative label is a new column."""
    return {} if start is None else {"moved": int(((start >= 0) & (start != labels)).sum())}


def too_many_moves(options: Namespace, stored: Stored, summary: dict[str, Any]) -> str | None:
    """Return a complaint if a stored result has moved more columns than it may."""
    if options.max_moves is not None and options.start is None:
        raise InputError("--max-moves counts the columns that left their place in --start, so it needs that")
    most = stored.details.get("max_moves") if options.max_moves is None else options.max_moves
    if isinstance(most, int) and summary.get("moved", 0) > most:
        return f"{summary['moved']:,} columns have moved, but at most {most:,} may"
    return None


def summarise(
    matrix: Any, result: Any, objective: str, random_errors: RandomErrors, row_weights: Array | None
) -> dict[str, Any]:
    """Return the figures that every command on a matrix shows, with what a random answer gives."""
    ones = broadcast_ones(matrix.shape[0])
    scale = RowScale(
        norm=_row_norms(matrix) if objective == "relative" else ones,
        weight=ones if row_weights is None else row_weights,
    )
    scaled_bounds = scale.of(result.bounds)
    bound = float(scaled_bounds.max(initial=0))
    random = at_random(matrix, random_errors, scale, scaled_bounds)
    summary = summary_of(
        matrix.shape, matrix.nnz, result, objective, bound=bound, random_split=random.discrepancy
    )
    return summary | {"random_sample": random.sampled_rows}


def _row_norms(matrix: Any) -> Float64s:
    """Return each row's Euclidean norm, or 1 for an empty row."""
    return run_on_matrix(lambda _, checked: checked.divisor * checked.unit, matrix, Options())


def summary_of(
    shape: tuple[int, int],
    nonzeros: int,
    result: Any,
    objective: str,
    *,
    bound: float,
    random_split: float | None,
) -> dict[str, Any]:
    """Return the entries that every summary of a matrix has."""
    return {
        "rows": shape[0],
        "columns": shape[1],
        "nonzeros": int(nonzeros),
        "objective": objective,
        "discrepancy": result.discrepancy,
        "lower_bound": result.lower_bound,
        "optimal": result.optimal,
        "within_bounds": result.within_bounds,
        "bound": bound,
        "random_split": random_split,
        **asdict(result.stats),
    }


def breach(report: RowReport) -> str | None:
    """Return a complaint that names the first row beyond its bound, if there is one."""
    if not (over := report.errors > report.bounds).any():
        return None
    i = first_true(over)
    return (
        f"{over.sum()} row(s) break the bound; row {report.names[i]!r} is off by {report.errors[i]:.6g}, "
        f"and its bound is {report.bounds[i]:.6g}"
    )
