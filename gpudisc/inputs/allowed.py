"""The caller's `allowed`: the parts that each column may go to."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..backends.array_types import Bools, Int64s
from ..backends.arrays import first_true
from ..backends.memory import move
from ..engine.allowed import Allowed
from ..errors import InputError
from .foreign import adapted, is_series, members_of
from .matrices import real_array
from .vectors import is_missing

# In a cell of text, any of these stands between two parts.
_SEPARATORS = r"[|;,]"


class WantedParts(NamedTuple):
    """The argument as it was given, and the names that it may use."""

    given: Any
    column_names: Sequence[Any] | None = None
    part_names: list[Any] | None = None
    column_word: str = "column"  # by which a message calls one, or "line" if its name is its line in a table

    @classmethod
    def of_cells(
        cls, cells: Iterable[Any], names: Sequence[Any], part_names: list[Any] | None
    ) -> "WantedParts":
        """Return the parts in a cell of text for each column, such as ``0|2``. An empty cell allows all."""
        texts = {
            name: str(cell).strip() for name, cell in zip(names, cells, strict=True) if not is_missing(cell)
        }
        parts_in = {text: _parts_in_text(text, part_names or []) for text in set(texts.values())}
        return cls({name: parts_in[text] for name, text in texts.items() if text}, names, part_names)

    def name_of(self, column: int) -> str:
        """Return how a message names a column."""
        name = column if self.column_names is None else self.column_names[column]
        return f"{self.column_word} {name!r:.40}" if isinstance(name, str) else f"{self.column_word} {name}"

    def checked(self, columns: int, parts: int) -> Allowed:
        """Return a pattern for each column, on the host and in the caller's numbering of the parts."""
        given = self.given.to_dict() if is_series(self.given) else self.given
        if isinstance(given, Mapping):
            column, table = self._lines_of_named(given, columns, parts)
        else:
            column, table = np.arange(columns), self._lines_of_table(given, columns, parts)
        if (has_none := table.sum(axis=1) == 0).any():
            raise InputError(
                f"allowed gives {self.name_of(int(column[first_true(has_none)]))} no part to go to"
            )
        return _patterns_of(column, table, columns)

    def _lines_of_table(self, given: Any, columns: int, parts: int) -> Bools:
        if (
            self.part_names is not None
            and hasattr(given, "iloc")
            and set(given.columns) == set(self.part_names)
        ):
            given = given[self.part_names]
        table = move(real_array(given.toarray() if sp.issparse(given) else adapted(given), "allowed"), np)
        if table.shape != (columns, parts):
            raise InputError(
                f"allowed has shape {table.shape}; give a table of {columns} columns by {parts} parts, "
                "or a dict from some columns to their parts"
            )
        if (is_bad := (table != 0) & (table != 1)).any():
            column, part = np.argwhere(is_bad)[0].tolist()
            raise InputError(
                f"allowed[{column}, {part}] is {table[column, part]:g}; it must be true or false"
            )
        return table != 0

    def _lines_of_named(self, given: Mapping[Any, Any], columns: int, parts: int) -> tuple[Int64s, Bools]:
        names = range(columns) if self.column_names is None else self.column_names
        position = {name: column for column, name in enumerate(names)}
        number = dict(zip(range(parts), range(parts), strict=True))
        number |= {name: part for part, name in enumerate(self.part_names or ())}
        table = np.zeros((len(given), parts), bool)
        for line, (name, listed) in zip(table, given.items(), strict=True):
            if name not in position:
                raise InputError(f"allowed names the unknown column {name!r:.40}")
            for part in (
                [listed]
                if isinstance(listed, str) or not isinstance(listed, Iterable)
                else members_of(listed)
            ):
                if isinstance(part, bool | list) or part not in number:
                    known = (
                        f"from 0 to {parts - 1}" if self.part_names is None else f"{self.part_names!r:.200}"
                    )
                    raise InputError(
                        f"allowed sends {self.name_of(position[name])} to {part!r:.40}, "
                        f"but the parts are {known}"
                    )
                line[number[part]] = True
        return np.array([position[name] for name in given], np.int64), table


def _parts_in_text(text: str, part_names: list[Any]) -> list[Any]:
    """Return the names or numbers in a cell. Spaces part them too, unless they are within a name."""
    name_of = {str(name): name for name in part_names}
    pieces = [piece.strip() for piece in re.split(_SEPARATORS, text.strip("[]"))]
    words = [word for piece in pieces for word in ([piece] if piece in name_of else piece.split())]
    return [
        name_of.get(word, int(float(word)) if re.fullmatch(r"\d+(\.0)?", word) else word) for word in words
    ]


def _patterns_of(column: Int64s, table: Bools, columns: int) -> Allowed:
    """Return the patterns of all columns, given a line of allowed parts for some of them."""
    parts = table.shape[1]
    closed = np.packbits(np.vstack([np.zeros((1, parts), bool), ~table]), axis=1)
    distinct, number = np.unique(closed.view(f"V{closed.shape[1]}").ravel(), return_inverse=True)
    pattern = np.zeros(columns, np.int64)
    pattern[column] = number[1:]
    lines = distinct.view(np.uint8).reshape(len(distinct), -1)
    return Allowed(pattern, np.unpackbits(lines, axis=1, count=parts) == 0)


def allowed_of_items(
    wanted: WantedParts, allowed: Allowed, group: Int64s | None, fixed: Int64s
) -> tuple[Allowed | None, Int64s]:
    """Return the patterns of the columns, or else of the groups, and the fixed parts. All are on the host.

    An item with just one part becomes a fixed one. If no other is restricted, there are no patterns.
    """
    item = np.arange(len(fixed)) if group is None else group
    if group is not None:
        restricted = np.flatnonzero(allowed.pattern)
        grouped, line = np.unique(group[restricted], return_inverse=True)
        table = np.ones((len(grouped), allowed.table.shape[1]), bool)
        np.logical_and.at(table, line, allowed.table[allowed.pattern[restricted]])
        allowed = _patterns_of(grouped, table, len(fixed))

    def refuse(is_bad: Bools, cause: str) -> None:
        if is_bad.any():
            raise InputError(f"{wanted.name_of(first_true(is_bad[item]))} {cause}")

    choices = allowed.table.sum(axis=1)[allowed.pattern]
    refuse(choices == 0, "is in a group whose columns are allowed in no part together")
    refuse(
        (fixed >= 0) & ~allowed.permits(np.maximum(fixed, 0)), "is fixed to a part that it is not allowed in"
    )
    fixed = np.where(
        allowed.is_restricted & (choices == 1), allowed.table.argmax(axis=1)[allowed.pattern], fixed
    )
    pattern = allowed.pattern * (fixed < 0)
    return (allowed._replace(pattern=pattern) if pattern.any() else None), fixed
