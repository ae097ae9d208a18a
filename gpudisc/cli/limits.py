"""Reading --at-most, --at-least and --allowed, and what a summary says of them."""

from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..backends.array_types import Float64s
from ..errors import InputError
from ..formats.files.integers import without_comments
from ..formats.files.locations import is_file
from ..formats.files.reading import Reading
from ..formats.files.source import as_text, error_context, load
from ..formats.matrices.npz import ARRAY, read_array
from ..formats.results.stored import Stored
from ..formats.results.vectors import by_name, numbers_of, read_labels, whole_lines
from ..formats.tables.cells import Lines, marks_of
from ..formats.tables.joining import names_a_table, table_at
from ..formats.tables.table import Table
from ..inputs.allowed import WantedParts
from ..inputs.limits import WantedLimits
from ..problems.results import Rounding, Split
from .outcome import require_flags

FLAGS = "at_most", "at_least", "allowed"
# A table's other headings may be the parts' numbers, so one of these over its first field shows the header.
_NAME_HEADINGS = "", "row", "field", "name"
NOT_KEPT = "the result does not keep its limits"


def read_limits(
    options: Namespace, row_names: Sequence[Any], part_names: list[Any] | None = None
) -> WantedLimits | None:
    """Read --at-most and --at-least. `row_names` are the rows, or the table's fields, that they may name."""
    at_most, at_least = (
        _merged(getattr(options, name), f"--{name.replace('_', '-')}", row_names, part_names, none=none)
        for name, none in (("at_most", np.inf), ("at_least", -np.inf))
    )
    return WantedLimits.if_any(at_most, at_least, row_names)


def _merged(
    texts: list[str] | None, flag: str, names: Sequence[Any], part_names: list[Any] | None, *, none: float
) -> Any:
    """Return all that a flag says. If it is given several times, each must name its own rows."""
    if texts is None:
        return None
    pieces = [
        _in_file(text, names, part_names, none=none) if is_file(text) else _in_text(text, flag, names)
        for text in texts
    ]
    if len(pieces) == 1:
        return pieces[0]
    named = [piece for piece in pieces if isinstance(piece, dict)]
    merged = {name: limit for piece in named for name, limit in piece.items()}
    if len(named) < len(pieces) or len(merged) < sum(map(len, named)):
        raise InputError(f"{flag} is given twice for the same row")
    return merged


def _in_text(text: str, flag: str, names: Sequence[Any]) -> Any:
    """Read 64, or 64:32 for each part, or either for some rows, as in memory=64,cpu=16."""

    unreadable = InputError(
        f"{flag} takes a number, names and numbers such as memory=64,cpu=16, a number for each part such as "
        f"memory=64:32, or a file; {text!r:.200} is none of those"
    )

    def numbers(listed: str) -> Float64s:
        try:
            return np.array([float(number) for number in listed.split(":")])
        except ValueError:
            raise unreadable from None

    if "=" not in text:
        return numbers(text)[None]
    given, _, limits = zip(*(each.rpartition("=") for each in text.split(",")), strict=True)
    if not all(given):
        raise unreadable
    name_of = {str(name).lower(): name for name in names} | {str(name): name for name in names}
    found = {}
    for name, limit in zip(map(str.strip, given), limits, strict=True):
        if (row := name_of.get(name, name_of.get(name.lower()))) is None:
            raise InputError(f"{flag} names {name!r:.60}, but the input has only {list(names[:20])!r:.400}")
        if row in found:
            raise InputError(f"{flag} names {name!r:.60} twice")
        found[row] = numbers(limit)
    return found


def _in_file(path: str, names: Sequence[Any], part_names: list[Any] | None, *, none: float) -> Any:
    """Read a line for each row, with one limit or one for each part. A table may name its rows."""
    with error_context(path):
        if names_a_table(path):
            return _in_table(_table_of_limits(path), names, part_names, none=none)
        if (data := load(path)).startswith(ARRAY):
            return read_array(data)
        texts, lines = whole_lines(without_comments(as_text(data)))
        if not lines:
            raise InputError("it holds no limit")
        words = [text.split() for text in texts]
        for line, cells in zip(lines, words, strict=True):
            if len(cells) != len(words[0]):
                raise InputError(
                    f"line {line} has {len(cells)} limit(s), but line {lines[0]} has {len(words[0])}"
                )
        limits = np.array([_limits_in(list(cells), lines, none=none) for cells in zip(*words, strict=True)]).T
        return limits if len(lines) > 1 else limits[0]


def _table_of_limits(path: str) -> Table:
    """Read a file of limits. A first line with words in place of limits, or a usual heading, is a header."""
    table = table_at(path, Reading(header=False))
    first_line = [cell.lower() for field in table.fields for cell in table.cells(field)[:1]]
    has_words = not all(
        marks_of(cell) or cell.lstrip("+-") in ("", "inf") for cell in first_line[1:] or first_line
    )
    has_header = bool(first_line) and (has_words or first_line[0] in _NAME_HEADINGS)
    return table_at(path, Reading(header=True)) if has_header else table


def _limits_in(cells: list[str], lines: Lines, *, none: float) -> Float64s:
    """Return the numbers in some cells. One that is empty, or spells the infinity `none`, is no limit."""
    spellings = f"{none}", f"{none:+}", f"{none}inity"
    is_none = [cell.strip().lower() in ("", *spellings) for cell in cells]
    stated = ["0" if is_left_out else cell for cell, is_left_out in zip(cells, is_none, strict=True)]
    return np.where(is_none, none, numbers_of(stated, lines))


def _in_table(table: Table, names: Sequence[Any], part_names: list[Any] | None, *, none: float) -> Any:
    """Read a table whose first field names the rows, unless it is the only one."""
    if not len(table.lines):
        raise InputError("it holds no limit")
    fields = table.fields[1:] or table.fields
    if part_names is not None and set(fields) == set(map(str, part_names)):
        fields = list(map(str, part_names))
    limits = np.array([_limits_in(table.cells(field), table.lines, none=none) for field in fields]).T
    if len(table.fields) == 1:
        return limits
    return {
        names[row]: limits[k] for row, k in by_name(table.cells(table.fields[0]), table.lines, names).items()
    }


def read_allowed(path: str, column_names: Sequence[Any], part_names: list[Any] | None) -> WantedParts:
    """Read a list of parts for each column, or an array of columns by parts."""
    with error_context(path):
        if not names_a_table(path) and (data := load(path)).startswith(ARRAY):
            return WantedParts(read_array(data), column_names, part_names)
    cells = read_labels(path, column_names, allows_missing=True, as_written=True)
    return WantedParts.of_cells(cells.tolist(), column_names, part_names)


def summary_of_limits(options: Namespace, result: Split | Rounding) -> dict[str, Any]:
    """Return what the summary says of limits: which flags were given, and whether the result keeps them."""
    marks = {f"has_{name}": True for name in FLAGS if vars(options).get(name) is not None}
    summary: dict[str, Any] = {"feasible": result.feasible, **marks}
    if options.at_most is not None or options.at_least is not None:
        broken = result._broken.amount if isinstance(result, Split) and result._broken else result.violations
        summary |= {
            "broken_limits": int(np.count_nonzero(broken)),
            "largest_violation": float(broken.max(initial=0)),
        }
    return summary


def require_limits(options: Namespace, stored: Stored) -> None:
    """Refuse a stored result that was made with limits, unless they are given again."""
    require_flags(options, stored, **{name: f"has_{name}" for name in FLAGS})
