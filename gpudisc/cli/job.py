"""What `balance`, `split`, `round` and `color` do alike: check the outputs, solve, write and show."""

import sys
import time
from argparse import Namespace
from importlib import import_module
from pathlib import Path

from ..backends.cpu.host_threads import host_threads
from ..errors import InputError
from ..formats.files.source import extension
from ..formats.results.assignments import encode, encode_columns
from ..formats.results.destination import check_destination, check_format, write_whole
from ..options import STOP_REQUEST
from . import say
from .outcome import Outcome, options_of, print_safely, show
from .plot import check_plot, draw

# These differ between machines, so they stay out of the files.
_PASSING = "backend", "stopped", "seconds", "random_split", "random_rounding", "random_sample"
_CLUSTER_FLAGS = "scheduler", "shards", "out_dir", "checkpoint"
_INPUTS = (
    "file",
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
)


def run(options: Namespace) -> bool:
    """Run one job from its flags to its outputs, and return whether the result passes its check."""
    options.progress = sys.stderr.isatty() if options.progress is None else options.progress
    options_of(options)
    check_outputs(options)
    outcome = solve(options.command, options)
    stop = STOP_REQUEST.get()
    outcome.summary["stopped"] = "signal" if stop is not None and stop.is_made else None
    is_table_the_answer = outcome.assignment.table is not None or outcome.assignment.values.ndim > 1
    if options.output is None and is_table_the_answer and not options.json and options.rows != "-":
        options.output = "-"
    if options.output is not None:
        write_whole(options.output, encoded(options.output, outcome, options))
    return report(options, outcome)


def solve(kind: str, options: Namespace) -> Outcome:
    """Solve a job of this kind, in this process or on a cluster."""
    options.began = time.perf_counter()
    is_sharded = options.command != "batch" and any(vars(options).get(flag) for flag in _CLUSTER_FLAGS)
    outcome: Outcome
    with host_threads(options.threads):
        if is_sharded:
            outcome = import_module(".sharded", __package__).solve(kind, options)
        else:
            outcome = import_module(f".{kind}", __package__).solve(options)
    for limit in "time_limit", "max_moves":
        if vars(options).get(limit) is not None:
            outcome.summary[limit] = getattr(options, limit)
    return outcome


def encoded(path: str, outcome: Outcome, options: Namespace) -> bytes:
    """Return the content of the output file, in the format that its name asks for."""
    summary = {name: value for name, value in outcome.summary.items() if name not in _PASSING}
    return encode(path, outcome.assignment, summary, verbatim=options.verbatim)


def check_outputs(options: Namespace) -> None:
    """Refuse any output that could not be written, before the work begins."""
    given = vars(options)
    sources = [given[name] for name in _INPUTS if isinstance(given.get(name), str)] + given.get("shards", [])
    outputs = [given[name] for name in ("output", "rows", "plot") if given.get(name) is not None]
    if len({Path(path).resolve() for path in outputs}) < len(outputs):
        raise InputError("two outputs have the same name")
    for path in outputs:
        check_destination(path, sources)
        if path != given.get("plot"):
            check_format(path, made_from=options.file if path == given.get("output") else None)
    if given.get("plot") is not None:
        check_plot(options.plot)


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
    show(outcome.summary, options.json, stream)
    if outcome.postscript and not options.json:
        print_safely("\n" + outcome.postscript, stream)
    if outcome.complaint:
        say(outcome.complaint)
    return not outcome.complaint
