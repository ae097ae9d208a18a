"""A real GPU beside the CPU: the time to start, the time of each job, and whether the bits agree."""

import os
import tempfile
import time
from argparse import Namespace
from functools import partial

import gpudisc
from gpudisc.backends.gpu.device import current_device, describe, gpu_count

from .measuring import in_fresh_process, timed
from .reporting import header, row
from .traffic import JOBS, instances, verdict


def run(options: Namespace) -> None:
    if not gpu_count():
        print("No GPU can be used, so nothing is timed. `gpudisc doctor` says why.")
        return
    print(describe(current_device()))
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (in_fresh_process(_first_job, cache) for _ in range(2))
    print(f"A first job takes {cold:.1f} s with an empty kernel cache, and {warm:.1f} s with a full one.\n")

    header("Instance", "Nonzeros", "Job", "Steps", "GPU seconds", "CPU seconds", "Same bits")
    for nonzeros in 1e6, 1e7, 1e8:
        for name, matrix in instances(nonzeros * options.size).items():
            for job, solve in JOBS.items():
                on_gpu, gpu_seconds = timed(partial(solve, matrix, backend="cuda"))
                on_cpu, cpu_seconds = timed(partial(solve, matrix, backend="native"))
                times = gpu_seconds, cpu_seconds
                row(name, matrix.nnz, job, on_gpu.stats.steps, *times, verdict(on_gpu, on_cpu))


def _first_job(cache: str) -> float:
    os.environ["CUPY_CACHE_DIR"] = cache
    began = time.perf_counter()
    gpudisc.balance(gpudisc.gallery.random_sets(1000, 1000, 32), backend="cuda")
    return time.perf_counter() - began
