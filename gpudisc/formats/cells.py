"""What the text in a table's cells means: gaps, numbers as different countries write them, dates."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ..backends.array_types import (
    Array,
)
from ..backends.arrays import first_true
from ..errors import InputError, warn

GAPS = frozenset(["", "na", "n/a", "nan", "null", "#n/a", "<na>", "?", "-", "."])
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
# By decimal mark: a number with that mark, and perhaps with the other one between its thousands.
_STYLES = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d?\d?(\{other}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)(e[-+]?\d+)?", re.I | re.A
    )
    for mark, other in (".,", ",.")
}
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?", re.ASCII)
_ORNAMENTS = re.compile(r"[$€£¥%]|(?<=\d)[ '\u2019\u202f](?=\d{3}(?!\d))")
# A field is meant to be numeric if this share of its cells is, gaps apart.
MOSTLY = 0.8


def is_gap(cell: str) -> bool:
    return cell.lower() in GAPS


def _bare(cell: str) -> str:
    """Without currency, percent signs or spaces between thousands, and with a plain minus."""
    bare = _ORNAMENTS.sub("", cell.replace("\N{MINUS SIGN}", "-")).strip()
    return f"-{bare[1:-1]}" if bare[:1] == "(" and bare[-1:] == ")" else bare


def marks_of(cell: str) -> set[str]:
    """The decimal marks under which the cell is a number."""
    if cell.isascii() and cell.isdigit():
        return set(_STYLES)
    bare = _bare(cell)
    return {mark for mark, style in _STYLES.items() if style.fullmatch(bare)}


def is_date(cell: str) -> bool:
    return bool(_DATE.fullmatch(cell))


def values_of(cells: Sequence[str], lines: Sequence[int], field: str, usual_mark: str | None) -> Array:
    """Numbers with NaN for gaps, or else labels with None. `usual_mark` decides cells such as 1,234."""
    distinct = [cell for cell in dict.fromkeys(cells) if not is_gap(cell)]
    if usual_mark != "," and all(map(_PLAIN.fullmatch, distinct)):
        meaning = {cell: float(cell) for cell in distinct}
    elif {cell.lower() for cell in distinct} <= {"true", "false"}:
        meaning = {cell: float(cell.lower() == "true") for cell in distinct}
    elif (dates := _dates(distinct)) is not None:
        meaning = dates
    else:
        marks = {cell: marks_of(cell) for cell in distinct}
        numeric = sum(bool(marks.get(cell)) for cell in cells)
        if numeric < MOSTLY * sum(cell in marks for cell in cells):
            if 2 * numeric >= sum(cell in marks for cell in cells):
                warn(f"{field!r} holds both numbers and text, so all of its cells are taken for labels")
            label = _labels(distinct, field)
            return np.array([label.get(cell) for cell in cells], object)
        meaning = _numbers(marks, cells, lines, field, usual_mark)
    values = np.array([meaning.get(cell, np.nan) for cell in cells])
    if np.isinf(values).any():
        k = first_true(np.isinf(values))
        raise InputError(f"line {lines[k]} has {cells[k]!r:.40} in {field!r}, which is too large for float64")
    return values


def _labels(distinct: list[str], field: str) -> dict[str, str]:
    """Accents are the same however they are encoded. Other near matches stay apart, with a warning."""
    label = {cell: unicodedata.normalize("NFC", cell) for cell in distinct}
    first: dict[str, str] = {}
    for own in label.values():
        if (other := first.setdefault(unicodedata.normalize("NFKC", own).casefold().rstrip("."), own)) != own:
            warn(f"{other!r:.40} and {own!r:.40} in {field!r} count as different labels")
            break
    return label


def _dates(distinct: list[str]) -> dict[str, float] | None:
    """ISO dates, as days since 1970."""
    if all(map(is_date, distinct)):
        with suppress(ValueError):
            days = np.array(distinct, "datetime64[s]").astype(np.int64) / 86400
            return dict(zip(distinct, days.tolist(), strict=True))
    return None


def _numbers(
    marks: dict[str, set[str]], cells: Sequence[str], lines: Sequence[int], field: str, usual_mark: str | None
) -> dict[str, float]:
    def refusal(cell: str, cause: str) -> InputError:
        return InputError(f"line {lines[cells.index(cell)]} has {cell!r:.40} in {field!r}, {cause}")

    possible = set(_STYLES)
    for cell, own in marks.items():
        if not own:
            raise refusal(cell, "among numbers; write a number, or NA for a gap")
        if not (possible := possible & own):
            raise refusal(cell, "but other cells there use the other decimal mark; use one")
    mark = possible.pop() if len(possible) == 1 else usual_mark
    if mark is None and (doubtful := [cell for cell in marks if "," in cell]):
        raise refusal(
            doubtful[0], "which may hold thousands or decimals; save it with neither commas nor thousands"
        )
    thousands = "." if mark == "," else ","
    return {cell: float(_bare(cell).replace(thousands, "").replace(",", ".")) for cell in marks}
