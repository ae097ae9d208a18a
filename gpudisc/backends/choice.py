"""Choosing the backend for a job."""

import math
from typing import NamedTuple

from ..errors import BackendError, warn
from ..options import Options
from . import selfcheck
from .cpu.cores import default_threads
from .cpu.native import NativeBackend
from .cpu.reference import NumpyBackend
from .gpu.cuda import CudaBackend
from .gpu.device import gpu_seems_present, start_up_seconds
from .interface import Backend

# A rough model of a job's time on the CPU: seconds for each entry on one core, at effort 0 and for each unit
# of effort; further cores help like their square root.
SECONDS_PER_ENTRY = 5e-8
SECONDS_PER_ENTRY_AND_EFFORT = 1e-7
# What a job on a GPU waits for, beside its start: the host's launches, for each unit of effort.
LAUNCHING_SECONDS = 0.3
# A GPU is taken if the CPU would need this many times as long as all that waiting.
ADVANTAGE = 2
# Footprints are upper estimates, and the CPU takes over from a job that runs out of memory. So a job is tried
# if this share of its footprint is free.
LIKELY_SHARE = 0.5

_trusted: set[int] = set()  # devices that have passed their check in this process


class Demand(NamedTuple):
    """What a job would ask of a GPU."""

    entries: int  # 0 if the job would gain too little from a GPU at any size
    effort: float
    device_bytes: int
    is_on_device: bool  # its input is there already


def demand_of(options: Options, *, entries: int, device_bytes: int, is_on_device: bool) -> Demand:
    """Under a time limit, the effort is what a CPU could spend in that time."""
    effort = options.allowed_effort
    if options.time_limit is not None:
        speed = math.sqrt(options.threads or default_threads())
        effort = min(effort, options.time_limit * speed / (SECONDS_PER_ENTRY_AND_EFFORT * max(entries, 1)))
    return Demand(entries, effort, device_bytes, is_on_device)


def open_backend(name: str, threads: int | None = None) -> Backend:
    """The named backend, never another. The caller closes it."""
    threads = int(threads or default_threads())
    if name == "native":
        return NativeBackend(threads)
    return CudaBackend(host_threads=threads) if name == "cuda" else NumpyBackend()


def fastest_backend(demand: Demand, threads: int | None) -> Backend:
    if demand.is_on_device or (should_win(demand, threads) and gpu_seems_present()):
        try:
            return _trusted_gpu(0 if demand.is_on_device else demand.device_bytes, threads)
        except BackendError as error:
            warn(f"running on the CPU: {error}", RuntimeWarning)
    return fastest_cpu_backend(threads)


def should_win(demand: Demand, threads: int | None) -> bool:
    """Whether a GPU is likely to be faster, allowing for its start and for an empty kernel cache."""
    per_entry = SECONDS_PER_ENTRY + SECONDS_PER_ENTRY_AND_EFFORT * demand.effort
    on_cpu = demand.entries * per_entry / math.sqrt(threads or default_threads())
    launching = LAUNCHING_SECONDS * max(demand.effort, 1)
    return on_cpu > ADVANTAGE * launching and on_cpu > ADVANTAGE * (launching + start_up_seconds())


def fastest_cpu_backend(threads: int | None) -> Backend:
    try:
        return open_backend("native", threads)
    except BackendError as error:
        warn(f"running on NumPy, which is much slower: {error}", RuntimeWarning)
        return NumpyBackend()


def _trusted_gpu(needed: int, threads: int | None) -> Backend:
    backend = CudaBackend(host_threads=int(threads or default_threads()))
    free = backend.device.free_memory()
    if free < needed * LIKELY_SHARE:
        raise BackendError(
            f"the job needs about {needed / 1e9:.3g} GB, and the GPU has {free / 1e9:.3g} GB free"
        )
    if backend.device.number not in _trusted:
        if failures := selfcheck.mismatches(CudaBackend, selfcheck.BRIEF):
            raise BackendError(
                f"the GPU failed its check ({failures[0]}); run `gpudisc doctor` and report it"
            )
        _trusted.add(backend.device.number)
    return backend
