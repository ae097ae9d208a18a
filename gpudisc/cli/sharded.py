"""`gpudisc balance` and `split` with --scheduler, and the check of a result whose input is in shards."""

import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..backends.array_types import Array
from ..distributed.cluster import connected
from ..distributed.memory import worker_bytes
from ..distributed.pairs import ShardedPairs
from ..distributed.report import Report
from ..distributed.rows import Sliced
from ..distributed.settings import Settings, check_objective, first_lacking
from ..distributed.sharded import solve_connected
from ..distributed.shards import Source, load, sources_of
from ..distributed.verification import verify_shards
from ..errors import InputError
from ..formats import as_system, checked_reading
from ..formats.files.locations import absolute
from ..formats.files.source import error_context
from ..formats.results.assignments import Assignment
from ..formats.results.sharded import ShardedResult, is_sharded_result
from ..formats.results.stored import Stored
from ..formats.tables.table import Table
from ..inputs.part_names import parts_of
from ..inputs.sizes import shares_and_sizes
from ..options import Options
from ..problems.sides import Sides
from . import balance, split
from .logs import note
from .outcome import Outcome, breach, options_of, require_flags, summary_of
from .reading import read_file, read_row_weights, reading_of


class ShardedInput(NamedTuple):
    """The shards of a command's input, and as much of the whole as the caller has."""

    sources: list[Source]
    row_weights: Any  # as in `Settings`
    system: Any = None  # a lone file, which is read and cut here
    pairs: ShardedPairs | None = None


def solve(kind: str, options: Namespace) -> Outcome:
    """Solve a job on a cluster, and describe the result."""
    with _input_on_cluster(kind, options) as (client, given):
        settings = Settings(
            options.objective or "absolute",
            options_of(options),
            parts=options.parts if kind == "split" else None,
            keeps_sizes=not options.free_sizes if kind == "split" else options.equal_sizes,
            row_weights=given.row_weights,
            out_dir=options.out_dir,
            checkpoint=options.checkpoint,
            pairs=None if given.pairs is None else given.pairs.fields,
        )
        report = solve_connected(given.sources, client, settings, began=options.began)
        if kind == "balance" and given.system is not None and options.out_dir is None:
            sides = Sides(options.equal_sizes)
            return balance.described(
                given.system, report.result, settings.objective, sides, given.row_weights
            )
        return _described(options, given, report, settings)


def summary_of_needs(kind: str, options: Namespace) -> dict[str, Any]:
    """Return the summary of a dry run on a cluster. Shards in files are read here, one at a time."""
    with _input_on_cluster(kind, options) as (client, given):
        workers = min(max(len(client.nthreads()), 1), len(given.sources))
    if given.pairs is not None:
        shape, entries = given.pairs.shape, given.pairs.entries
    else:
        entries, shape = [], (0, 0)
        for shard in map(load, given.sources):
            options.input_format = shard.format or options.input_format
            entries.append(shard.rows.entries)
            shape = shard.rows.shape[0], shape[1] + shard.rows.shape[1]
    parts = 2
    if kind == "split":
        parts = len(shares_and_sizes(parts_of(options.parts, columns=shape[1]).amounts, shape[1])[0])
    local_entries = max(sum(entries[rank::workers]) for rank in range(workers))
    return {
        "rows": shape[0],
        "columns": shape[1],
        "nonzeros": sum(entries),
        "backend": options.backend,  # each worker makes its own choice
        "workers": workers,
        "memory_bytes": worker_bytes(shape, local_entries=local_entries, parts=parts),
        "seconds": time.perf_counter() - options.began,
    }


@contextmanager
def _input_on_cluster(kind: str, options: Namespace) -> Iterator[tuple[Any, ShardedInput]]:
    """Give a client of the command's cluster, and the shards of its input."""
    if options.scheduler is None:
        raise InputError(
            "--out-dir is for a cluster, so it needs --scheduler"
            if options.out_dir
            else "several files are shards of one matrix, which needs --scheduler. For one table in several "
            "files, give their folder, or a glob in quotes; for a job on each, see `gpudisc batch`"
        )
    if options.out_dir is not None and options.output is not None:
        raise InputError("--out-dir leaves the result with the workers, so it does not go with -o")
    _refuse_lacking(options)
    given = None if options.pairs else _input_of(kind, options)
    with connected(options.scheduler) as client:
        yield client, given or _pairs_on(client, options)


def _pairs_on(client: Any, options: Namespace) -> ShardedInput:
    note(options, f"reading {options.file} on the cluster")
    pairs = ShardedPairs(client, [options.file, *options.shards], checked_reading(reading_of(options)))
    options.input_format = pairs.format
    note(options, f"read it as {pairs.format}")
    names = None if options.row_weights is None else Namespace(row_names=pairs.row_names)
    return ShardedInput(pairs.sources, read_row_weights(options, names), pairs=pairs)


def _refuse_lacking(options: Namespace) -> None:
    check_objective(options.objective or "absolute")
    if name := first_lacking(vars(options)):
        raise InputError(f"a cluster lacks --{name.replace('_', '-')}; leave it out, or run in one process")


def check(kind: str, options: Namespace, stored: Stored) -> Outcome:
    """`stored.values` are empty if it is a folder."""
    if kind not in ("balance", "split"):
        raise InputError(f"only the input of balance or split can be in shards, not that of {kind}")
    require_flags(options, stored, row_weights="has_row_weights")
    _refuse_lacking(options)
    given, details = _input_of(kind, options), stored.details
    folder = ShardedResult(stored.path) if is_sharded_result(stored.path) else None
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
    outcome = _described(options, given, report, settings)
    return outcome if has_sizes else outcome._replace(complaint="the parts do not have the sizes asked for")


def _input_of(kind: str, options: Namespace) -> ShardedInput:
    reading = reading_of(options)
    if options.shards:
        sources = sources_of([options.file, *options.shards], None, reading._asdict())
        return ShardedInput(sources, _weights_by_name(options))
    content = read_file(options)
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
    return partial(read_row_weights, Namespace(row_weights=absolute(options.row_weights)))


def _described(options: Namespace, given: ShardedInput, report: Report, settings: Settings) -> Outcome:
    """Describe a result. The ids of an incidence table are fetched only for the outputs that show them."""
    options.input_format = report.input_format or options.input_format
    result, shape = report.result, (len(report.result.bounds), report.columns)
    rows: Sequence[Any] = range(1, shape[0] + 1) if given.system is None else given.system.row_names
    columns: Sequence[Any] = range(1, shape[1] + 1) if given.system is None else given.system.column_names
    name_field = None
    if given.pairs is not None:
        rows = given.pairs.row_names if options.rows else rows
        columns = given.pairs.column_names if options.output else columns
        name_field = given.pairs.fields[1]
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
    return Outcome(summary, assignment._replace(name_field=name_field), row_report, breach(row_report))
