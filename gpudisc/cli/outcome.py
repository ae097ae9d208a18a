"""What a command has to show about a result, and showing it."""

import json
import textwrap
from argparse import Namespace
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any, NamedTuple, TextIO

import numpy as np

from ..backends.array_types import Array, Float64s
from ..backends.arrays import first_true
from ..errors import InputError, printable, warn
from ..formats import as_system, read_content
from ..formats.files.reading import Reading
from ..formats.files.source import error_context
from ..formats.results.assignments import Assignment
from ..formats.results.stored import Stored
from ..formats.results.vectors import read_numbers
from ..inputs.ones import broadcast_ones
from ..inputs.request import checked_column_sizes
from ..inputs.vectors import checked_row_weights
from ..options import Options
from ..running import run_on_matrix
from .at_random import RandomErrors, RowScale, at_random

# Lists of fields are wrapped at this.
WIDTH = 100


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


def read_input(options: Namespace, *, columns: int | None = None) -> Any:
    """Read the command's file as a matrix with names."""
    content = read_content(options.file, reading_of(options))
    with error_context(options.file):
        return as_system(content, reading_of(options), columns=columns)


def reading_of(options: Namespace) -> Reading:
    """Return the flags that say how to read a file."""
    return Reading(**{name: value for name, value in vars(options).items() if name in Reading._fields})


def options_of(options: Namespace) -> Options:
    """Return the flags that every job takes."""
    return Options(**{field.name: getattr(options, field.name) for field in fields(Options)})


def common_of(options: Namespace) -> dict[str, Any]:
    """Return the keywords that every job takes. The time limit is what reading has left of it."""
    return vars(options_of(options).less_time_since(options.began))


def read_row_weights(options: Namespace, system: Any) -> Float64s | None:
    """Read the file of --row-weights. A row that it does not name has the weight 1."""
    if options.row_weights is None:
        return None
    given = read_numbers(options.row_weights, system.row_names, allows_missing=True, of="row")
    weights, is_missing = given.values, given.values != given.values
    if given.is_by_name and is_missing.any():
        warn(f"{options.row_weights} gives no weight to {is_missing.sum():,} row(s), so those count once")
        weights = np.where(is_missing, 1, weights)
    with error_context(options.row_weights):
        return checked_row_weights(weights, len(system.row_names), np)


def read_column_sizes(path: str, column_names: Sequence[Any]) -> Float64s:
    """Read and check the file of --column-sizes."""
    sizes = read_numbers(path, column_names).values
    with error_context(path):
        return checked_column_sizes(sizes, len(column_names), np)


def amounts_held(column_sizes: Array | None, labels: Array, parts: int) -> dict[str, Any]:
    """Return the summary's entries on column sizes: that there are some, and what each part holds."""
    if column_sizes is None:
        return {}
    return {"has_column_sizes": True, "amounts": np.bincount(labels, column_sizes, parts).tolist()}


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


def show(summary: dict[str, Any], as_json: bool, file: TextIO) -> None:
    """Print the summary, as JSON or as labelled lines."""
    if as_json:
        print(json.dumps(summary), file=file)
        return
    get = summary.get
    verdict = "every row is within its own" if get("within_bounds") else "NOT MET by every row"
    sampled = "at least {} (by a sample of {{random_sample:,}} rows)" if get("random_sample") else "{}"
    lines = {
        "graph": "num_colors" in summary
        and "{rows:,} vertices, {columns:,} edges, largest degree {max_degree:,}",
        "colours": "num_colors" in summary and "{num_colors:,}" + " (optimal)" * bool(get("optimal")),
        "size": "bound" in summary and "{rows:,} rows x {columns:,} columns, {nonzeros:,} nonzeros",
        "table": "margins" in summary and " x ".join(f"{length:,}" for length in summary["shape"]),
        "margins": "margins" in summary
        and "{margins:,}, of which {misses:,} miss floor and ceiling; the worst moved by {discrepancy:.6g}",
        **{name.replace("_", " "): _fields(get(name)) for name in ("balanced", "rounded", "left_out")},
        "sizes": "sizes" in summary and _listed(summary["sizes"]),
        "amounts": "amounts" in summary and _listed(summary["amounts"], ",.6g"),
        "moved": "moved" in summary and "{moved:,} from the start",
        "shortfall": any(get("shortfall", ())) and _listed(summary["shortfall"]) + " (groups stay whole)",
        "discrepancy": "bound" in summary
        and "{discrepancy:.6g} ({objective}" + (", optimal)" if get("optimal") else ")"),
        "imbalance": get("imbalance") is not None
        and "{imbalance:.6g} (the sum of squared scaled deviations)",
        "proven bound": "bound" in summary and "{bound:.6g} (" + verdict + ")",
        "lower bound": "bound" in summary and "{lower_bound:.6g}",
        "random split": get("random_split") is not None and sampled.format("{random_split:.6g}"),
        "at random": "random_rounding" in summary and sampled.format("{random_rounding:.6g}"),
        "objective": "objective_value" in summary
        and "{objective_value:.10g} (the fractions gave {fractional_objective_value:.10g})",
        "broken": "broken" in summary and f"{len(summary['broken']):,} of the model's constraints and limits",
        "backend": "{backend}" + (" ({method}, {steps:,} steps, depth {depth:,})" if get("steps") else ""),
        "stopped": get("stopped") and "by a {stopped}; this is the best answer so far",
        "effort": (get("time_limit") is not None or get("stopped"))
        and get("effort") is not None
        and "{effort!r} (give it as --effort for the same answer again)",
        "time": "{seconds:.2f} s",
    }
    text = "\n".join(f"{label:14}{text}" for label, text in lines.items() if text).format(**summary)
    print_safely(text, file)


def print_safely(text: str, file: TextIO) -> None:
    """Print text, with an escape for any letter that the terminal lacks."""
    encoding = file.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=file)


def _fields(kinds: dict[str, str] | None) -> str:
    """Return a wrapped list of fields and their kinds, as a format string."""
    listed = ", ".join(f"{printable(name)} ({kind})" for name, kind in (kinds or {}).items())
    lines = textwrap.wrap(listed, width=WIDTH - 14, break_on_hyphens=False)
    return ("\n" + " " * 14).join(lines).replace("{", "{{").replace("}", "}}")


def _listed(numbers: list[float], layout: str = "") -> str:
    """Return a few numbers in full, or the range of many."""
    if len(numbers) > 10:
        return (
            f"{len(numbers):,} parts, from {min(numbers):{layout or ','}} to {max(numbers):{layout or ','}}"
        )
    return ", ".join(f"{number:{layout.lstrip(',')}}" for number in numbers)
