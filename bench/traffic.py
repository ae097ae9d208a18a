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
from gpudisc.backends.gpu.cuda import CudaBackend

from .measuring import in_fresh_process
from .reporting import header, row

SPLITS = {"split in five": partial(gpudisc.split, parts=5), "split in 64": partial(gpudisc.split, parts=64)}
JOBS = {"balance": gpudisc.balance, **SPLITS}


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
        "quadrants": gallery.quadrants(int(2 * nonzeros**0.5)),
        "covariates": gallery.gaussian(20, int(nonzeros / 20)),
    }


def verdict(one: Any, other: Any) -> str:
    """Whether two results have the same answer."""
    field = "signs" if isinstance(one, gpudisc.Balance) else "labels"
    return "yes" if np.array_equal(getattr(one, field), getattr(other, field)) else "NO"


def _count(size: float) -> None:
    sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))  # another package may be named `tests`
    import mock_device

    if obstacle := mock_device.obstacle():
        print(f"Nothing to count: {obstacle}.")
        return
    meter, matrices = mock_device.install(is_optimised=True), instances(1e7 * size)
    gpudisc.balance(gallery.random_sets(200, 200, 8), backend="cuda")  # compiles
    traffic = "Launches", "Read-backs", "Up", "Down", "Peak"
    header("Instance", "Nonzeros", "Job", "Steps", *traffic, "Host seconds", "Same bits")
    for name, job in [*((name, "balance") for name in matrices), *(("sets of 32", job) for job in SPLITS)]:
        matrix, held, began = matrices[name], meter.held, time.perf_counter()
        meter.reset()
        result = JOBS[job](matrix, backend="cuda")
        on_host = time.perf_counter() - began - meter.nanoseconds / 1e9
        sizes = (each / matrix.nnz for each in (meter.bytes_up, meter.bytes_down, meter.peak - held))
        counts = result.stats.steps, meter.launches, meter.read_backs
        is_same = verdict(result, JOBS[job](matrix, backend="native"))
        row(name, matrix.nnz, job, *counts, *sizes, on_host, is_same)
    print(f"\nCompilations for all of these together: {meter.modules}.")
    print(f"The host queues a step in {1e6 * _seconds_to_queue(meter):.0f} µs.")


def _seconds_to_queue(meter: Any) -> float:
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
        gpudisc.balance(gallery.power_law_sets(25_000, 75_000), backend="cuda")
    return sum(seconds) / sum(steps)
