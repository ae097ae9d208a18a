"""Rows of a table that are no records: those that hold totals, or units."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...backends.array_types import Bools, Float64s
from ...errors import InputError, collected_warnings, warn
from ...inputs.fields import Numbers, field_of
from .cells import is_number
from .table import Table

_TOTAL_WORDS = (
    "(?:sub-?|grand )?totals?|sums?|all|overall|together|\N{GREEK SMALL LETTER SIGMA}|∑|"
    "summe|gesamt|insgesamt|totale|totaux|totaal|totalt|suma|summa|razem|итого|всего|合计|总计|合計"
)
_TOTAL = re.compile(rf"(?<!\w)(?:{_TOTAL_WORDS})(?!\w)", re.IGNORECASE)
# Version 0.1.0 dropped a last record with such a name, whatever its numbers.
_PLAIN_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.IGNORECASE)
# A name of totals is at most this long, as "Total for all regions" is.
LONGEST_NAME = 40
# A limit on cost. In a longer table,
# totals are sought only if the first or last row has such a name.
MOST_RECORDS_FOR_UNNAMED = 10_000
# Without such a name, it takes this many fields that add up, lest a coincidence cost a record.
FEWEST_UNNAMED_FIELDS = 2


def is_total(label: str) -> bool:
    return len(label) <= LONGEST_NAME and bool(_TOTAL.search(label.replace("_", " ")))


def adds_up(totals: Float64s, others: Float64s) -> Bools:
    """For each field: whether the total is the sum of the others, to within their last decimal."""
    known = np.nan_to_num(others, posinf=0, neginf=0)
    step, own_step = _last_decimals(known), _last_decimals(np.nan_to_num(totals)[None])
    size = abs(known).sum(axis=0)
    rounding = np.where(step < 1, step * np.sqrt(len(known)) + own_step / 2, 0.0)  # counts add up exactly
    tolerance = np.minimum(rounding, size / 100) + size * 1e-9
    is_sum: Bools = abs(known.sum(axis=0) - totals) <= tolerance
    return is_sum


def totals_among(numbers: Float64s, labels: Sequence[str]) -> list[int]:
    """The rows that add up the others, or a run of them. `labels` has the text in each row."""
    is_named = np.array([is_total(label) for label in labels])
    named = np.flatnonzero(is_named).tolist()
    if not named:
        return [k for k in (len(labels) - 1, 0) if _is_unnamed_total(numbers, labels, k)][:1]
    found, edges, plain = [], [-1, *named, len(labels)], numbers[~is_named]
    for before, k, after in zip(edges, edges[1:], edges[2:], strict=False):
        runs = [numbers[before + 1 : k], numbers[k + 1 : after]] + [plain] * (k in (named[0], named[-1]))
        # Some fields of such a row may hold means.
        filled = np.count_nonzero(np.nan_to_num(numbers[k]))
        if filled and any(2 * _sums_in(numbers[k], run) >= filled for run in runs if len(run) > 1):
            found.append(k)
    return found


def records_of(table: Table, *, count: int | None = None) -> Table:
    """Without its totals and units.

    Earlier versions chose otherwise. If a stored result has some other `count` of records, their choice is
    taken.
    """
    size, notes = len(table.lines), _other_rows(table)
    if count is not None and count != size - len(notes):
        notes = _dropped_by_first_version(table) if count < size else {}
    for record, content in notes.items():
        warn(f"{table.line_word} {table.lines[record]} holds {content}, so it is no record and gets no part")
    if size > 2 and size - 1 not in notes and _PLAIN_TOTAL.fullmatch(_first_text(table, size - 1)):
        warn(
            f"{table.line_word} {table.lines[-1]} is named as a total, but does not add up, so it is a record"
        )
    return table.only(np.delete(np.arange(size), list(notes))) if notes else table


def rows_of_totals(table: Table) -> list[int]:
    size = len(table.lines)
    if size < 3 or len(table.fields) < 2:
        return []
    with collected_warnings(), suppress(InputError):  # the fields are read again, and complain then
        sample = table.only(np.arange(min(size, 100)))
        numeric = [field for field in table.fields if _numbers_in(sample, field) is not None]
        # The name of the totals may stand in a first field of numbers.
        labelling = [field for field in table.fields if field not in numeric or field == table.fields[0]]
        ends = table.only(np.array([0, size - 1]))
        if size <= MOST_RECORDS_FOR_UNNAMED or any(map(is_total, _labels_in(ends, labelling))):
            numbers = [own for field in numeric if (own := _numbers_in(table, field)) is not None]
            return totals_among(np.column_stack(numbers), _labels_in(table, labelling)) if numbers else []
    return []


def _labels_in(table: Table, fields: list[str]) -> list[str]:
    """The text that each row has in the first two of these."""
    rows = zip(*map(table.cells, fields[:2]), strict=True)
    return [" ".join(cell for cell in cells if not cell[:1].isdigit()).strip() for cells in rows]


def _other_rows(table: Table) -> dict[int, str]:
    has_units = _has_units(table)
    rest = table.only(np.arange(1, len(table.lines))) if has_units else table
    return ({0: "units"} if has_units else {}) | {k + has_units: "totals" for k in rows_of_totals(rest)}


def _last_decimals(numbers: Float64s) -> Float64s:
    """For each field, the place value of the last decimal that it uses; 0 if there are more than six."""
    step = np.zeros(numbers.shape[1])
    for decimals in range(6, -1, -1):
        step[(np.round(numbers, decimals) == numbers).all(axis=0)] = 10.0**-decimals
    return step


def _numbers_in(table: Table, name: str) -> Float64s | None:
    field = field_of(name, table.values(name, is_lenient=True))
    return field.values.astype(np.float64) if isinstance(field, Numbers) and not field.is_date else None


def _sums_in(row: Float64s, others: Float64s) -> int:
    return int((adds_up(row, others) & (row != 0)).sum())


def _is_unnamed_total(numbers: Float64s, labels: Sequence[str], k: int) -> bool:
    """A row with no text, or else one whose numbers all add up, in a table whose other rows have text."""
    others = np.delete(numbers, k, axis=0)
    if (
        len(others) < 3
        or not labels[len(labels) // 2]
        or np.count_nonzero(np.nan_to_num(others).any(axis=1)) < 3
    ):
        return False
    filled = int(np.count_nonzero(np.nan_to_num(numbers[k])))
    return _sums_in(numbers[k], others) == filled >= (FEWEST_UNNAMED_FIELDS if labels[k] else 1)


def _has_units(table: Table) -> bool:
    """Whether the first record has only dashes and units in brackets, and one stands above a number."""
    if len(table.lines) < 3:
        return False
    top = table.only(np.arange(3))
    fields = [top.cells(field) for field in table.fields]
    is_above_number = any(own[0] and any(map(is_number, own[1:])) for own in fields)
    return is_above_number and all(_is_unit(own[0]) for own in fields)


def _is_unit(cell: str) -> bool:
    is_bracketed = cell[:1] + cell[-1:] in ("()", "[]", "(]", "[)")
    return cell in ("", "-") or (is_bracketed and bool(cell[1:-1].strip("0123456789.,")))


def _first_text(table: Table, record: int) -> str:
    own = table.only(np.array([record]))
    return next(filter(None, (own.cells(field)[0] for field in table.fields)), "")


def _dropped_by_first_version(table: Table) -> dict[int, str]:
    size, first = len(table.lines), table.only(np.arange(1))
    has_units = all(_is_unit(first.cells(field)[0]) for field in table.fields)
    has_totals = _PLAIN_TOTAL.fullmatch(_first_text(table, size - 1))
    return ({0: "units"} if has_units else {}) | ({size - 1: "totals"} if has_totals else {})
