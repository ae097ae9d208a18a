"""`gpudisc verify`."""

import sys
from argparse import Namespace

from ..formats import read
from ..formats.assignments import read_signs
from ..problems.balance import verify
from ..problems.canonical import first_true
from .summary import show, summarise


def run(options: Namespace) -> bool:
    system = read(options.file, format=options.format)
    result = verify(system, read_signs(options.assignment, system.column_names), objective=options.objective)
    show(summarise(system.matrix, result, options.objective), options.json)
    if not result.within_bounds:
        over = abs(result.row_sums) > result.bounds
        i = first_true(over)
        print(
            f"gpudisc: {over.sum()} row(s) break the bound; row {system.row_names[i]} sums to "
            f"{result.row_sums[i]:.6g}, and its bound is {result.bounds[i]:.6g}",
            file=sys.stderr,
        )
    return result.within_bounds
