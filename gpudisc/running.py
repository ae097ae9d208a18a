"""Running a job: on the device that holds its input, and on the CPU if that device's memory runs out."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from .backends.choice import demand_of, fastest_backend, fastest_cpu_backend, open_backend
from .backends.cpu.host_threads import host_threads
from .backends.interface import Backend, Rows
from .backends.memory import device_of, library_of, release_device_memory
from .engine.effort import Clock, Effort
from .engine.job import Job
from .engine.part_blocks import table_bytes
from .errors import BackendError, warn
from .inputs.checked import Matrix
from .inputs.foreign import aligned_with_rows
from .inputs.matrices import taken_in
from .inputs.named import matrix_in
from .inputs.triples import Triples
from .inputs.vectors import checked_row_weights
from .options import STOP_REQUEST, Options, reporting


class Input(Protocol):
    """A job's input, once it is in one of this package's types."""

    @property
    def shape(self) -> tuple[int, ...]: ...
    @property
    def entries(self) -> int: ...


Prepared = TypeVar("Prepared", bound=Input)
Result = TypeVar("Result")


class Footprint(NamedTuple):
    """The most device bytes that a kind of job takes, roughly. A test holds each to the mock's count."""

    per_entry: int
    per_row: int
    per_column: int
    suits_gpu: bool = True  # not if most of the work is the host's in any case
    parts: int = 0  # of a table of rows by parts, if the job keeps one

    def of(self, given: Input) -> int:
        """Return the bytes for this input."""
        rows, columns = given.shape
        # A refiner may build a second table beside that of the sweeps.
        tables = 2 * table_bytes(rows=rows, entries=given.entries, parts=self.parts) if self.parts else 0
        return self.per_entry * given.entries + self.per_row * rows + self.per_column * columns + tables


def run_on_matrix(
    work: Callable[[Job, Matrix], Result],
    matrix: Any,
    options: Options,
    footprint: Footprint | None = None,
    *,
    row_weights: Any = None,
) -> Result:
    """Run a job on any matrix that `balance` takes, after checking it and its row weights."""
    row_weights = aligned_with_rows(row_weights, matrix)

    def check_and_work(job: Job, given: Rows | Triples) -> Result:
        with job.phase("load"):
            rows = given.rows_in(job.backend.xp) if isinstance(given, Triples) else given
            weight = checked_row_weights(row_weights, rows.shape[0], job.backend.xp)
            checked = Matrix(rows, job.backend, weight)
        return work(job, checked)

    return run(check_and_work, matrix_in(matrix), prepare=taken_in, options=options, footprint=footprint)


def run(
    work: Callable[[Job, Prepared], Result],
    given: Any,
    *,
    prepare: Callable[[Any], Prepared],
    options: Options,
    footprint: Footprint | None = None,
) -> Result:
    """Prepare the input, and work on it. A job without a footprint is too brief to be worth an upload."""
    began, home = time.perf_counter(), library_of(given)
    uses_gpu, needed = home is not np, 0

    def choose(prepared: Prepared) -> Backend:
        nonlocal uses_gpu, needed
        needed = footprint.of(prepared) if footprint else 0
        backend = backend_for(prepared, options, footprint, is_on_device=home is not np)
        uses_gpu |= backend.xp is not np
        return backend

    def attempt(prepared: Prepared, backend: Backend) -> Result:
        effort = Effort(options.allowed_effort, _clock_for(options, began))
        with closing(backend):
            result = work(Job(backend, int(options.seed), report, home, effort, began=began), prepared)
        report(1.0)
        return result

    with (
        device_of(given),
        host_threads(options.threads),
        np.errstate(all="ignore"),
        reporting(options.progress) as report,
    ):
        prepared = None
        try:
            try:
                prepared = prepare(given)
                return attempt(prepared, choose(prepared))
            except MemoryError as error:
                if not uses_gpu:
                    raise
                shortage = _shortage(error, needed)  # keeping the error would keep the job's arrays
            if options.backend != "auto":
                raise BackendError(f'{shortage}; use a larger GPU, or backend="auto", which can fall back')
            warn(f"running on the CPU: {shortage}", RuntimeWarning)
            if prepared is None or home is not np:
                prepared = prepare(given.get())
            release_device_memory()
            return attempt(prepared, fastest_cpu_backend(options.threads))
        finally:
            prepared = None
            if uses_gpu:
                release_device_memory()


def backend_for(
    given: Input, options: Options, footprint: Footprint | None, *, is_on_device: bool
) -> Backend:
    """Open the backend that the options name, or else the fastest for this input. The caller closes it."""
    if options.backend != "auto":
        return open_backend(options.backend, options.threads)
    entries = given.entries if footprint and footprint.suits_gpu else 0
    device_bytes = footprint.of(given) if footprint else 0
    demand = demand_of(options, entries=entries, device_bytes=device_bytes, is_on_device=is_on_device)
    return fastest_backend(demand, options.threads)


def _clock_for(options: Options, began: float) -> Clock | None:
    """Return a clock for the time limit and for requests to stop, or None if the job has neither."""
    stop = STOP_REQUEST.get()
    if options.time_limit is None and stop is None:
        return None
    return Clock(
        math.inf if options.time_limit is None else float(options.time_limit), began=began, stop=stop
    )


def _shortage(error: MemoryError, needed: int) -> str:
    estimate = f": this job needs about {needed / 1e9:.3g} GB" if needed else ""
    return f"the GPU ran out of memory{estimate} ({error})"
