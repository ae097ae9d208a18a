"""Choosing a backend for a matrix, and putting the matrix on it."""

import time
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from ..backends.cores import usable_cores
from ..backends.cuda import CudaBackend, memory_needed
from ..backends.device import gpu_seems_present
from ..backends.interface import Backend, Rows
from ..backends.memory import device_of, library_of
from ..backends.native import NativeBackend
from ..backends.reference import NumpyBackend
from ..engine.job import Job
from ..errors import BackendError
from ..options import Progress, check_common, reporting
from .canonical import NamedMatrix, compress
from .matrix import Matrix

# Below this many entries, two CPU cores finish in about the second that importing CuPy takes.
GPU_ENTRIES = 5_000_000

_trusted: set[int] = set()  # devices that have passed their check in this process


@contextmanager
def started(
    matrix: Any,
    *,
    effort: float = 0,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    progress: Progress = False,
    is_brief: bool = False,
) -> Iterator[tuple[Job, Matrix]]:
    """A job and its checked matrix, on a backend that lasts for the block. A brief job skips uploading."""
    began = time.perf_counter()
    check_common(effort, seed, backend, threads, progress)
    given = matrix.matrix if isinstance(matrix, NamedMatrix) else matrix
    with device_of(given), np.errstate(all="ignore"), reporting(progress) as report:
        rows = compress(given)
        chosen = _choose(rows, threads, is_brief) if backend == "auto" else open_backend(backend, threads)
        try:
            with closing(chosen):
                yield Job(chosen, int(seed), report, began=began), Matrix(rows, chosen)
                report(1.0)
        except MemoryError as error:
            if not isinstance(chosen, CudaBackend):
                raise
            raise BackendError(
                f"the GPU ran out of memory: this job needs up to {memory_needed(rows) / 1e9:.3g} GB "
                f'({error}); use a larger GPU or backend="native"'
            ) from error


def open_backend(name: str, threads: int | None = None) -> Backend:
    """The named backend, never another. The caller closes it."""
    if name == "native":
        return NativeBackend(int(threads or usable_cores()))
    return CudaBackend() if name == "cuda" else NumpyBackend()


def _choose(rows: Rows, threads: int | None, is_brief: bool) -> Backend:
    on_device = library_of(rows.entry) is not np
    if on_device or (len(rows.entry) >= GPU_ENTRIES and not is_brief and gpu_seems_present()):
        try:
            return _trusted_gpu(0 if on_device else memory_needed(rows))
        except BackendError as error:
            warnings.warn(f"running on the CPU: {error}", RuntimeWarning, stacklevel=5)
    try:
        return open_backend("native", threads)
    except BackendError as error:
        warnings.warn(f"running on NumPy, which is much slower: {error}", RuntimeWarning, stacklevel=5)
        return NumpyBackend()


def _trusted_gpu(needed: int) -> Backend:
    from .selfcheck import BRIEF, mismatches  # it loads the gallery, which most jobs do without

    backend = CudaBackend()
    if (free := backend.free_memory()) < needed:
        raise BackendError(
            f"the job needs up to {needed / 1e9:.3g} GB, and the GPU has {free / 1e9:.3g} GB free"
        )
    if backend.device.number not in _trusted:
        if failures := mismatches(CudaBackend, BRIEF):
            raise BackendError(
                f"the GPU failed its check ({failures[0]}); run `gpudisc doctor` and report it"
            )
        _trusted.add(backend.device.number)
    return backend
