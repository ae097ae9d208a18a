"""What the cuda backend asks of a device, counted by running it on the emulator."""

import sys
from argparse import Namespace
from pathlib import Path

import numpy as np

import gpudisc
from gpudisc import gallery

from .reporting import header, row


def run(options: Namespace) -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # another package may be named `tests`
    from emulator import METER, emulated_gpu

    weighted = gallery.random_sets(3000, 3000, 32)
    weighted.data = np.random.default_rng(0).standard_normal(weighted.nnz)
    instances = {
        "sets of 32": gallery.random_sets(3000, 3000, 32),
        "sets of 32, weighted": weighted,
        "power law": gallery.power_law_sets(3000, 9000),
        "sets of 4": gallery.random_sets(10_000, 10_000, 4),
    }
    header("Instance", "Method", "Steps", "Kernels", "Array operations", "Read-backs", "Up", "Down", "Peak")
    for name, matrix in instances.items():
        for method in "auto", "bootstrap":
            with emulated_gpu():
                held = METER.held
                steps = gpudisc.balance(matrix, method=method, effort=0.2, backend="cuda").stats.steps
                counts = METER.launches.total(), METER.array_operations, METER.read_backs
                sizes = METER.bytes_up, METER.bytes_down, METER.peak - held
            figures = [count / steps for count in counts] + [size / matrix.nnz for size in sizes]
            row(name, method, steps, *(round(x, 1) for x in figures))
