"""What the text in a table's cells means: missing values, numbers as each country writes them, dates."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeAlias

import numpy as np

from ...backends.array_types import Array
from ...errors import InputError, warn
from ..files.names import canonical, may_be_respelled
from .dates import dates_of, is_date

MISSING_MARKS = frozenset(["", "na", "n/a", "nan", "null", "#n/a", "<na>", "?", "-", "."])
LONGEST_MISSING_MARK = max(map(len, MISSING_MARKS))
_PLAIN = re.compile(r"[-+]?(\d++(\.\d*+)?|\.\d++)(e[-+]?\d++)?", re.IGNORECASE | re.ASCII)
# By decimal mark: a number with that mark, and perhaps with the other one between its thousands.
_STYLES = {
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d?\d?(\{other}\d{{3}})+)(\{mark}\d*)?|\{mark}\d+)(e[-+]?\d+)?", re.I | re.A
    )
    for mark, other in (".,", ",.")
}
_DURATION = re.compile(r"(-)?(\d{1,6}):(?:([0-5]\d):)?([0-5]\d(?:[.,]\d{1,9})?)", re.ASCII)
_TRUTHS = "true", "false"
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_NOT_PLAIN = re.compile(r"[^-+.\deE\0]", re.ASCII)
_PADDED = re.compile(r"\x000\d", re.ASCII)
_INFINITY = re.compile(r"([-+]?)(inf(inity)?|∞)", re.IGNORECASE)
_ORNAMENTS = re.compile(r"[$€£¥%]|(?<=\d)[ '\u2019\u202f](?=\d{3}(?!\d))")
# A field is meant to be numeric if this share of its cells is, missing ones apart.
MOSTLY = 0.8
# Guesses rest on this many records.
SAMPLE = 1000

Lines: TypeAlias = Sequence[int] | Array  # where each cell stands


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_MARKS


def seconds_in(cell: str) -> float | None:
    """Of a duration such as 25:03 or 1:02:03.5. A time of day is one too."""
    if ":" not in cell or not (found := _DURATION.fullmatch(cell)):
        return None
    sign, first, middle, last = found.groups()
    minutes = int(first) if middle is None else 60 * int(first) + int(middle)
    return (60 * minutes + float(last.replace(",", "."))) * (-1 if sign else 1)


def _bare(cell: str) -> str:
    """Without currency, percent signs or spaces between thousands, and with a plain minus."""
    bare = _ORNAMENTS.sub("", cell.translate(_FULL_WIDTH).replace("\N{MINUS SIGN}", "-")).strip()
    return f"-{bare[1:-1]}" if bare[:1] == "(" and bare[-1:] == ")" else bare


def marks_of(cell: str) -> set[str]:
    """The decimal marks under which the cell is a number."""
    if cell.isascii() and cell.isdigit():
        return set(_STYLES)
    bare = _bare(cell)
    return {mark for mark, style in _STYLES.items() if style.fullmatch(bare)}


def is_number(cell: str) -> bool:
    return bool(_PLAIN.fullmatch(cell) or marks_of(cell) or _INFINITY.fullmatch(cell))


def values_of(
    cells: Sequence[str], lines: Lines, field: str, usual_mark: str | None, *, has_codes: bool = True
) -> Array:
    """Numbers with NaN where missing, dates or durations with NaT, or else labels with None.

    `usual_mark` decides cells such as 1,234. If it `has_codes`, digits with leading zeros are labels.
    """
    joined = "\0" + "\0".join(cells)
    if has_codes and _PADDED.search(joined) and all(cell.isdigit() or is_missing(cell) for cell in cells):
        return labels_of(cells, field)
    if usual_mark != "," and not _NOT_PLAIN.search(joined):
        with suppress(ValueError):
            return np.array([float(cell or "nan") for cell in cells])

    sample = [cell for cell in cells[:: len(cells) // SAMPLE + 1] if not is_missing(cell)]
    if 2 * sum(seconds_in(cell) is not None for cell in sample) > len(sample):
        return _durations_of(cells, lines, field)
    if 4 * sum(is_number(cell) or is_date(cell) or cell.lower() in _TRUTHS for cell in sample) < len(sample):
        return labels_of(cells, field)
    distinct = [cell for cell in dict.fromkeys(cells) if not is_missing(cell)]
    if usual_mark != "," and all(map(_PLAIN.fullmatch, distinct)):
        meaning = {cell: float(cell) for cell in distinct}
    elif all(cell.lower() in _TRUTHS for cell in distinct):
        meaning = {cell: float(cell.lower() == "true") for cell in distinct}
    elif (dates := dates_of(distinct, field)) is not None:
        place = {cell: k for k, cell in enumerate(distinct)}
        return np.append(dates, np.datetime64("NaT", "s"))[[place.get(cell, -1) for cell in cells]]
    elif _is_mostly(is_number, cells, lines, field, called="numbers"):
        meaning = _numbers(
            {cell: own for cell in distinct if (own := marks_of(cell))}, cells, lines, field, usual_mark
        )
        meaning |= {
            cell: float(found[1] + "inf") for cell in distinct if (found := _INFINITY.fullmatch(cell))
        }
    else:
        return labels_of(cells, field)
    return np.array([meaning.get(cell, np.nan) for cell in cells])


def labels_of(cells: Sequence[str], field: str) -> Array:
    """A value is the same however it is spelled. Other near matches stay apart, with a warning."""
    distinct = list(dict.fromkeys(cells))
    changed: dict[str, str | None] = {
        cell: None for cell in distinct if len(cell) <= LONGEST_MISSING_MARK and is_missing(cell)
    }
    if may_be_respelled(distinct):
        changed |= {cell: own for cell in distinct if (own := canonical(cell)) != cell}
    warn_of_near_matches(
        [changed.get(cell, cell) for cell in distinct[: 10 * SAMPLE]], f"labels in {field!r}"
    )
    return np.array(list(map(changed.get, cells, cells)) if changed else cells, object)


def warn_of_near_matches(names: Sequence[str | None], what: str) -> None:
    """That differ only in case, width or a full stop."""
    first: dict[str, str] = {}
    for own in filter(None, names):
        if (other := first.setdefault(unicodedata.normalize("NFKC", own).casefold().rstrip("."), own)) != own:
            warn(f"{other!r:.40} and {own!r:.40} count as different {what}")
            return


def _durations_of(cells: Sequence[str], lines: Lines, field: str) -> Array:
    seconds = {cell: seconds_in(cell) for cell in cells}
    if not _is_mostly(lambda cell: seconds[cell] is not None, cells, lines, field, called="durations"):
        return labels_of(cells, field)
    return np.rint(np.array([seconds[cell] for cell in cells], np.float64) * 1e6).astype("timedelta64[us]")


def _is_mostly(
    is_value: Callable[[str], bool], cells: Sequence[str], lines: Lines, field: str, *, called: str
) -> bool:
    words = {cell for cell in set(cells) if not (is_missing(cell) or is_value(cell))}
    at, known = (
        [k for k, cell in enumerate(cells) if cell in words],
        sum(not is_missing(cell) for cell in cells),
    )
    is_numeric = known - len(at) >= MOSTLY * known or (len(at) == 1 and known > 2)
    if at and 2 * len(at) <= known:
        outcome = (
            f"{len(at):,} cell(s) of text there count as missing"
            if is_numeric
            else "all its cells count as labels"
        )
        warn(f"line {lines[at[0]]} has {cells[at[0]]!r:.40} among the {called} in {field!r}, so {outcome}")
    return is_numeric


def _numbers(
    marks: dict[str, set[str]], cells: Sequence[str], lines: Lines, field: str, usual_mark: str | None
) -> dict[str, float]:
    def refusal(cell: str, cause: str) -> InputError:
        return InputError(f"line {lines[cells.index(cell)]} has {cell!r:.40} in {field!r}, {cause}")

    possible = set(_STYLES)
    for cell, own in marks.items():
        if not (possible := possible & own):
            raise refusal(cell, "but other cells there use the other decimal mark; use one")
    mark = possible.pop() if len(possible) == 1 else usual_mark
    if mark is None and (doubtful := [cell for cell in marks if "," in cell]):
        raise refusal(
            doubtful[0], "which may hold thousands or decimals; save it with neither commas nor thousands"
        )
    thousands = "." if mark == "," else ","
    return {cell: float(_bare(cell).replace(thousands, "").replace(",", ".")) for cell in marks}
