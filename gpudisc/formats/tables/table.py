"""Tables, whatever their format.

Each record is an item to assign, so it becomes a column, and fields become rows.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Container, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...backends.array_types import Array, Int64s
from ...errors import InputError, warn
from ...inputs.fields import Amounts, Field, Labels, Numbers, field_of, indicators, level_name
from ...inputs.named import NamedMatrix


class Table(ABC):
    fields: list[str]
    lines: Int64s  # on which the records begin
    header_line: int = 0
    line_word = "line"  # what messages call them

    @abstractmethod
    def cells(self, field: str) -> list[str]:
        """As text, without outer spaces."""

    @abstractmethod
    def values(self, field: str, *, is_lenient: bool = False) -> Array:
        """Numbers, dates or labels. If `is_lenient`, numbers that can be read in two ways are labels too."""

    def has_field(self, name: str) -> bool:
        return any(field.lower() == name.strip().lower() or field == name for field in self.fields)

    def find(self, name: str) -> str:
        if name in self.fields:
            return name
        if len(matches := [field for field in self.fields if field.lower() == name.strip().lower()]) == 1:
            return matches[0]
        raise InputError(f"there is no field {name!r}; the fields are {self.fields!r:.400}")

    def variables(
        self, without: Container[str] = (), *, is_lenient: bool = False
    ) -> tuple[dict[str, Field], Sequence[Any]]:
        """The fields' values, and the records' names. Text that never repeats is a name, and no variable."""
        variables, naming = {}, None
        for name in (field for field in self.fields if field not in without):
            field = field_of(name, self.values(name, is_lenient=is_lenient))
            if (
                isinstance(field, Labels)
                and len(field.levels) == len(self.lines) > 1
                and None not in field.levels
            ):
                naming = naming or field.levels
            else:
                variables[name] = field
        return variables, naming or range(1, len(self.lines) + 1)


def unused_name(name: str, taken: Container[str]) -> str:
    numbered = (f"{name}_{k}" for k in itertools.count(2))
    return next(each for each in itertools.chain([name], numbered) if each not in taken)


def table_matrix(table: Table) -> NamedMatrix:
    """A row for each numeric field, as it stands. A text field gets one for each label, and for none."""
    variables, names = table.variables()
    blocks = [
        Amounts([], sp.csr_array((0, len(names)))),
        *(block for own in variables.values() for block in _rows_of(own)),
    ]
    matrix = sp.csr_array(sp.vstack([block.rows for block in blocks], format="csr"))
    for field in variables.values():
        if isinstance(field, Numbers) and (abs(field.values[np.isfinite(field.values)]) >= 2**53).any():
            warn(f"{field.name!r} has numbers from 2^53 up, which float64 may have rounded")
    return NamedMatrix(matrix, [name for block in blocks for name in block.names], names)


def _rows_of(field: Field) -> Iterator[Amounts]:
    if isinstance(field, Amounts):
        yield field
    elif isinstance(field, Labels):
        order = sorted(
            range(len(field.levels)), key=lambda k: (field.levels[k] is None, str(field.levels[k]))
        )
        names = [level_name(field.name, field.levels[k]) for k in order]
        yield Amounts(names, indicators(np.argsort(order)[field.codes], len(order)))
    else:
        values = field.values.astype(np.float64)
        yield Amounts([field.name], sp.csr_array(np.where(np.isfinite(values), values, 0.0)[None]))
        for odd, is_odd in (None, np.isnan(values)), (np.inf, values == np.inf), (-np.inf, values == -np.inf):
            if is_odd.any():
                yield Amounts([level_name(field.name, odd)], sp.csr_array(is_odd[None] * 1.0))
