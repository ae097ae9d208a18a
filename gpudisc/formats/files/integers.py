"""Lines of whole numbers, parsed without a Python object for each."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends.array_types import Array
from ...backends.arrays import first_true, offsets_of
from ...backends.cpu.host_threads import on_threads
from ...backends.cpu.native import is_built, launch_on_host
from ...backends.interface import Rows
from ...backends.row_ranges import RowRange, row_ranges
from ...errors import InputError
from ...inputs.ones import broadcast_ones
from .source import line_at, quoted

# A thread parses this many bytes of text at a time, and sorts about this many numbers.
CHUNK = 2**22
SORTED_AT_ONCE = 2**19
# As in text.h.
_PADDED = 1
_TOO_LARGE = 2
_NOT_A_NUMBER = 4
_ALLOWED = b"0123456789 \t\n"
_COMMAS = bytes.maketrans(b",;", b"  ")
_LINE_END = -1


class Lines(NamedTuple):
    """Line `number[k]` of the file holds `count[k]` of the values, in order. Comment lines are left out."""

    values: Array  # int32, or int64 if need be; larger numbers become its largest value
    count: Array  # type: ignore[assignment]  # it hides tuple.count
    number: Array
    is_padded: bool = False  # whether some number is written like 007

    def line_of(self, value: int) -> int:
        """The number of the line that holds the value with this offset."""
        return int(self.number[np.searchsorted(self.count.cumsum(), value, side="right")])

    def filled(self) -> "Lines":
        has_values = self.count > 0
        return (
            self
            if has_values.all()
            else self._replace(count=self.count[has_values], number=self.number[has_values])
        )

    def split_header(self) -> tuple[int, list[int], "Lines"]:
        """The number and the values of the first line that has any, and the lines after it."""
        if not len(self.values):
            raise InputError("there is no header; the file holds no numbers")
        k = first_true(self.count > 0)
        rest = Lines(self.values[self.count[k] :], self.count[k + 1 :], self.number[k + 1 :])
        return int(self.number[k]), self.values[: min(self.count[k], 9)].tolist(), rest


def chunks(text: bytes) -> Iterator[tuple[int, int]]:
    """Ranges of whole lines."""
    if text[-1:] not in (b"", b"\n"):
        raise ValueError("the scanners rely on a final line feed")
    begin = 0
    while begin < len(text):
        yield begin, (end := text.find(b"\n", begin + CHUNK) + 1 or len(text))
        begin = end


def count_lines(text: bytes) -> int:
    """Several times faster than bytes.count."""
    letters = np.frombuffer(text, np.uint8)
    return sum(int(np.count_nonzero(letters[k : k + 2**17] == ord("\n"))) for k in range(0, len(text), 2**17))


def without_comments(text: bytes) -> bytes:
    return re.sub(rb"[%#].*", b"", text) if b"%" in text or b"#" in text else text


def parse_integers(text: bytes) -> Lines:
    if (lines := scan_integers(text, commas=False)) is not None:
        return lines
    text = without_comments(text)
    at = text.index(text.translate(None, _ALLOWED)[0])
    line = text[text.rfind(b"\n", 0, at) + 1 : text.index(b"\n", at)]
    token = next(token for token in re.split(rb"[ \t]+", line) if token.translate(None, _ALLOWED))
    raise InputError(f"line {line_at(text, at)} holds {quoted(token)}; expected whole numbers, 0 or more")


def scan_integers(text: bytes, commas: bool) -> Lines | None:
    """None if the text holds anything else. % and # begin comments."""
    if is_built():
        values, count, seen = _scan_on_threads(text, commas)
        if seen & _NOT_A_NUMBER:
            return None
        if not seen & _TOO_LARGE:
            return _numbered(values, count, bool(seen & _PADDED))
    return _scan_with_numpy(text.translate(_COMMAS) if commas else text)


def _scan_on_threads(text: bytes, commas: bool) -> tuple[Array, Array, int]:
    """Return the numbers, their count on each line, and the flags of what else was seen.

    A first pass counts each chunk's numbers and lines, so that the second can write them in their places.
    """
    spans = list(chunks(text))
    sizes = np.zeros((len(spans), 2), np.int64)
    on_threads(lambda k: launch_on_host("count_integers", text, *spans[k], sizes[k]), range(len(spans)))
    first_value, first_line = map(offsets_of, sizes.T)
    values, count = np.empty(first_value[-1], np.int32), np.empty(first_line[-1], np.int64)

    def scan(k: int) -> tuple[int, int]:
        state = np.array([first_value[k], first_line[k], 0])
        launch_on_host("scan_integers", text, *spans[k], int(commas), values, count, state)
        return int(state[0]), int(state[2])

    size = seen = 0
    for begin, (end, flags) in zip(first_value.tolist(), on_threads(scan, range(len(spans))), strict=False):
        if size < begin:  # the first pass also counted the numbers in comments
            values[size : size + end - begin] = values[begin:end]
        size += end - begin
        seen |= flags
    return values[:size], count, seen


def _scan_with_numpy(text: bytes) -> Lines | None:
    bare = without_comments(text)
    if bare.translate(None, _ALLOWED):
        return None
    values, counts = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for begin, end in chunks(bare):
        parsed = np.fromstring(bare[begin:end].replace(b"\n", b" %d " % _LINE_END), np.int64, sep=" ")
        values.append(parsed[parsed != _LINE_END])
        counts.append(np.diff(np.flatnonzero(parsed == _LINE_END), prepend=-1) - 1)
    count, line, seen = np.concatenate(counts), 0, 0
    for match in re.finditer(rb"(?m)^[ \t]*[%#]", text) if bare is not text else ():
        line, seen = line + text.count(b"\n", seen, match.start()), match.start()
        count[line] = -1
    return _numbered(np.concatenate(values), count, bool(re.search(rb"0(?<!\d0)\d", bare)))


def _numbered(values: Array, count: Array, is_padded: bool) -> Lines:
    """A comment line has the count -1."""
    number = np.flatnonzero(count >= 0)
    count = count if len(number) == len(count) else count[number]
    number += 1
    return Lines(values, count, number, is_padded)


def incidence(count: Array, members: Array, columns: int) -> sp.csr_array:
    """Return the matrix whose row k has a 1 in each of the next `count[k]` columns of `members`.

    The ones are broadcast. The columns must be valid, and may get reordered. A repeated one counts once.
    """
    start, members = offsets_of(count), np.ascontiguousarray(members, np.int32)
    shape, ones = (len(count), columns), broadcast_ones(len(members))
    may_repeat = _sort_rows(Rows(shape, start, members, ones)) if is_built() else True
    matrix = sp.csr_array((ones, members, start.astype(np.int32) if len(members) < 2**31 else start), shape)
    if may_repeat:
        matrix.data = np.ones(len(members), bool)
        matrix.sum_duplicates()
        matrix.data = broadcast_ones(matrix.nnz)
    return matrix


def _sort_rows(rows: Rows) -> bool:
    """Sort each row's columns in place, and return whether any row repeats one."""

    def sort(some: RowRange) -> bool:
        repeats = np.zeros(1, np.int64)
        launch_on_host("sort_rows", some.rows.shape[0], some.rows.start, some.rows.column, repeats)
        return bool(repeats[0])

    return any(on_threads(sort, row_ranges(rows, SORTED_AT_ONCE)))
