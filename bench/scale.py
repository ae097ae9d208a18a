"""Time and memory at the default effort, from a tiny matrix to 100 million nonzeros."""

import subprocess
import sys
from argparse import Namespace
from functools import partial

import gpudisc
from gpudisc import gallery

from .measuring import in_fresh_process, timed, with_peak
from .reporting import header, row


def run(options: Namespace) -> None:
    header("Random sets of 32", "Nonzeros", "Seconds", "ns each", "Peak bytes each")
    runs = [(options.backend, n) for n in (100, 31_250, 312_500, int(3_125_000 * options.size))]
    for backend, n in [*runs, ("numpy", 31_250)]:
        row(*in_fresh_process(_measure, backend, n))
    _, seconds = timed(partial(subprocess.check_output, [sys.executable, "-m", "gpudisc", "--help"]))
    print(f"\n`gpudisc --help` takes {seconds:.2f} s.")


def _measure(backend: str, n: int) -> tuple[object, ...]:
    matrix = gallery.random_sets(n, n, 32)
    gpudisc.balance([[1]], backend=backend)
    (result, seconds), peak = with_peak(partial(timed, partial(gpudisc.balance, matrix, backend=backend)))
    name = f"{n:,} x {n:,}, {result.stats.backend}"
    return name, matrix.nnz, seconds, seconds / matrix.nnz * 1e9, peak / matrix.nnz
