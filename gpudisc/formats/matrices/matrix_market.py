"""Matrix Market files of real, integer or pattern entries.

The numbers go through NumPy's strict parser, because SciPy's reader takes "1,5" and "1.5D2" for 1
and 1.5 without a word.
"""

import io
import itertools
import re
from collections.abc import Iterator

import numpy as np

from ...backends.array_types import Array
from ...backends.arrays import first_true
from ...errors import InputError, warn
from ...inputs.named import NamedMatrix
from ...inputs.triples import from_triples
from ..files.limits import check_claim
from ..files.source import quoted

BANNER = re.compile(rb"\s*%+[ \t]*matrixmarket\b(.*)", re.IGNORECASE)
_MIRROR = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def read_matrix_market(text: bytes) -> NamedMatrix:
    """Symmetric storage is expanded, repeated entries add up, and zeros are dropped."""
    layout, field, mirror = _banner(text)
    number, size = next(_data_lines(text), (0, []))
    expected = 3 if layout == "coordinate" else 2
    if len(size) != expected or not all(token.isdigit() and len(token) < 19 for token in size):
        raise InputError(
            f"line {number} must give the size as {expected} whole numbers" if number else "no size line"
        )
    m, n = int(size[0]), int(size[1])
    check_claim(f"line {number}", m, n)
    if mirror and m != n:
        raise InputError(f"line {number} gives the size {m} x {n}, but a symmetric matrix must be square")

    table = _table(text, number, 1 if layout == "array" else 2 if field == "pattern" else 3)
    promised = int(size[2]) if layout == "coordinate" else m * (m + mirror) // 2 if mirror else m * n
    if len(table) != promised:
        raise InputError(
            f"line {number} promises {promised} entries, but {len(table)} follow; "
            "correct it, or check that the file is complete"
        )
    _refuse(text, np.asarray(~np.isfinite(table).all(axis=1)), "has a number that is not finite in float64")
    entry = np.ones(len(table)) if field == "pattern" else table[:, -1].copy()
    if field == "integer" and len(entry) and max(entry.max(), -entry.min()) >= 2**53:
        warn("the matrix has whole numbers from 2^53 up, which float64 may have rounded")
    if layout == "array":  # stored column by column, from the diagonal down if symmetric
        column, row = (
            np.triu_indices(m, int(mirror < 0)) if mirror else np.divmod(np.arange(m * n), max(m, 1))
        )
    else:
        place = table[:, :2]
        outside = ((place < 1) | (place > (m, n)) | (place != np.rint(place))).any(axis=1)
        _refuse(text, outside, f"is no place in a {m} x {n} matrix, whose rows and columns count from 1")
        row, column = (place[:, axis].astype(np.int32) - 1 for axis in (0, 1))
    if mirror:
        row, column, entry = _expand(text, m, row, column, entry, mirror)
    return NamedMatrix.of(from_triples((m, n), row, column, entry), first_name=1)


def _banner(text: bytes) -> tuple[str, str, int]:
    match = BANNER.match(text)
    words = match[1].decode(errors="replace").lower().split() if match else []
    if "complex" in words:
        raise InputError("line 1 declares complex values; only real numbers can be balanced")
    match words:
        case [
            "matrix",
            "coordinate" | "array" as layout,
            "real" | "double" | "integer" | "pattern" as field,
            kind,
        ]:
            if kind in _MIRROR and (layout, field) != ("array", "pattern"):
                return layout, field, _MIRROR[kind]
    raise InputError("line 1 must be a banner such as '%%MatrixMarket matrix coordinate real general'")


def _data_lines(text: bytes) -> Iterator[tuple[int, list[bytes]]]:
    """The size line, then each entry's, with their numbers."""
    lines = ((number, line.partition(b"%")[0].split()) for number, line in enumerate(io.BytesIO(text), 1))
    return (line for line in lines if line[1])


def _table(text: bytes, skip: int, width: int) -> Array:
    if next(itertools.islice(_data_lines(text), 1, None), None) is None:
        return np.empty((0, width))
    if b"D" in text or b"d+" in text or b"d-" in text:
        text = text.replace(b"D", b"e").replace(b"d", b"e")  # Fortran's exponents; the banner is done with
    try:
        table = np.loadtxt(io.BytesIO(text), comments="%", skiprows=skip, ndmin=2, encoding="latin-1")
        if table.shape[1] == width:
            return table
    except ValueError:
        pass
    for number, tokens in itertools.islice(_data_lines(text), 1, None):
        for token in tokens:
            if not re.fullmatch(rb"(?i)[-+]?((\d++(\.\d*+)?|\.\d++)(e[-+]?\d+)?|nan|inf|infinity)", token):
                raise InputError(f"line {number} holds {quoted(token)}; expected a number such as -1.5e3")
        if len(tokens) != width:
            raise InputError(f"line {number} holds {len(tokens)} numbers, but the banner calls for {width}")
    raise InputError("the entries must be numbers separated by spaces")


def _refuse(text: bytes, bad: Array, cause: str) -> None:
    if bad.any():
        number, _ = next(itertools.islice(_data_lines(text), first_true(bad) + 1, None))
        raise InputError(f"line {number} {cause}")


def _expand(
    text: bytes, size: int, row: Array, column: Array, entry: Array, mirror: int
) -> tuple[Array, ...]:
    off = row != column
    if mirror < 0:
        _refuse(text, ~off & (entry != 0), "is on the diagonal, which is zero in a skew-symmetric matrix")
    if (row < column).any() and (row > column).any():
        twice = off & np.isin(row * np.int64(size) + column, column * np.int64(size) + row)
        _refuse(
            text,
            twice,
            "is also given in the other triangle; if both are listed, the banner must say 'general'",
        )
    return np.r_[row, column[off]], np.r_[column, row[off]], np.r_[entry, mirror * entry[off]]
