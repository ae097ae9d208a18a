"""What `balance`, `split`, `round` and `color` do alike: check the outputs, solve, write and show."""

import sys
from argparse import Namespace
from importlib import import_module
from pathlib import Path

from ..errors import InputError
from ..formats.assignments import encode
from ..formats.destination import check_destination, write_whole
from ..formats.tables import encode_table
from ..options import Options
from . import say
from .outcome import Outcome, common_of, show
from .plot import check_plot, draw

# These differ between machines, so they stay out of the files.
_PASSING = "backend", "seconds", "random_split", "random_rounding"
_INPUTS = "file", "fractions", "assignment", "groups", "keep_sums", "fixed", "sample_weight"


def run(options: Namespace) -> bool:
    options.progress = sys.stderr.isatty() if options.progress is None else options.progress
    Options(**common_of(options))
    check_outputs(options)
    outcome = solve(options.command, options)
    if options.output is not None:
        write_whole(options.output, encoded(options.output, outcome))
    elif outcome.assignment.table is not None and not options.json:  # the table is the answer
        sys.stdout.buffer.write(encoded("table.csv", outcome))
        return report(options, outcome, is_aside=True)
    return report(options, outcome)


def solve(kind: str, options: Namespace) -> Outcome:
    outcome: Outcome = import_module(f".{kind}", __package__).solve(options)
    return outcome


def encoded(path: str, outcome: Outcome) -> bytes:
    return encode(path, outcome.assignment, {k: v for k, v in outcome.summary.items() if k not in _PASSING})


def check_outputs(options: Namespace) -> None:
    given = vars(options)
    sources = [given[name] for name in _INPUTS if isinstance(given.get(name), str)] + given.get("shards", [])
    outputs = [given[name] for name in ("output", "rows", "plot") if given.get(name) is not None]
    if len({Path(path).resolve() for path in outputs}) < len(outputs):
        raise InputError("two outputs have the same name")
    for path in outputs:
        check_destination(path, sources)
    if given.get("plot") is not None:
        check_plot(options.plot)


def report(options: Namespace, outcome: Outcome, is_aside: bool = False) -> bool:
    if outcome.report is not None:
        if options.rows is not None:
            separator = "\t" if options.rows.lower().endswith(".tsv") else ","
            write_whole(
                options.rows, encode_table(outcome.report.fields, outcome.report.records(), separator)
            )
        if options.plot is not None:
            write_whole(options.plot, draw(outcome.report, options.plot))
    stream = sys.stderr if is_aside else sys.stdout
    show(outcome.summary, options.json, stream)
    if outcome.postscript and not options.json:
        encoding = stream.encoding or "utf-8"
        print("\n" + outcome.postscript.encode(encoding, "backslashreplace").decode(encoding), file=stream)
    if outcome.complaint:
        say(outcome.complaint)
    return not outcome.complaint
