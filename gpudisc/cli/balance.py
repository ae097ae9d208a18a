"""`gpudisc balance`."""

import sys
from argparse import Namespace

from ..formats import read
from ..formats.assignments import encode_signs
from ..formats.destination import check_destination, write_whole
from ..formats.source import blaming
from ..options import check_common
from ..problems.balance import balance
from .summary import show, summarise


def run(options: Namespace) -> bool:
    progress = sys.stderr.isatty() if options.progress is None else options.progress
    common = {name: getattr(options, name) for name in ("effort", "seed", "backend", "threads")}
    check_common(**common, progress=progress)
    if options.output is not None:
        check_destination(options.output, options.file)
    system = read(options.file, format=options.format)
    with blaming(options.file):
        result = balance(
            system, objective=options.objective, method=options.method, progress=progress, **common
        )
    summary = summarise(system.matrix, result, options.objective)
    if options.output is not None:
        # Only what is the same on every machine goes into the file.
        kept = {
            name: value
            for name, value in summary.items()
            if name not in ("backend", "seconds", "random_split")
        }
        write_whole(options.output, encode_signs(options.output, result.signs, system.column_names, kept))
    show(summary, options.json)
    return True
