"""The kernels on CPU threads."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...errors import BackendError, warn
from .. import selfcheck, sources
from ..array_types import Array, ArrayLibrary, Float64s, Int32s, Int64s
from ..interface import CPU_CHUNK_ENTRIES, Columns, Rows
from ..kernels import KernelBackend, forms_of
from ..launcher import Kind, Launch, Work

# Handing a task to a spinning thread costs about a microsecond, which this much work repays.
TASK_WORK = 4096
# More tasks than threads, so that a thread that shares its core delays little.
TASKS_PER_THREAD = 4
# Locked updates of shared rows are about this much slower than plain ones.
ATOMIC_PENALTY = 8
# A thread repays its own copy of the rows if it has this many entries for each.
ENTRIES_PER_COPIED_ROW = 4
# The transpose sorts this many entries at a time, which fit a core's second-level cache...
BUCKET_ENTRIES = 32768
# ...unless it would have to fill more buckets than this at once.
MOST_BUCKETS = 1024


@functools.cache
def extension() -> Any:
    """The compiled module, if it was built from the sources that this package carries."""
    try:
        import _gpudisc_native
    except ImportError as error:
        raise BackendError(
            f"the native backend is not built ({error}); install GCC or Clang, then reinstall gpudisc"
        ) from error
    if _gpudisc_native.source_digest != sources.digest():
        raise BackendError(
            f"the native backend was built from other sources than {sources.FOLDER}; reinstall gpudisc"
        )
    return _gpudisc_native


def is_built() -> bool:
    try:
        return bool(extension())
    except BackendError:
        return False


def launch_on_host(kernel: str, *arguments: object) -> None:
    """Run one of the kernels in native/ that belong to no backend, on this thread."""
    _lone_launcher().launch(kernel, 1, arguments)


@functools.cache
def _lone_launcher() -> Any:
    """A launch of one task touches no state, so all threads can share this."""
    return extension().Launcher(1, next(name for name in extension().instruction_sets() if name != "avx512"))


@functools.cache
def best_instructions() -> str:
    """Few test machines have AVX-512, so that build must first give the baseline's bits on this one."""
    best, *others = extension().instruction_sets()
    if best != "avx512":
        return best
    if selfcheck.agree(*(functools.partial(NativeBackend, 1, name) for name in (best, "baseline"))):
        return best
    warn(f"the AVX-512 kernels failed their check, so {others[0]} is used", RuntimeWarning)
    return others[0]


class NativeBackend(KernelBackend):
    name = "native"
    xp: ArrayLibrary = np

    def __init__(self, threads: int, instructions: str | None = None) -> None:
        super().__init__()
        self._threads = threads
        self._launcher = extension().Launcher(threads, instructions or best_instructions())

    def close(self) -> None:
        super().close()
        self._launcher.close()

    def for_small_work(self) -> "NativeBackend":
        return self

    def chunk_entries(self, entries: int) -> int:
        return CPU_CHUNK_ENTRIES

    def launch(self, kernel: str, work: Work, *arguments: object) -> None:
        if work.size:
            self._launcher.launch(kernel, self._tasks(work), arguments)

    def repeat(self, step: Sequence[Launch], state: Int64s, columns: Columns, likely: int) -> None:
        launches = [(kernel, self._tasks(work), arguments) for kernel, work, arguments in step]
        self._launcher.repeat(launches, state, columns.start, TASK_WORK)

    def _tasks(self, work: Work) -> int:
        kind, count, entries, _, copies = work
        if copies > 1:
            return copies
        if kind is Kind.ALONE or (kind in (Kind.SCATTER, Kind.UPDATES) and self._threads < ATOMIC_PENALTY):
            return 1
        return max(min((count + entries) // TASK_WORK, self.most_teams()), 1)

    def window_for(self, columns: Columns, likely: float) -> tuple[int, int]:
        return columns.shape[1], columns.entries  # each step is cut into as many tasks as its own size repays

    def capacity_for(self, start: Int64s, most: int) -> int:
        return int(start[-1])

    def copies_for(self, rows: int, entries: int) -> int:
        return max(min(self._threads, entries // (ENTRIES_PER_COPIED_ROW * rows + 4 * TASK_WORK)), 1)

    def entries_in(self, columns: Columns, first: int, last: int) -> int:
        return int(columns.start.item(last) - columns.start.item(first))

    def most_teams(self) -> int:
        return self._threads * TASKS_PER_THREAD if self._threads > 1 else 1

    def transpose(self, rows: Rows, position: Int32s, unit: Float64s, grid: Float64s | None) -> Columns:
        (m, n), entries = rows.shape, len(rows.column)
        wanted = min(max(entries // BUCKET_ENTRIES, 1), MOST_BUCKETS)
        shift = min(((n - 1) // wanted).bit_length(), 16)
        buckets, tasks = ((n - 1) >> shift) + 1, min(wanted, self.most_teams())
        counts = np.zeros((tasks, buckets), np.int64)
        self._launcher.launch(
            "count_buckets", tasks, (m, rows.start, rows.column, position, shift, buckets, counts)
        )
        sizes = counts.sum(axis=0)
        indptr = np.concatenate([[0], sizes.cumsum()])
        cursors = indptr[:-1] + counts.cumsum(axis=0) - counts

        def allocate(size: int) -> tuple[Array, Array | None]:
            return np.empty(size, np.int32), None if grid is None else np.empty(size)

        within, output = np.empty(entries, np.uint16), allocate(entries)
        matrix = m, rows.start, rows.column, *forms_of(rows), unit, grid
        self._launcher.launch(
            "fill_buckets", tasks, (*matrix, position, shift, buckets, cursors, within, *output)
        )
        capacity, start = int(sizes.max()), np.zeros(n + 1, np.int64)
        tasks = min(tasks, entries // capacity)  # so that the spare space is no larger than the output
        spare = capacity, *allocate(tasks * capacity)
        self._launcher.launch(
            "sort_buckets", tasks, (n, shift, buckets, indptr, within, *spare, start[1:], *output)
        )
        return Columns(rows.shape, start, *output)
