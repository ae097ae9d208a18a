"""Files with one number or label for each column: .npy, a value on each line, or a table.

If a table has several fields, one names the columns, in any order.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ...backends.array_types import Array, Float64s
from ...errors import InputError, warn
from ..files.integers import scan_integers, without_comments
from ..files.locations import FilePath
from ..files.names import canonical
from ..files.reading import Reading
from ..files.source import as_text, decode, error_context, load
from ..matrices.npz import ARRAY, read_array
from ..tables.cells import Lines, is_missing, marks_of, values_of
from ..tables.joining import names_a_table, table_at
from ..tables.table import Table
from .solutions import SolutionFile, read_solution

_VALUE_FIELDS = "value", "fraction", "label", "group", "part", "sign", "fixed", "weight"  # or else the last
_PERCENT = re.compile(rb"(?<=\d)(?:%| %(?=[ \t]*\n))")  # elsewhere that sign begins a comment
_NAME_FIELDS = "column", "row", "name", "variable"  # or else the first


class Vector(NamedTuple):
    values: Array
    field: str | None = None  # that held them, if the file is a table
    is_by_name: bool = False


class _Cells(NamedTuple):
    texts: list[str]
    lines: Lines
    field: str | None = None
    is_by_name: bool = False


def read_numbers(
    path: FilePath,
    names: Sequence[Any],
    *,
    allows_missing: bool = False,
    field: str | None = None,
    part_names: Sequence[Any] | None = None,
    of: str = "column",
) -> Vector:
    """If it `allows_missing`, an empty cell or line gives NaN."""
    with error_context(path):
        data = b"" if names_a_table(path) else load(path)
        if data.startswith(ARRAY):
            return Vector(_counted(read_array(data), names, of))
        if names_a_table(path):
            cells = _in_table(table_at(path, Reading()), names, field, allows_missing)
        elif part_names:
            cells = _with_blank_lines(_Cells(*whole_lines(as_text(data))), 1, len(names))
        elif solution := read_solution(as_text(data)):
            return Vector(_in_solution(solution, names, allows_missing), is_by_name=True)
        elif allows_missing and len(found := _in_words(as_text(data)).texts) < len(names):
            cells = _with_blank_lines(_Cells(found, _in_words(as_text(data)).lines), 1, len(names))
        else:
            return Vector(_counted(numbers_in(as_text(data))[0], names, of))
        return Vector(
            _counted(
                numbers_of(cells.texts, cells.lines, allows_missing=allows_missing, part_names=part_names),
                names,
                of,
            ),
            cells.field,
            cells.is_by_name,
        )


def read_labels(
    path: FilePath, names: Sequence[Any], *, allows_missing: bool = False, as_written: bool = False
) -> Array:
    """Text, unless all are numbers that differ wherever their text does. A missing label is empty text.

    1 and 1.0 are the same label, unless `as_written` is set.
    """
    with error_context(path):
        data = b"" if names_a_table(path) else load(path)
        if data.startswith(ARRAY):
            return _counted(read_array(data), names)
        if names_a_table(path):
            cells = _in_table(table_at(path, Reading()), names, None, allows_missing)
            if "" in cells.texts and not allows_missing:
                raise InputError(f"line {cells.lines[cells.texts.index('')]} has no label in {cells.field!r}")
            texts = cells.texts
        else:
            text = as_text(data)
            texts, lines = whole_lines(text)
            if allows_missing and len(texts) < len(names) <= text.count(b"\n") + 1:
                texts = _with_blank_lines(_Cells(texts, lines), 1, len(names)).texts
            elif len(texts) != len(names) and all(map(marks_of, words := _in_words(text).texts)):
                texts = words
        texts = texts if as_written else list(map(canonical, texts))
        with suppress(ValueError):
            numbers = np.array(texts, np.float64)
            if np.isfinite(numbers).all() and len(np.unique(numbers)) == len(set(texts)):
                return _counted(numbers, names)
        return _counted(np.array(texts, object), names)


def whole_lines(text: bytes) -> tuple[list[str], list[int]]:
    """Those that are not blank, and their numbers."""
    found = {number: line.strip() for number, line in enumerate(decode(text).split("\n"), 1) if line.strip()}
    return list(found.values()), list(found)


def numbers_in(text: bytes) -> tuple[Array, Array]:
    """Numbers between spaces or line ends, and the line of each."""
    if not _PERCENT.search(text) and (lines := scan_integers(text, commas=False)) is not None:
        return lines.values, lines.number.repeat(lines.count)
    cells = _in_words(text)
    return numbers_of(cells.texts, cells.lines), np.array(cells.lines)


def numbers_of(
    cells: list[str],
    lines: Lines,
    *,
    allows_missing: bool = False,
    part_names: Sequence[Any] | None = None,
    line_word: str = "line",
) -> Array:
    """Whole numbers stay exact, and 50% is 0.5. A part's name stands for its number."""
    if part_names:
        number = {str(name): str(k) for k, name in enumerate(part_names)}
        cells = [number.get(cell, cell) for cell in cells]
    if all(cell.removeprefix("-").isdecimal() and len(cell) < 19 for cell in cells):
        return np.array(list(map(int, cells)), np.int64)
    words = [
        cell for cell in dict.fromkeys(cells) if not marks_of(cell) and cell.lower() not in ("true", "false")
    ]
    if unfit := [cell for cell in words if not (allows_missing and is_missing(cell))]:
        expected = f"a number or one of {part_names!r:.200}" if part_names else "a number"
        raise InputError(
            f"{line_word} {lines[cells.index(unfit[0])]} holds {unfit[0]!r:.40}; expected {expected}"
        )
    spelled = [{"true": "1", "false": "0"}.get(cell.lower(), cell) for cell in cells]
    values: Float64s = values_of(spelled, lines, "the file", None, has_codes=False)
    return values / np.array([100 if "%" in cell else 1 for cell in cells])


def by_name(given: Sequence[str], lines: Lines, names: Sequence[Any]) -> dict[int, int]:
    """For each column that is named, its place among the given names. Each must name one, once."""
    column = {canonical(str(name)): j for j, name in enumerate(names)} | {
        str(name): j for j, name in enumerate(names)
    }
    found: dict[int, int] = {}
    for k, name in enumerate(given):
        j = next(
            (column[own] for own in (name, canonical(name), name.removeprefix("'")) if own in column),
            -1,
        )
        if j < 0:
            raise InputError(f"line {lines[k]} names {name!r:.40}, which the input does not have")
        if found.setdefault(j, k) != k:
            raise InputError(f"line {lines[k]} names {name!r:.40} a second time")
    return found


def _in_solution(solution: SolutionFile, names: Sequence[Any], allows_missing: bool) -> Float64s:
    place = by_name(solution.names, solution.lines, names)
    missing = [name for j, name in enumerate(names) if j not in place]
    if missing and solution.omits_zeros:
        warn(
            f"{len(missing):,} variable(s) such as {missing[0]!r:.40} are not listed, which in this "
            f"format means 0"
        )
    elif missing and not allows_missing:
        raise InputError(f"it has no value for {missing[0]!r:.40}, or for {len(missing) - 1:,} other(s)")
    values = np.full(len(names), 0.0 if solution.omits_zeros else np.nan)
    values[list(place)] = solution.values[list(place.values())]
    return values


def _counted(values: Array, names: Sequence[Any], of: str = "column") -> Array:
    if values.shape != (len(names),):
        raise InputError(f"it has values of shape {values.shape}, but there are {len(names)} {of}s")
    return values


def _in_words(text: bytes) -> _Cells:
    bare = without_comments(_PERCENT.sub(b"\0", text)).replace(b"\0", b"%")
    lines = enumerate(decode(bare).split("\n"), 1)
    found = [(number, word) for number, line in lines for word in line.split()]
    return _Cells([word for _, word in found], [number for number, _ in found])


def _with_blank_lines(cells: _Cells, first_line: int, count: int) -> _Cells:
    """A cell for each line from this one."""
    text = dict(zip(cells.lines, cells.texts, strict=True))
    if len(text) < len(cells.texts):
        return cells
    lines = range(first_line, max(first_line + count, max(text, default=0) + 1))
    return _Cells([text.get(line, "") for line in lines], lines, cells.field)


def _in_table(table: Table, names: Sequence[Any], field: str | None, allows_missing: bool) -> _Cells:
    if not table.fields:
        raise InputError("the table has no fields")
    naming = next((f for f in table.fields if f.lower() in _NAME_FIELDS), table.fields[0])
    field = _value_field(table, naming) if field is None else table.find(field)
    cells = _Cells(table.cells(field), table.lines, field)
    if not (others := [f for f in table.fields if f != field]):
        is_short = allows_missing and len(cells.texts) < len(names)
        return _with_blank_lines(cells, table.header_line + 1, len(names)) if is_short else cells

    naming = naming if naming in others else others[0]
    place = by_name(table.cells(naming), table.lines, names)
    if len(place) < len(names) and not allows_missing:
        missing = next(name for j, name in enumerate(names) if j not in place)
        raise InputError(f"its field {naming!r} does not name the column {str(missing)!r:.40}")
    places = [place.get(j, -1) for j in range(len(names))]
    texts, lines = [*cells.texts, ""], [*cells.lines, 0]
    return _Cells([texts[k] for k in places], [lines[k] for k in places], field, is_by_name=True)


def _value_field(table: Table, naming: str) -> str:
    known = [field for field in table.fields if field.lower() in _VALUE_FIELDS]
    choices = known or [field for field in table.fields if field != naming] or table.fields
    field = min(known, key=lambda f: _VALUE_FIELDS.index(f.lower())) if known else choices[-1]
    if len(choices) > 1 and field.lower() != "value":
        warn(
            f"the values were taken from the field {field!r:.40}, out of {choices!r:.200}; "
            "to choose, head that field 'value', or for fractions use --field"
        )
    return field
