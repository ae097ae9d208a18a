"""What `balance`, `split`, `round` and `color` do alike: check the outputs, solve, write and show."""

import sys
import time
from argparse import Namespace
from contextlib import suppress
from importlib import import_module
from typing import Any

from ..backends.cpu.host_threads import host_threads
from ..errors import InputError, collected_warnings
from ..formats import checked_reading
from ..formats.files.folders import files_at
from ..formats.files.locations import is_file
from ..formats.files.source import error_context, extension
from ..formats.results.assignments import encode, encode_columns
from ..formats.results.checkpoint import check_folder
from ..formats.results.destination import (
    check_apart,
    check_destination,
    check_format,
    identity_of,
    write_whole,
)
from ..options import STOP_REQUEST
from . import say
from .display import print_safely, show
from .dry_run import summary_of_needs
from .logs import note, progress_of
from .outcome import Outcome, options_of
from .plot import check_plot, draw
from .reading import reading_of

# These differ between machines, so they stay out of the files.
_PASSING = "backend", "stopped", "seconds", "random_split", "random_rounding", "random_sample"
_INPUTS = (
    "fractions",
    "assignment",
    "groups",
    "keep_sums",
    "fixed",
    "column_sizes",
    "sample_weight",
    "start",
    "apart",
    "row_weights",
    "allowed",
)


def run(options: Namespace) -> bool:
    """Run one job from its flags to its outputs, and return whether the result passes its check."""
    options.progress = progress_of(options.progress)
    options_of(options)
    check_outputs(options)
    if options.dry_run:
        show(dry_run(options.command, options), options.json, sys.stdout)
        return True
    outcome = solve(options.command, options)
    stop = STOP_REQUEST.get()
    outcome.summary["stopped"] = "signal" if stop is not None and stop.is_made else None
    is_table_the_answer = outcome.assignment.table is not None or outcome.assignment.values.ndim > 1
    if options.output is None and is_table_the_answer and not options.json and options.rows != "-":
        options.output = "-"
    if options.output is not None:
        write_whole(options.output, encoded(options.output, outcome, options))
        note(options, f"wrote {options.output}")
    return report(options, outcome)


def solve(kind: str, options: Namespace) -> Outcome:
    """Solve a job of this kind, in this process or on a cluster."""
    options.began = time.perf_counter()
    outcome: Outcome
    with host_threads(options.threads):
        if _is_sharded(options):
            outcome = import_module(".sharded", __package__).solve(kind, options)
        else:
            outcome = import_module(f".{kind}", __package__).solve(options)
    outcome = outcome._replace(summary=_with_format(outcome.summary, options))
    outcome.summary.setdefault("feasible", True)
    for limit in "time_limit", "max_moves":
        if vars(options).get(limit) is not None:
            outcome.summary[limit] = getattr(options, limit)
    return outcome


def dry_run(kind: str, options: Namespace) -> dict[str, Any]:
    """Read a job's input, and return a summary of what the job needs."""
    options.began = time.perf_counter()
    with host_threads(options.threads):
        if _is_sharded(options):
            summary = import_module(".sharded", __package__).summary_of_needs(kind, options)
        else:
            summary = summary_of_needs(import_module(f".{kind}", __package__).needs(options), options)
    return _with_format(summary, options)


def _is_sharded(options: Namespace) -> bool:
    """Return whether the flags ask for a cluster. Several files of pairs are one table, and need none."""
    if options.command not in ("balance", "split"):
        return False
    return bool(options.scheduler or options.out_dir or (options.shards and not options.pairs))


def _with_format(summary: dict[str, Any], options: Namespace) -> dict[str, Any]:
    """Return the summary with what it says about how the input was read."""
    pairs = checked_reading(reading_of(options)).pairs
    return {"input_format": options.input_format} | ({"pairs": list(pairs)} if pairs else {}) | summary


def encoded(path: str, outcome: Outcome, options: Namespace) -> bytes:
    """Return the content of the output file, in the format that its name asks for."""
    summary = {name: value for name, value in outcome.summary.items() if name not in _PASSING}
    return encode(path, outcome.assignment, summary, verbatim=options.verbatim)


def check_outputs(options: Namespace) -> None:
    """Refuse any output that could not be written, before the work begins."""
    given = vars(options)
    sources = _sources_of(options)
    outputs = [given[name] for name in ("output", "rows", "plot") if given.get(name) is not None]
    if len(set(map(identity_of, outputs))) < len(outputs):
        raise InputError("two outputs have the same name")
    for path in outputs:
        check_destination(path, sources)
        if path != given.get("plot"):
            is_written_back = path == given.get("output") and not given.get("pairs")
            check_format(path, made_from=options.file if is_written_back else None)
    for folder in filter(None, [given.get("checkpoint"), given.get("out_dir")]):
        with error_context(folder):
            check_apart(folder, sources)
    if given.get("checkpoint") and not options.scheduler and not options.dry_run:
        check_folder(options.checkpoint)
    if given.get("plot") is not None:
        check_plot(options.plot)


def _sources_of(options: Namespace) -> list[str]:
    """Return the folders and files that the command will read. Reading complains of any that it cannot."""
    given = vars(options)
    sources = [options.file, *given.get("shards", [])]
    with suppress(InputError, OSError), collected_warnings():
        sources += [file.path for file in files_at(*sources)]
    with suppress(InputError, OSError):
        named = [*map(given.get, _INPUTS), *(given.get("at_most") or ()), *(given.get("at_least") or ())]
        sources += [path for path in named if isinstance(path, str) and is_file(path)]
    return sources


def report(options: Namespace, outcome: Outcome) -> bool:
    """Write the reports and show the summary. Return whether the result passes its check."""
    if outcome.report is not None:
        if options.rows is not None:
            records = list(map(tuple, outcome.report.records()))
            columns = {
                name: [record[k] for record in records] for k, name in enumerate(outcome.report.fields)
            }
            write_whole(options.rows, encode_columns(columns, extension(options.rows), options.verbatim))
        if options.plot is not None:
            write_whole(options.plot, draw(outcome.report, options.plot))
    stream = sys.stderr if "-" in (vars(options).get("output"), vars(options).get("rows")) else sys.stdout
    outcome.summary["feasible"] = outcome.summary.get("feasible", True) and not outcome.complaint
    show(_with_format(outcome.summary, options), options.json, stream)
    if outcome.postscript and not options.json:
        print_safely("\n" + outcome.postscript, stream)
    if outcome.complaint:
        say(outcome.complaint)
    return not outcome.complaint
