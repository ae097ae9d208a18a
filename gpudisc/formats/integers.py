"""Lines of whole numbers, parsed without a Python object for each."""

import re
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.interface import Array
from ..errors import InputError
from .source import line_at, quoted

# Text is parsed this many bytes at a time, so that Ctrl-C is seen promptly.
CHUNK = 2**23
_ALLOWED = b"0123456789 \t\n"
_LINE_END = -1


class Lines(NamedTuple):
    """Line `number[k]` of the file holds `count[k]` of the values, in order. Comment lines are left out."""

    values: Array
    count: Array
    number: Array

    def line_of(self, value: int) -> int:
        """The number of the line that holds the value with this offset."""
        return int(self.number[np.searchsorted(self.count.cumsum(), value, side="right")])


def strip_comments(text: bytes) -> tuple[bytes, list[int]]:
    """The text without what follows % or # on a line, and the offsets of lines that held nothing else."""
    if b"%" not in text and b"#" not in text:
        return text, []
    comments, line, seen = [], 0, 0
    for match in re.finditer(rb"(?m)^[ \t]*[%#]", text):
        line, seen = line + text.count(b"\n", seen, match.start()), match.start()
        comments.append(line)
    return re.sub(rb"[%#].*", b"", text), comments


def only_integers(text: bytes) -> bool:
    return not text.translate(None, _ALLOWED)


def parse_integers(text: bytes) -> Lines:
    """Numbers beyond int64 become its largest value."""
    text, comments = strip_comments(text)
    if not only_integers(text):
        at = text.index(text.translate(None, _ALLOWED)[0])
        line = text[text.rfind(b"\n", 0, at) + 1 : text.index(b"\n", at)]
        token = next(token for token in re.split(rb"[ \t]+", line) if not only_integers(token))
        raise InputError(f"line {line_at(text, at)} holds {quoted(token)}; expected whole numbers, 0 or more")
    values, counts, begin = [np.empty(0, np.int64)], [np.empty(0, np.int64)], 0
    while begin < len(text):
        end = text.find(b"\n", begin + CHUNK) + 1 or len(text)
        parsed = np.fromstring(text[begin:end].replace(b"\n", b" %d " % _LINE_END), np.int64, sep=" ")
        values.append(parsed[parsed != _LINE_END])
        counts.append(np.diff(np.flatnonzero(parsed == _LINE_END), prepend=-1) - 1)
        begin = end
    count = np.concatenate(counts)
    return Lines(
        np.concatenate(values), np.delete(count, comments), np.delete(np.arange(len(count)), comments) + 1
    )


def incidence(count: Array, members: Array, columns: int) -> sp.csr_array:
    """A matrix of ones from sets of valid column numbers. A repeated member counts once."""
    index = np.int32 if len(members) < 2**31 else np.int64
    start = np.concatenate([[0], np.cumsum(count)]).astype(index)
    matrix = sp.csr_array((np.ones(len(members)), members.astype(index), start), shape=(len(count), columns))
    matrix.sum_duplicates()
    matrix.data[:] = 1
    return matrix
