"""Files with one number or label for each column."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backends.array_types import (
    Array,
)
from ..backends.arrays import first_true
from ..errors import InputError
from .cells import values_of
from .integers import scan_integers, without_comments
from .npz import ARRAY, read_array
from .source import FilePath, as_text, blaming, decode, extension, load
from .tables import read_table

_VALUE_FIELDS = "value", "fraction", "label", "group"  # or else the last


def read_vector(path: FilePath, names: Sequence[Any], *, as_labels: bool = False) -> Array:
    """From .npy, from one value on each line, or from a table.

    If a table has several fields, one names the columns, in any order.
    """
    with blaming(path):
        data = load(path)
        if data.startswith(ARRAY):
            values = read_array(data)
        elif extension(path) in (".csv", ".tsv"):
            values = _from_table(as_text(data), names, as_labels)
        elif as_labels and scan_integers(as_text(data).replace(b"-", b""), commas=False) is None:
            values = np.array([line.strip() for line in decode(as_text(data)).split("\n") if line.strip()])
        else:
            values = numbers_in(as_text(data))[0]
        if values.shape != (len(names),):
            raise InputError(f"it has values of shape {values.shape}, but there are {len(names)} columns")
        return values


def numbers_in(text: bytes) -> tuple[Array, Array]:
    """Numbers between spaces or line ends, and the line of each."""
    if (lines := scan_integers(text, commas=False)) is not None:
        return lines.values, lines.number.repeat(lines.count)
    found = [
        (k, cell)
        for k, line in enumerate(decode(without_comments(text)).split("\n"), 1)
        for cell in line.split()
    ]
    numbers, cells = [k for k, _ in found], [cell for _, cell in found]
    if all(cell.removeprefix("-").isdecimal() and len(cell) < 19 for cell in cells):
        return np.array(list(map(int, cells))), np.array(numbers)
    return _numbers(values_of(cells, numbers, "the file", None), cells, numbers), np.array(numbers)


def _numbers(values: Array, cells: list[str], lines: Sequence[int]) -> Array:
    if values.dtype.kind == "O" or np.isnan(values).any():
        k = first_true(
            np.isnan(values) if values.dtype.kind == "f" else np.array([not c[:1].isdigit() for c in cells])
        )
        raise InputError(f"line {lines[k]} holds {cells[k]!r:.40}; expected a number")
    return values


def _from_table(text: bytes, names: Sequence[Any], as_labels: bool) -> Array:
    table = read_table(text, None)
    field = next((f for f in table.fields if f.lower() in _VALUE_FIELDS), table.fields[-1])
    cells, values = table.cells(field), table.values(field)
    values = (
        np.array(cells) if as_labels and values.dtype.kind == "O" else _numbers(values, cells, table.lines)
    )
    if not (others := [f for f in table.fields if f != field]):
        return values
    naming = next((f for f in others if f.lower() in ("column", "name")), others[0])
    record = {
        name: k for k, cell in enumerate(table.cells(naming)) for name in (cell.removesuffix(".0"), cell)
    }
    for name in map(str, names):
        if name not in record:
            raise InputError(f"its field {naming!r} does not name the column {name!r:.40}")
    if len(cells) != len(names):
        raise InputError(f"it has {len(cells)} records, but there are {len(names)} columns")
    return values[[record[str(name)] for name in names]]
