"""Telling a table's title and header from its records, by the first rows."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import TypeAlias

from ...errors import InputError
from .cells import is_missing, is_number, seconds_in
from .dates import is_date

Rows: TypeAlias = list[list[str]]


def commonest(counts: Iterable[int]) -> int:
    """The larger wins a tie."""
    return max((times, count) for count, times in Counter(counts).items())[1]


def data_section(sample: Rows) -> int:
    """How many rows stand above the table, in a file of sections such as [Header] and [Data]."""
    marks = [
        k
        for k, (first, *rest) in enumerate(sample)
        if re.fullmatch(r"\[\w[\w ]*+\]", first) and not any(rest)
    ]
    of_data = [k for k in marks if sample[k][0].lower().endswith("data]")]
    if not of_data or marks[0] > 0:
        return 0
    if of_data != marks[-1:]:
        following = sample[marks[marks.index(of_data[0]) + 1]][0]
        raise InputError(f"the section {following} follows {sample[of_data[0]][0]}; save the table alone")
    return min(marks[-1] + 1, len(sample) - 1)


def title_rows(sample: Rows, width: int) -> int:
    """How many rows at the top are too short or too empty to be the header or a record."""
    usual, count = commonest(sum(map(bool, cells)) for cells in sample), 0
    while count < len(sample) - 1 and _is_title(sample[count], sample[count + 1 :], width, usual):
        count += 1
    if all(len(cells) == width for cells in sample[:count]):  # those may be records, unless a header follows
        first, rest = sample[count], [cells for cells in sample[count + 1 :] if len(cells) == width]
        return count if len(first) == width and all(_votes(first, rest)) and is_header(first, rest) else 0
    return count


def _is_title(cells: list[str], below: Rows, width: int, usual: int) -> bool:
    words = [cell for cell in cells if cell]
    is_sparse = len(words) == 1 < usual and (usual > 2 or not cells[-1])
    if cells[0].startswith("#") and len(cells) != width:
        return True
    if len(cells) < width and len(words) < usual and (rest := [row for row in below if len(row) == width]):
        return len(cells) < width - 1 or any(_votes(rest[0], rest[1:])) or is_sparse
    return (is_sparse or 2 * len(words) < usual) and len(words) < 3 and not any(map(is_number, words))


def counts_from_zero(first: list[str]) -> bool:
    """As pandas heads fields that have no names."""
    numbers = list(map(str, range(len(first))))
    return len(first) > 2 and first in (numbers, ["", *numbers[:-1]])


def is_header(first: list[str], rest: Rows) -> bool | None:
    """Whether the first row is unlike the others. None if nothing tells."""
    if votes := _votes(first, rest):
        return any(votes)
    fields = [(top, cells) for top, *cells in zip(first, *rest, strict=True) if not is_missing(top)]
    repeating = [(top, cells) for top, cells in fields if len(set(cells)) < len(cells)]
    recurs = [top in cells for top, cells in repeating or fields]
    if any(recurs):
        return 2 * sum(recurs) < len(recurs)
    return True if repeating else None


def _votes(first: list[str], rest: Rows) -> list[bool]:
    """For each field of numbers or dates, whether the first row has something else there."""
    votes = []
    for top, *cells in zip(first, *rest, strict=True):
        known = [cell for cell in cells if not is_missing(cell)][:100]
        if not is_missing(top) and known and 2 * sum(map(_is_value, known)) > len(known):
            votes.append(not _is_value(top))
    return votes


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or seconds_in(cell) is not None
