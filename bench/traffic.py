"""What the cuda backend asks of a device, counted by running it through CuPy on the mock device."""

import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

import numpy as np

import gpudisc
from gpudisc import gallery

from .reporting import header, row


def run(options: Namespace) -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # another package may be named `tests`
    import mock_device

    if obstacle := mock_device.obstacle():
        print(f"Nothing to count: {obstacle}.")
        return
    meter = mock_device.install()
    weighted = gallery.random_sets(3000, 3000, 32)
    weighted.data = np.random.default_rng(0).standard_normal(weighted.nnz)
    instances = {
        "sets of 32": gallery.random_sets(3000, 3000, 32),
        "sets of 32, weighted": weighted,
        "power law": gallery.power_law_sets(3000, 9000),
        "sets of 4": gallery.random_sets(10_000, 10_000, 4),
    }
    jobs = {"balance": gpudisc.balance, "split in five": partial(gpudisc.split, parts=5)}
    header("Instance", "Job", "Steps", "Launches", "Read-backs", "Up", "Down", "Peak")
    for name, matrix in instances.items():
        for job, solve in jobs.items():
            meter.reset()
            held = meter.held
            steps = solve(matrix, effort=0.2, backend="cuda").stats.steps
            sizes = meter.bytes_up, meter.bytes_down, meter.peak - held
            row(name, job, steps, meter.launches, meter.read_backs, *(size / matrix.nnz for size in sizes))
