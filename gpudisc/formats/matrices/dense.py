"""A matrix as `numpy.savetxt` writes it: a line for each row."""

import re

import numpy as np
import scipy.sparse as sp

from ...backends.arrays import first_true
from ...errors import InputError
from ...inputs.named import NamedMatrix
from ..files.integers import without_comments
from ..files.source import quoted


def read_dense(text: bytes) -> NamedMatrix:
    """Numbers stand between spaces, or else between commas."""
    lines = [(k, line) for k, line in enumerate(without_comments(text).split(b"\n"), 1) if line.strip()]
    if not lines:
        raise InputError("the file holds no numbers")
    rows: list[list[float]] = []
    for number, line in lines:
        cells = (
            line.split(b",") if b"," in line and not re.search(rb"\d[ \t]+[-+.\d]", line) else line.split()
        )
        try:
            rows.append(list(map(float, cells)))
        except ValueError:
            raise InputError(f"line {number} holds {quoted(line)}; expected plain numbers") from None
        if len(cells) != len(rows[0]):
            raise InputError(
                f"line {number} has {len(cells)} numbers, but line {lines[0][0]} has {len(rows[0])}"
            )
    matrix = np.array(rows)
    if (bad := ~np.isfinite(matrix).all(axis=1)).any():
        raise InputError(f"line {lines[first_true(bad)][0]} has a number that is not finite in float64")
    return NamedMatrix(sp.csr_array(matrix), range(1, len(matrix) + 1), range(1, matrix.shape[1] + 1))
