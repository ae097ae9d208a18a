"""What a processor must offer to run the kernels, and how a launch is described to it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .array_types import Array, ArrayLibrary, Float64s, Int32s, Int64s
from .forecast import SweepForecast
from .interface import Columns


class Kind(Enum):
    """How a kernel divides its work."""

    ITEMS = auto()  # a thread for each item
    UPDATES = auto()  # items that update shared memory atomically
    PIECES = auto()  # a team for each piece of a row or column
    SCATTER = auto()  # pieces that update shared rows atomically
    PARTS = auto()  # a team for each part
    ALONE = auto()  # one team


class Work(NamedTuple):
    """The size of a launch. It only shapes the launch, so estimates will do."""

    kind: Kind
    size: int  # items, segments or parts; none means that there is nothing to do
    entries: int = 0
    usual: int = 0  # length of what a team walks along, for PARTS
    copies: int = 1  # of the rows, for SCATTER; if there are several, there must be a team for each


Window = tuple[int, int]  # columns and entries


class Launch(NamedTuple):
    kernel: str
    work: Work
    arguments: tuple[object, ...]


class Launcher(ABC):
    """Each processor's own part of a backend, and the scratch space that its kernels share."""

    name: str
    xp: ArrayLibrary

    def __init__(self) -> None:
        self._forecast = SweepForecast()
        self._scratch: dict[str, Array] = {}

    @abstractmethod
    def launch(self, kernel: str, work: Work, *arguments: object) -> None:
        """Check the arguments and run a kernel."""

    @abstractmethod
    def repeat(self, step: Sequence[Launch], state: Int64s, columns: Columns, likely: int) -> None:
        """Run a step that steers itself by this state: for a while, or as often as is likely needed."""

    @abstractmethod
    def window_for(self, columns: Columns, likely: float) -> tuple[int, int]:
        """The columns and entries for which to shape such a step, if it is likely to take so many columns."""

    @abstractmethod
    def capacity_for(self, start: Int64s, most: int) -> int:
        """The entries to allocate for columns with these offsets, without waiting for the device."""

    @abstractmethod
    def chunk_entries(self, entries: int) -> int:
        """See `Backend`."""

    @abstractmethod
    def entries_in(self, columns: Columns, first: int, last: int) -> int:
        """About how many entries these columns hold, without waiting for the device."""

    @abstractmethod
    def most_teams(self) -> int:
        """An upper bound on the teams of any launch."""

    def copies_for(self, rows: int, entries: int) -> int:
        """How many private copies of the rows these entries are scattered into, to spare atomics."""
        return 1

    def close(self) -> None:
        self._scratch.clear()

    def _zeroed(self, name: str, size: int, dtype: type = np.int64) -> Array:
        """Scratch space that starts as zeros and keeps what its last user left in it."""
        if name not in self._scratch or len(self._scratch[name]) < size:
            self._scratch.pop(name, None)
            self._scratch[name] = self.xp.zeros(size, dtype)
        return self._scratch[name]

    def _arrivals(self) -> Int64s:
        """The counter by which a kernel concludes; see team.cuh."""
        return self._zeroed("arrivals", 1)

    def _run(self, *launches: Launch) -> None:
        for kernel, work, arguments in launches:
            self.launch(kernel, work, *arguments)


def arrays_of(columns: Columns) -> tuple[Int64s, Int32s, Float64s | None]:
    return columns.start, columns.row, columns.value
