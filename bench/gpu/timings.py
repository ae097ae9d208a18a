"""Timing jobs of one size: on the GPU, on all CPU cores, and beside one cuSPARSE product."""

import functools
import hashlib
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import cupy
import numpy as np
import scipy.sparse as sp

import gpudisc
from gpudisc.backends.gpu.device import current_device
from gpudisc.backends.memory import move

from ..measuring import peak_memory, timed
from . import instances
from .plan import Record, Settings, Task, skipped

INSTANCES = {"sets of 32": instances.uniform_sets, "power law": instances.power_law}
PROBLEMS = {"balance": gpudisc.balance, "64 parts": partial(gpudisc.split, parts=64)}
MOCK_NONZEROS = {"1e7": 3000, "1e8": 4000, "1e9": 5000}
# From this size on, the run that is watched is the one that is timed.
ONE_RUN_NONZEROS = 10**9
CPU_SPLIT_SECONDS = 80
PRODUCTS = 5

GPU, GPU_INPUT, CPU = "GPU", "GPU, input there", "CPU"


def tasks(step: str, settings: Settings) -> list[Task]:
    """The GPU's tasks come first, since the CPU's may use up the time."""
    timer = Timer(MOCK_NONZEROS[step] if settings.is_mocked else int(float(step)), settings.is_mocked)
    jobs = [("balance", "sets of 32"), ("balance", "power law"), ("64 parts", "sets of 32")]
    if step == "1e9":
        jobs.remove(("balance", "power law"))
    listed = [
        Task(f"product, {instance}", partial(timer.product, instance))
        for instance in dict.fromkeys(instance for _, instance in jobs)
    ]
    for problem, instance in jobs:
        for place in GPU, GPU_INPUT:
            listed.append(
                Task(f"{problem}, {instance}: {place}", partial(timer.job, problem, instance, place))
            )
    if step == "1e8":
        for place in GPU, CPU:
            listed.append(Task(f"the command, sets of 32: {place}", partial(timer.command, place)))
    for problem, instance in jobs:
        if problem == "balance" or step != "1e9":
            on_cpu = partial(timer.job, problem, instance, CPU)
            limit = None if problem == "balance" else CPU_SPLIT_SECONDS
            listed.append(Task(f"{problem}, {instance}: {CPU}", on_cpu, limit, may_time_out=True))
    return listed


class Timer:
    """Times jobs on the instances of one size, each of which it makes once."""

    def __init__(self, nonzeros: int, is_mocked: bool) -> None:
        self._is_mocked = is_mocked
        self._effort = 0 if is_mocked else 1
        self._runs_once = is_mocked or nonzeros >= ONE_RUN_NONZEROS
        self._matrix = functools.cache(lambda instance: INSTANCES[instance](nonzeros))

    def product(self, instance: str) -> Record:
        """Time cuSPARSE's product of the matrix and a vector, in float32."""
        if self._is_mocked:
            return skipped("the mock device has no cuSPARSE")
        matrix = instances.on_device(self._matrix(instance))
        vector, seconds = cupy.ones(matrix.shape[1], np.float32), []
        for _ in range(1 + PRODUCTS):  # the first warms up
            cupy.cuda.Device().synchronize()
            began = time.perf_counter()
            matrix @ vector
            cupy.cuda.Device().synchronize()
            seconds.append(time.perf_counter() - began)
        return {"instance": instance, "product_seconds": statistics.median(seconds[1:])}

    def job(self, problem: str, instance: str, place: str) -> Record:
        """Run the job once under watch, for its memory and its kernels, and then time it."""
        matrix = self._matrix(instance)
        given = instances.on_device(matrix) if place == GPU_INPUT else matrix
        solve = partial(PROBLEMS[problem], effort=self._effort, backend="native" if place == CPU else "cuda")
        if not self._is_mocked:
            solve(gpudisc.gallery.random_sets(1000, 1000, 32), effort=0)  # imports, and loads the kernels
        with peak_memory() as peak, _timing_kernels() as kernels:
            result, seconds = timed(partial(solve, given), repeats=1)
        is_slow = place == CPU and seconds > 10  # a watch costs such a job nothing
        if not (self._runs_once or is_slow):
            result, seconds = timed(partial(solve, given))
        answer = result.signs if problem == "balance" else result.labels
        return {
            "job": f"{problem}, {instance}",
            "instance": instance,
            "place": place,
            "nonzeros": matrix.nnz,
            "seconds": seconds,
            "phases": {name: phase.seconds for name, phase in result.stats.phases.items()},
            "steps": result.stats.steps,
            "discrepancy": result.discrepancy,
            "digest": _digest(move(answer, np).tobytes()),
            "peak_bytes": vars(peak),
            **kernels,
        }

    def command(self, place: str) -> Record:
        """Time `gpudisc balance` in a new process, from an uncompressed .npz file to a text file."""
        matrix = self._matrix("sets of 32")
        if self._is_mocked and place == GPU:
            return skipped("a new process has no mock device")
        with tempfile.TemporaryDirectory() as folder:
            given, written = Path(folder, "sets.npz"), Path(folder, "parts.txt")
            sp.save_npz(given, matrix, compressed=False)
            options = "--backend", "native" if place == CPU else "cuda", "--effort", str(self._effort)
            command = sys.executable, "-m", "gpudisc", "balance", given, "-o", written, *options
            _, seconds = timed(partial(subprocess.run, command, check=True), repeats=2, patience=10)
            digest = _digest(written.read_bytes())
        job = {"job": "the command, sets of 32", "instance": "sets of 32", "place": place}
        return job | {"nonzeros": matrix.nnz, "seconds": seconds, "digest": digest}


def _digest(answer: bytes) -> str:
    return hashlib.sha256(answer).hexdigest()[:16]


@contextmanager
def _timing_kernels() -> Iterator[Record]:
    """Yield a record that, after the block, holds the number of our launches and each kernel's seconds."""
    kernels, launches, record = current_device().kernels, [], {}

    def between_events(name: str, function: Any, *arguments: Any) -> None:
        before, after = cupy.cuda.Event(), cupy.cuda.Event()
        before.record()
        function(*arguments)
        after.record()
        launches.append((name, before, after))

    watched = {name: (partial(between_events, name, call), types) for name, (call, types) in kernels.items()}
    with mock.patch.dict(kernels, watched):
        yield record
    cupy.cuda.Device().synchronize()
    seconds: Counter[str] = Counter()
    for name, before, after in launches:
        seconds[name] += cupy.cuda.get_elapsed_time(before, after) / 1000
    record.update(launches=len(launches), kernel_seconds=dict(seconds.most_common()))
