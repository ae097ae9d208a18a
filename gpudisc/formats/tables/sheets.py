"""A table whose numbers are to be rounded: which cells those are, and how to write them back."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends.array_types import Array, Bools, Float64s
from ...backends.arrays import first_true
from ...errors import InputError, collected_warnings, warn
from .cells import is_missing, is_number, marks_of, values_of
from .rewriting import Change
from .roles import holds_codes
from .table import Table
from .totals import adds_up, is_total, totals_among

# A field with more different words than this among its numbers is one of text. Marks such as "c" are few.
MOST_MARKS = 5
_DIGITS = re.compile(r"[.,]?\d(?:[\d.,'\u2019\u202f ]*\d)?(?:[eE][-+]?\d+)?\.?")


class Sheet(NamedTuple):
    numbers: Array  # with 0 where one is missing
    table: Table | None = None
    fields: tuple[str, ...] = ()  # that hold them
    left_alone: dict[str, str] | None = None  # what each other field holds
    totals: tuple[int | None, int | None] = None, None  # the record and the field that add the others up
    is_known: Bools | None = None

    def inner(self, numbers: Array) -> Array:
        """Without the totals."""
        for axis, index in enumerate(self.totals):
            numbers = numbers if index is None else np.delete(numbers, index, axis=axis)
        return numbers

    def with_totals(self, inner: Array, decimals: int) -> Array:
        for axis, index in enumerate(self.totals):
            if index is not None:
                inner = np.insert(inner, index, np.round(inner.sum(axis=axis), max(decimals, 0)), axis=axis)
        return inner

    def change_to(self, rounded: Array, decimals: int) -> Change:
        """A cell that keeps its number keeps its text."""
        assert self.table is not None and self.is_known is not None
        replaced, totals = {}, set()
        for k, field in enumerate(self.fields):
            changed = np.flatnonzero((rounded[:, k] != self.numbers[:, k]) & self.is_known[:, k]).tolist()
            if changed:
                cells = self.table.cells(field)
                texts: list[str | None] = [None] * len(rounded)
                mark = _decimal_mark(cells, self.table.decimal_mark)
                replaced[field] = texts
                for j in changed:
                    texts[j] = _written_as(cells[j], rounded[j, k].item(), decimals, mark)
            rows = changed if k == self.totals[1] else [j for j in changed if j == self.totals[0]]
            totals |= {(int(self.table.lines[j]), field) for j in rows}
        return Change(replaced=replaced, totals=totals)


def sheet_of(table: Table, *, like: Sheet | None = None) -> Sheet:
    """A rounded table is read `like` the one that it was made from."""
    values, left_alone = {}, {}
    for field in table.fields if like is None else map(table.find, like.fields):
        cells = table.cells(field)
        if like is None and holds_codes(table, field, cells):
            left_alone[field] = "labels"
        elif (numbers := _numbers_in(table, field, cells, is_quiet=like is not None)) is None:
            left_alone[field] = "no numbers"
        else:
            values[field] = numbers
    if not values or not len(table.lines):
        raise InputError(
            "the table has no numbers to round"
            + "".join(f"; {f!r} holds {c}" for f, c in left_alone.items())[:300]
        )
    numbers = np.column_stack(list(values.values())).astype(np.float64)
    totals = _totals_in(table, numbers, list(values), list(left_alone)) if like is None else like.totals
    return Sheet(np.nan_to_num(numbers), table, tuple(values), left_alone, totals, ~np.isnan(numbers))


def _numbers_in(table: Table, field: str, cells: list[str], *, is_quiet: bool) -> Float64s | None:
    """NaN where a cell is missing or holds a mark. None for a field of text."""
    with collected_warnings():
        values = table.values(field)
    words = {cell for cell in cells if not (is_missing(cell) or is_number(cell))}
    has_fractions = any(is_number(cell) and re.search(r"[.,]\d", cell) for cell in set(cells) - words)
    if values.dtype.kind not in "iuf":
        is_suppressed = words and len(words) <= MOST_MARKS and field != table.fields[0] and table.holds_text
        if not (is_suppressed and any(map(is_number, cells))):
            if has_fractions and not is_quiet:
                warn(f"{field!r} holds text, so the numbers in it were not rounded")
            return None
        plain = ["" if cell in words else cell for cell in cells]
        values = values_of(plain, table.lines, field, table.decimal_mark, has_codes=False)
    elif not any(map(is_number, cells)) and words:  # true and false
        return None
    if np.isinf(values).any():
        raise InputError(
            f"{table.line_word} {table.lines[first_true(np.isinf(values))]} has no finite number in {field!r}"
        )
    if words and not is_quiet:
        line = table.lines[next(k for k, cell in enumerate(cells) if cell in words)]
        warn(
            f"{field!r} has marks such as {min(words)!r:.40} from {table.line_word} {line} on; "
            "they stay, and count as 0"
        )
    return values.astype(np.float64)


def _totals_in(
    table: Table, numbers: Float64s, fields: list[str], others: list[str]
) -> tuple[int | None, int | None]:
    texts = [table.cells(field) for field in others[:2]] or [[""] * len(numbers)]
    labels = [" ".join(own).strip() for own in zip(*texts, strict=True)]
    record = _total_of_all(numbers, labels, [f"{table.line_word} {line}" for line in table.lines])
    field = _total_of_all(numbers.T, fields, list(map(repr, fields)))
    if (record, field) != (None, None) and (abs(numbers) >= 2**53).any():
        warn("totals from 2^53 up lose their last digits, so they may not add up")
    return record, field


def _total_of_all(numbers: Float64s, labels: Sequence[str], places: Sequence[str]) -> int | None:
    """The one row that adds up all others. Any other that is named so is rounded like a plain row."""
    found = totals_among(numbers, labels)
    total = found[0] if len(found) == 1 else None
    if total is not None:
        is_known = ~np.isnan(numbers[total])
        if not adds_up(numbers[total], np.delete(numbers, total, axis=0))[is_known].all():
            total = None
    if doubtful := [k for k, label in enumerate(labels) if k != total and (k in found or is_total(label))]:
        warn(
            f"{places[doubtful[0]]} may hold totals, but is not the sum of all others, "
            "so it is rounded like them"
        )
    return total


def _decimal_mark(cells: list[str], usual: str | None) -> str:
    certain = {own.pop() for own in map(marks_of, set(cells)) if len(own) == 1}
    return certain.pop() if len(certain) == 1 else usual or "."


def _written_as(cell: str, number: float, decimals: int, mark: str) -> str:
    """With the cell's own currency or percent sign, its marks, and its way to show a negative number."""
    found = _DIGITS.search(cell)
    assert found is not None
    between = next((each for each in found[0].partition(mark)[0] if each in ".,'\u2019\u202f "), "")
    digits = f"{abs(number):,.{max(decimals, 0)}f}" if isinstance(number, float) else f"{abs(number):,}"
    digits = digits.translate({ord(","): between, ord("."): mark})
    before, after = cell[: found.start()], cell[found.end() :]
    was_negative = bool(re.search(r"[-(\u2212]", before))
    if was_negative and number >= 0:
        before, after = re.sub(r"[-(\u2212]", "", before), after.replace(")", "")
    return "-" * (number < 0 and not was_negative) + before + digits + after
