"""A hash table that numbers ids as they come, where each id is a run of bytes. See native/ids.h."""

import itertools

import numpy as np

from ...backends.array_types import Array, Int32s, Int64s
from ...backends.cpu.native import is_built, launch_on_host
from ...errors import InputError
from ...inputs.matrices import MOST_ROWS_OR_COLUMNS

# The table grows before its ids could fill more than this share of its slots.
MOST_LOAD = 0.7
WORDS_PER_SLOT = 2


class IdTable:
    """The distinct ids so far, in the order of their numbers. Id k is text[start[k] : start[k + 1]]."""

    def __init__(self) -> None:
        self._count = np.zeros(1, np.int64)
        self._start = np.zeros(1, np.int64)
        self._text = np.zeros(0, np.uint8)
        self._slots = np.zeros((0, WORDS_PER_SLOT), np.int64)
        self._number_of: dict[bytes, int] = {}  # in place of the slots, without the native extension

    def __len__(self) -> int:
        return int(self._count[0])

    @property
    def start(self) -> Int64s:
        """Where each id begins in `text`, and where the last one ends."""
        return self._start[: len(self) + 1]

    @property
    def text(self) -> Array:
        """The bytes of all ids."""
        return self._text[: self.start[-1]]

    def numbers_of(self, start: Int64s, text: Array) -> Int32s:
        """Return the numbers of these ids, which are laid out as the table's are. New ones are added."""
        count = len(start) - 1
        if len(self) + count > MOST_ROWS_OR_COLUMNS:
            raise InputError(f"there are too many distinct ids; the most is about {MOST_ROWS_OR_COLUMNS:,}")
        self._start = _with_room(self._start, used=len(self) + 1, more=count)
        self._text = _with_room(self._text, used=len(self.text), more=int(start[-1] - start[0]))
        if not is_built():
            ids = (text[begin:end].tobytes() for begin, end in itertools.pairwise(start.tolist()))
            return np.fromiter(map(self._number_in_python, ids), np.int32, count)
        self._make_slots_for(len(self) + count)
        numbers, known = np.empty(count, np.int32), (self._count, self._start, self._text)
        launch_on_host("number_ids", count, start, text, len(self._slots), self._slots, *known, numbers)
        return numbers

    def _make_slots_for(self, ids: int) -> None:
        if ids > MOST_LOAD * len(self._slots):
            larger = np.zeros((1 << int(ids / MOST_LOAD).bit_length(), WORDS_PER_SLOT), np.int64)
            launch_on_host("rehash_ids", len(self._slots), self._slots, len(larger), larger)
            self._slots = larger

    def _number_in_python(self, id: bytes) -> int:
        number = self._number_of.setdefault(id, len(self))
        if number == len(self):
            self._start[number + 1] = self._start[number] + len(id)
            self._count += 1
            self._text[self._start[number] : self._start[number + 1]] = memoryview(id)
        return number


def _with_room(array: Array, *, used: int, more: int) -> Array:
    """Return the array, or a longer copy of its used part. Memory that is never written costs nothing."""
    if used + more <= len(array):
        return array
    longer = np.empty(2 * (used + more), array.dtype)
    longer[:used] = array[:used]
    return longer
