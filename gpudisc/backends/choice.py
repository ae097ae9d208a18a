"""Choosing the backend for a job."""

from typing import NamedTuple

from ..errors import BackendError, warn
from . import selfcheck
from .cores import usable_cores
from .cuda import CudaBackend
from .device import gpu_seems_present
from .interface import Backend
from .native import NativeBackend
from .reference import NumpyBackend

# Below this many entries, two CPU cores finish in about the second that importing CuPy takes.
GPU_ENTRIES = 5_000_000

_trusted: set[int] = set()  # devices that have passed their check in this process


class Demand(NamedTuple):
    """What a job would ask of a GPU."""

    entries: int
    device_bytes: int
    is_on_device: bool  # its input is there already


def open_backend(name: str, threads: int | None = None) -> Backend:
    """The named backend, never another. The caller closes it."""
    if name == "native":
        return NativeBackend(int(threads or usable_cores()))
    return CudaBackend() if name == "cuda" else NumpyBackend()


def fastest_backend(demand: Demand, threads: int | None) -> Backend:
    if demand.is_on_device or (demand.entries >= GPU_ENTRIES and gpu_seems_present()):
        try:
            return _trusted_gpu(0 if demand.is_on_device else demand.device_bytes)
        except BackendError as error:
            warn(f"running on the CPU: {error}", RuntimeWarning)
    return fastest_cpu_backend(threads)


def fastest_cpu_backend(threads: int | None) -> Backend:
    try:
        return open_backend("native", threads)
    except BackendError as error:
        warn(f"running on NumPy, which is much slower: {error}", RuntimeWarning)
        return NumpyBackend()


def _trusted_gpu(needed: int) -> Backend:
    backend = CudaBackend()
    free = backend.device.free_memory()
    if free < needed:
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
