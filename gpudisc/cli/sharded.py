"""`gpudisc balance` and `split` with --scheduler, and the check of a result whose input is in shards."""

import os
from argparse import Namespace
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Array
from ..distributed.report import Report
from ..distributed.rows import Sliced
from ..distributed.settings import Settings, first_lacking
from ..distributed.sharded import solve_shards
from ..distributed.shards import Source, sources_of
from ..distributed.verification import verify_shards
from ..errors import InputError
from ..formats import as_system, read_content
from ..formats.files.source import error_context
from ..formats.results.assignments import Assignment
from ..formats.results.sharded import ShardedResult
from ..formats.results.stored import Stored
from ..formats.tables.table import Table
from ..inputs.part_names import parts_of
from ..options import Options
from ..problems.balance import Sides
from . import balance, split
from .outcome import Outcome, breach, options_of, read_row_weights, reading_of, require_flags, summary_of


class ShardedInput(NamedTuple):
    sources: list[Source]
    row_weights: Any  # as in `Settings`
    system: Any = None  # a lone file, which is read and cut here


def solve(kind: str, options: Namespace) -> Outcome:
    if options.scheduler is None:
        raise InputError(
            "several files are shards of one matrix, which needs --scheduler; see also `gpudisc batch`"
            if options.shards
            else "--out-dir and --checkpoint are for a cluster, so they need --scheduler"
        )
    if options.out_dir is not None and options.output is not None:
        raise InputError("--out-dir leaves the result with the workers, so it does not go with -o")
    given = _input_of(kind, options)
    settings = Settings(
        options.objective or "absolute",
        options_of(options),
        parts=options.parts if kind == "split" else None,
        keeps_sizes=not options.free_sizes if kind == "split" else options.equal_sizes,
        row_weights=given.row_weights,
        out_dir=options.out_dir,
        checkpoint=options.checkpoint,
    )
    report = solve_shards(given.sources, options.scheduler, settings, began=options.began)
    if kind == "balance" and given.system is not None and options.out_dir is None:
        sides = Sides(options.equal_sizes)
        return balance.described(given.system, report.result, settings.objective, sides, given.row_weights)
    return _described(given, report, settings)


def check(kind: str, options: Namespace, stored: Stored) -> Outcome:
    """`stored.values` are empty if it is a folder."""
    if kind not in ("balance", "split"):
        raise InputError(f"only the input of balance or split can be in shards, not that of {kind}")
    require_flags(options, stored, row_weights="has_row_weights")
    given, details = _input_of(kind, options), stored.details
    folder = ShardedResult(Path(stored.path)) if Path(stored.path).is_dir() else None
    names = range(1, len(stored.values) + 1)
    settings = Settings(options.objective or "absolute", Options(), row_weights=given.row_weights)
    assignment: ShardedResult | Array
    if folder is not None and kind != details["kind"]:
        raise InputError(f"{stored.path} is a result of {details['kind']}, not of {kind}")
    if kind == "balance":
        assignment = balance.signs_in(stored, names).astype(np.int8) if folder is None else folder
        settings = settings._replace(keeps_sizes=options.equal_sizes or details.get("equal_sizes") is True)
    else:
        assignment = split.labels_in(stored, names) if folder is None else folder
        sizes = (
            np.array(details["sizes"]) if isinstance(assignment, ShardedResult) else np.bincount(assignment)
        )
        exact_sizes = not options.free_sizes and details.get("exact_sizes") is not False
        parts = split.parts_to_check(options, stored, sizes, exact_sizes=exact_sizes)
        settings = settings._replace(parts=parts, keeps_sizes=exact_sizes)

    def assignment_for(columns: int) -> Sliced:
        if columns != len(assignment):
            raise InputError(
                f"{stored.path} is for {len(assignment):,} columns, but the input has {columns:,}"
            )
        return assignment

    report, has_sizes = verify_shards(given.sources, assignment_for, settings)
    outcome = _described(given, report, settings)
    return outcome if has_sizes else outcome._replace(complaint="the parts do not have the sizes asked for")


def _input_of(kind: str, options: Namespace) -> ShardedInput:
    if name := first_lacking(vars(options)):
        raise InputError(f"a cluster lacks --{name.replace('_', '-')}; leave it out, or run in one process")
    reading = reading_of(options)
    if options.shards:
        sources = sources_of([options.file, *options.shards], None, reading._asdict())
        return ShardedInput(sources, _weights_by_name(options))
    content = read_content(options.file, reading)
    if kind == "split" and isinstance(content, Table) and not options.transpose:
        raise InputError(
            f"{options.file}: a cluster splits a matrix, but not a table's records by their fields"
        )
    with error_context(options.file):
        system = as_system(content, reading)
    return ShardedInput(sources_of(system, None, {}), read_row_weights(options, system), system)


def _weights_by_name(options: Namespace) -> Any:
    """Only whoever reads a shard knows the rows' names."""
    if options.row_weights is None:
        return None
    return partial(read_row_weights, Namespace(row_weights=os.path.abspath(options.row_weights)))


def _described(given: ShardedInput, report: Report, settings: Settings) -> Outcome:
    result, shape = report.result, (len(report.result.bounds), report.columns)
    rows: Sequence[Any] = range(1, shape[0] + 1) if given.system is None else given.system.row_names
    columns: Sequence[Any] = range(1, shape[1] + 1) if given.system is None else given.system.column_names
    summary = summary_of(
        shape, report.entries, result, settings.objective, bound=report.bound, random_split=None
    )
    summary["has_row_weights"] = given.row_weights is not None
    if settings.parts is None:
        summary["equal_sizes"] = settings.keeps_sizes
        row_report = balance.report_on_signs(rows, result, random_errors=lambda: np.zeros(0))
        assignment = Assignment("balance", result.signs, lambda: columns)
    else:
        summary |= {
            "parts": parts_of(settings.parts, columns=shape[1]).amounts,
            "part_names": result.part_names,
            "exact_sizes": settings.keeps_sizes,
            "sizes": result.sizes.tolist(),
            "shortfall": result.shortfall.tolist(),
        }
        row_report = split.report_on_parts(rows, result, random_errors=lambda: np.zeros(0))
        assignment = Assignment("split", result.labels, lambda: columns, part_names=result.part_names)
    return Outcome(summary, assignment, row_report, breach(row_report))
