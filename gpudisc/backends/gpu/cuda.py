"""The kernels on a GPU."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..array_types import Float64s, Int32s, Int64s
from ..cpu.native import NativeBackend, is_built
from ..cpu.reference import NumpyBackend
from ..interface import CPU_CHUNK_ENTRIES, Backend, Columns, Rows
from ..kernels import KernelBackend, forms_of
from ..launcher import Kind, Launch, Work
from ..memory import device_library
from ..sources import Parameter
from .device import BLOCK, BLOCKS_PER_MULTIPROCESSOR, WARP, current_device

# The shapes below follow common practice. They have not been tuned on a GPU.
# Each thread of a team gets about this many entries, which repays the search for the team's share.
ENTRIES_PER_THREAD = 8
# Four neighbouring threads still load neighbouring words; narrower teams would waste most of a sector.
NARROWEST = 4
# Where the usual column is this long, each team is a whole block. A lone hub gets one anyway: team.cuh.
HUB = 1024
# The grid of a steered step is sized once: for this many times its likely window, and for at least this share
# of the columns.
WINDOW_GROWTH = 4
LEAST_WINDOW = 1 / 16
# Hash tables and copies take 36 bytes for each entry of a chunk. So a matrix goes in this many chunks, of at
# least a CPU's size and at most this one, which fills any GPU.
CHUNKS = 8
MOST_CHUNK_ENTRIES = 2**24
# In checks, so that small inputs take several.
CHECKED_CHUNK_ENTRIES = 2**13


_is_checking: ContextVar[bool] = ContextVar("is_checking", default=False)


@contextmanager
def checking_every_path() -> Iterator[None]:
    """Within the block no level goes to the host and chunks are small, so small jobs reach every path."""
    token = _is_checking.set(True)
    try:
        yield
    finally:
        _is_checking.reset(token)


class CudaBackend(KernelBackend):
    name = "cuda"

    def __init__(self, *, host_threads: int = 1, most_blocks: int | None = None) -> None:
        super().__init__()
        self.device = current_device()
        self.xp = device_library()
        self._array_type = device_library().ndarray
        self.most_blocks = most_blocks or BLOCKS_PER_MULTIPROCESSOR * self.device.multiprocessors
        self._host_threads = host_threads
        self._host: Backend | None = None

    def close(self) -> None:
        super().close()
        if self._host is not None:
            self._host.close()
            self._host = None

    def for_small_work(self) -> Backend:
        if _is_checking.get():
            return self
        if self._host is None:
            self._host = NativeBackend(self._host_threads) if is_built() else NumpyBackend()
        return self._host

    def chunk_entries(self, entries: int) -> int:
        if _is_checking.get():
            return CHECKED_CHUNK_ENTRIES
        return min(max(entries // CHUNKS, CPU_CHUNK_ENTRIES), MOST_CHUNK_ENTRIES)

    def launch(self, kernel: str, work: Work, *arguments: object) -> None:
        function, call = self._bound(kernel, work, arguments)
        if work.size:  # CuPy would run an empty grid as one block
            function(*call)

    def repeat(self, step: Sequence[Launch], state: Int64s, columns: Columns, likely: int) -> None:
        launches = [self._bound(*each) for each in step]
        for _ in range(likely):
            for function, call in launches:
                function(*call)

    def _bound(self, kernel: str, work: Work, arguments: tuple[object, ...]) -> tuple[Any, tuple[Any, ...]]:
        """A kernel, with its grid, block and arguments. CuPy checks nothing about a launch."""
        function, parameters = self.device.kernels[kernel]
        if len(arguments) != len(parameters):
            raise TypeError(f"{kernel} takes {len(parameters)} arguments, not {len(arguments)}")
        typed = [self._typed(kernel, *pair) for pair in zip(parameters, arguments, strict=True)]
        width, threads = _shape(work)
        return function, ((min(-(-threads // BLOCK), self.most_blocks),), (BLOCK,), (width, *typed))

    def _typed(self, kernel: str, parameter: Parameter, given: Any) -> Any:
        name, dtype, is_array, _ = parameter
        if not is_array:
            if isinstance(given, Real if dtype.kind == "f" else Integral):
                return dtype.type(given) if dtype.itemsize < 8 else dtype.type(given).item()
        elif given is None or (
            isinstance(given, self._array_type) and given.dtype == dtype and given.flags.c_contiguous
        ):
            return given
        raise TypeError(f"{kernel}: {name} must be {'a contiguous device array of ' * is_array}{dtype}")

    def entries_in(self, columns: Columns, first: int, last: int) -> int:
        total = len(columns.row)
        usual = total * (last - first) // columns.shape[1]
        return min(usual + columns.longest, total)  # a hub may be among them

    def window_for(self, columns: Columns, likely: float) -> tuple[int, int]:
        n = columns.shape[1]
        width = min(int(max(likely * WINDOW_GROWTH, n * LEAST_WINDOW)) + 1, n)
        return width, self.entries_in(columns, 0, width)

    def capacity_for(self, start: Int64s, most: int) -> int:
        return most

    def most_teams(self) -> int:
        return self.most_blocks * BLOCK // NARROWEST

    def transpose(self, rows: Rows, position: Int32s, unit: Float64s, grid: Float64s | None) -> Columns:
        xp, (m, n), entries = self.xp, rows.shape, len(rows.column)
        start = xp.zeros(n + 1, np.int64)
        self.launch("count_columns", Work(Kind.ITEMS, entries), entries, rows.column, position, start[1:])
        start = start.cumsum()
        row, value = xp.empty(entries, np.int32), None if grid is None else xp.empty(entries)
        matrix = m, rows.start, rows.column, *forms_of(rows), unit, grid
        self.launch(
            "place_entries", Work(Kind.SCATTER, m, entries), *matrix, position, start.copy(), row, value
        )
        return Columns(rows.shape, start, row, value)


def _shape(work: Work) -> tuple[int, int]:
    """The width of a team, and the threads that the work could keep busy."""
    kind, size, entries, usual, _ = work
    if kind in (Kind.ITEMS, Kind.UPDATES):
        return BLOCK, size
    if kind is Kind.ALONE:
        return (BLOCK, BLOCK) if entries else (1, 1)
    if kind is Kind.PARTS:
        width = BLOCK if usual >= HUB else _width_for(usual)
        return width, size * width
    return _width_for(entries // max(size, 1)), -(-(size + entries) // ENTRIES_PER_THREAD)


def _width_for(length: int) -> int:
    return min(max(1 << (length - 1).bit_length(), NARROWEST), WARP)
