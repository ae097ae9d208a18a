"""What the cuda backend asks of a device, counted by running it through CuPy on the mock device."""

import sys
import time
from argparse import Namespace
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gpudisc
from gpudisc import gallery
from gpudisc.backends.cuda import CudaBackend

from .measuring import in_fresh_process
from .reporting import header, row

JOBS = {"balance": gpudisc.balance, "split in five": partial(gpudisc.split, parts=5)}


def run(options: Namespace) -> None:
    in_fresh_process(_count, options.size)  # the mock must come before CuPy, and stays for good


def instances(nonzeros: float) -> dict[str, Any]:
    n = int(nonzeros / 32)
    weighted = gallery.random_sets(n, n, 32)
    weighted.data = np.random.default_rng(0).standard_normal(weighted.nnz)
    return {
        "sets of 32": gallery.random_sets(n, n, 32),
        "sets of 32, weighted": weighted,
        "power law": gallery.power_law_sets(n, 3 * n),
        "covariates": gallery.gaussian(20, int(nonzeros / 20)),
    }


def _count(size: float) -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # another package may be named `tests`
    import mock_device

    if obstacle := mock_device.obstacle():
        print(f"Nothing to count: {obstacle}.")
        return
    meter, matrices = mock_device.install(), instances(2e5 * size)
    header("Instance", "Job", "Steps", "Launches", "Read-backs", "Up", "Down", "Peak")
    for name, matrix in matrices.items():
        for job, solve in JOBS.items():
            meter.reset()
            held = meter.held
            steps = solve(matrix, backend="cuda").stats.steps
            sizes = meter.bytes_up, meter.bytes_down, meter.peak - held
            row(name, job, steps, meter.launches, meter.read_backs, *(each / matrix.nnz for each in sizes))
    print(f"\nCompilations for all of these together: {meter.modules}.")
    print(f"The host queues a step in {1e6 * _seconds_to_queue(meter, matrices['power law']):.0f} µs.")


def _seconds_to_queue(meter: Any, matrix: Any) -> float:
    """Checking, binding and launching, with a driver that does nothing, on average over a job's steps."""
    repeat, seconds, steps = CudaBackend.repeat, [], []

    def idly_first(backend: CudaBackend, step: Any, state: Any, columns: Any, likely: int) -> None:
        meter.is_idle, began = True, time.perf_counter()
        repeat(backend, step, state, columns, likely)
        seconds.append(time.perf_counter() - began)
        steps.append(likely)
        meter.is_idle = False
        repeat(backend, step, state, columns, likely)

    with mock.patch.object(CudaBackend, "repeat", idly_first):
        gpudisc.balance(matrix, backend="cuda")
    return sum(seconds) / sum(steps)
