"""Starting a job: choosing its backend, and putting its matrix there."""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import numpy as np

from ..backends.cores import usable_cores
from ..backends.cuda import CudaBackend, memory_needed
from ..backends.device import gpu_seems_present
from ..backends.interface import Array, Backend, Rows
from ..backends.memory import device_of, library_of
from ..backends.native import NativeBackend
from ..backends.reference import NumpyBackend
from ..engine.job import Job
from ..errors import BackendError, warn
from ..options import Progress, check_common, reporting
from .canonical import NamedMatrix, compress
from .graphs import Graph
from .matrix import Matrix

# Below this many entries, two CPU cores finish in about the second that importing CuPy takes.
GPU_ENTRIES = 5_000_000

_trusted: set[int] = set()  # devices that have passed their check in this process


@contextmanager
def started(matrix: Any, **common: Any) -> Iterator[tuple[Job, Matrix]]:
    """A job as from `running`, and its checked matrix."""
    with with_rows(matrix, **common) as (job, rows):
        yield job, Matrix(rows, job.backend)


@contextmanager
def with_rows(matrix: Any, **common: Any) -> Iterator[tuple[Job, Rows]]:
    """A job as from `running`, and the matrix in compressed rows, still on the caller's device."""
    began, given = time.perf_counter(), matrix.matrix if isinstance(matrix, NamedMatrix | Graph) else matrix
    with device_of(given), np.errstate(all="ignore"):
        rows = compress(given)
    with running(rows.entry, memory_needed(*rows.shape, len(rows.entry)), **common) as job:
        job.began = began
        yield job, rows


@contextmanager
def running(
    entries: Array,
    needed: int,
    *,
    effort: float = 0,
    seed: int = 0,
    backend: str = "auto",
    threads: int | None = None,
    progress: Progress = False,
    is_brief: bool = False,
) -> Iterator[Job]:
    """A job on a backend that lasts for the block. A brief one is not worth uploading to a GPU."""
    check_common(effort, seed, backend, threads, progress)
    with device_of(entries), np.errstate(all="ignore"), reporting(progress) as report:
        chosen = (
            _choose(entries, needed, threads, is_brief)
            if backend == "auto"
            else open_backend(backend, threads)
        )
        try:
            with closing(chosen):
                yield Job(chosen, int(seed), report)
                report(1.0)
        except MemoryError as error:
            if not isinstance(chosen, CudaBackend):
                raise
            raise BackendError(
                f"the GPU ran out of memory: this job needs about {needed / 1e9:.3g} GB ({error}); "
                'use a larger GPU or backend="native"'
            ) from error


def open_backend(name: str, threads: int | None = None) -> Backend:
    """The named backend, never another. The caller closes it."""
    if name == "native":
        return NativeBackend(int(threads or usable_cores()))
    return CudaBackend() if name == "cuda" else NumpyBackend()


def _choose(entries: Array, needed: int, threads: int | None, is_brief: bool) -> Backend:
    on_device = library_of(entries) is not np
    if on_device or (entries.size >= GPU_ENTRIES and not is_brief and gpu_seems_present()):
        try:
            return _trusted_gpu(0 if on_device else needed)
        except BackendError as error:
            warn(f"running on the CPU: {error}", RuntimeWarning)
    try:
        return open_backend("native", threads)
    except BackendError as error:
        warn(f"running on NumPy, which is much slower: {error}", RuntimeWarning)
        return NumpyBackend()


def _trusted_gpu(needed: int) -> Backend:
    from .selfcheck import BRIEF, mismatches  # it loads the gallery, which most jobs do without

    backend = CudaBackend()
    if (free := backend.free_memory()) < needed:
        raise BackendError(
            f"the job needs about {needed / 1e9:.3g} GB, and the GPU has {free / 1e9:.3g} GB free"
        )
    if backend.device.number not in _trusted:
        if failures := mismatches(CudaBackend, BRIEF):
            raise BackendError(
                f"the GPU failed its check ({failures[0]}); run `gpudisc doctor` and report it"
            )
        _trusted.add(backend.device.number)
    return backend
