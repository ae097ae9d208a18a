"""Lines of whole numbers, parsed without a Python object for each."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ...backends.array_types import Array
from ...backends.arrays import first_true
from ...backends.cpu.native import is_built, launch_on_host
from ...errors import InputError
from .source import line_at, quoted

# Text is parsed this many bytes at a time, so that Ctrl-C is seen promptly.
CHUNK = 2**23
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
        # Pages that the numbers do not reach are never touched, and are given back.
        values, count = np.empty(len(text) // 2, np.int32), np.empty(count_lines(text), np.int64)
        state = np.zeros(3, np.int64)
        for span in chunks(text):
            launch_on_host("scan_integers", text, *span, int(commas), values, count, state)
        if state[2] & _NOT_A_NUMBER:
            return None
        if not state[2] & _TOO_LARGE:
            values.resize(state[0], refcheck=False)
            return _numbered(values, count, bool(state[2] & _PADDED))
    return _scan_with_numpy(text.translate(_COMMAS) if commas else text)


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
    """A matrix of ones from sets of valid column numbers, which it may reorder. A repeat counts once."""
    start, members = np.zeros(len(count) + 1, np.int64), np.ascontiguousarray(members, np.int32)
    np.cumsum(count, out=start[1:])
    if is_built():
        launch_on_host("sort_rows", len(count), start, members)
    if len(members) < 2**31:
        start = start.astype(np.int32)
    matrix = sp.csr_array((np.ones(len(members)), members, start), shape=(len(count), columns))
    matrix.sum_duplicates()
    if matrix.nnz < len(members):
        matrix.data[:] = 1
    return matrix
